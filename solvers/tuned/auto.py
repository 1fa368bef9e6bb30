"""solver=auto: the fastest method that we have for the problem's structure. It also computes the references."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from optrun.problems.capabilities import Coordinatewise, HasHessian, is_smooth
from optrun.problems.core import Problem
from optrun.problems.losses.linear_models import AbsoluteDeviation, LeastSquares, Logistic
from optrun.problems.losses.log_det import LogDet
from optrun.problems.regularisers.separable import L1, SymmetricL1, Zero
from optrun.problems.regularisers.sets import Simplex
from optrun.solvers.core import Iterate
from optrun.solvers.first_order.bundle import ProximalBundle
from optrun.solvers.first_order.proximal_gradient import ProximalGradient
from optrun.solvers.newton.newton_type import NewtonType
from optrun.solvers.splitting.douglas_rachford import ADMM
from optrun.solvers.splitting.primal_dual import is_deblurring, is_denoising
from optrun.solvers.tuned.graphical import graphical_lasso_iterates
from optrun.solvers.tuned.imaging import deblurring_iterates, denoising_iterates
from optrun.solvers.tuned.lasso import lasso_iterates
from optrun.solvers.tuned.linear_program import absolute_deviation_iterates
from optrun.solvers.tuned.logistic import logistic_iterates
from optrun.solvers.tuned.smooth import linear_model_iterates


@dataclass(frozen=True)
class Auto:
    """Chooses by the kinds of the loss and the regulariser, and by nothing else."""

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        return _method_for(problem)(problem)


def _method_for(problem: Problem) -> Callable[[Problem], Iterator[Iterate]]:
    if is_denoising(problem):
        return denoising_iterates
    if is_deblurring(problem):
        return deblurring_iterates
    match problem.loss, problem.regulariser:
        case LeastSquares(ridge=0), L1():
            return lasso_iterates
        case Logistic(), L1():
            return logistic_iterates
        case LogDet(), SymmetricL1():
            return graphical_lasso_iterates
        case AbsoluteDeviation(), Simplex():
            return absolute_deviation_iterates
        case LeastSquares() | Logistic(), Zero():
            return linear_model_iterates
        case HasHessian(), Zero():
            return NewtonType().iterate
        case LeastSquares(), Coordinatewise():
            return _newton_then_admm
        case Logistic(), Coordinatewise():
            return NewtonType().iterate
    if not is_smooth(problem.loss):
        return ProximalBundle().iterate
    return ProximalGradient("nesterov", "gradient", growth=1.1).iterate


def _newton_then_admm(problem: Problem) -> Iterator[Iterate]:
    """If a quadratic takes this many Newton steps, their sweeps are crawling. ADMM's exact solves do not."""
    for iterate in itertools.islice(NewtonType().iterate(problem), 20):
        yield iterate
    yield from ADMM().iterate(replace(problem, x0=iterate.x))
