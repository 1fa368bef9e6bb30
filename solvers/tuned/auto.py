"""solver=auto: the fastest method that we have for the problem's structure. It also computes the references."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from optrun.problems.capabilities import Coordinatewise, HasHessian
from optrun.problems.core import Problem
from optrun.problems.losses.linear_models import LeastSquares, Logistic
from optrun.problems.regularisers.separable import L1
from optrun.solvers.core import Iterate
from optrun.solvers.first_order.proximal_gradient import ProximalGradient
from optrun.solvers.newton.newton_type import NewtonType
from optrun.solvers.tuned.lasso import lasso_iterates
from optrun.solvers.tuned.logistic import logistic_iterates


@dataclass(frozen=True)
class Auto:
    """Chooses by the kinds of the loss and the regulariser, and by nothing else."""

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        return _method_for(problem)(problem)


def _method_for(problem: Problem) -> Callable[[Problem], Iterator[Iterate]]:
    match problem.loss, problem.regulariser:
        case LeastSquares(ridge=0), L1():
            return lasso_iterates
        case Logistic(), L1():
            return logistic_iterates
        case HasHessian(), Coordinatewise():
            return NewtonType().iterate
    return ProximalGradient("nesterov", "gradient", "backtracking", growth=1.05).iterate
