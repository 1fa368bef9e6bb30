"""solver=auto: the fastest method that we have for the problem's structure. It also computes the references."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from optrun.problems.capabilities import (
    HasHessian,
    constraint_of,
    has,
    is_convex,
    is_finite_everywhere,
    is_smooth,
    is_zero,
    offers,
)
from optrun.problems.losses.kinked import Kinked
from optrun.problems.losses.linear_models import SquaredHinge
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.problem import Problem, is_linear_model, regulariser_form
from optrun.solvers import structures
from optrun.solvers.core import Iterate, NoProgress, Solver, unmet_need
from optrun.solvers.factorisation import Alternating
from optrun.solvers.first_order.bundle import ProximalBundle
from optrun.solvers.first_order.proximal_gradient import ProximalGradient
from optrun.solvers.newton.newton_type import NewtonType
from optrun.solvers.newton.plain import NewtonRaphson
from optrun.solvers.tuned.conjugate import conjugate_iterates
from optrun.solvers.tuned.general import can_be_split, general_iterates
from optrun.solvers.tuned.graphical import graphical_lasso_iterates
from optrun.solvers.tuned.imaging import deblurring_iterates, denoising_iterates
from optrun.solvers.tuned.lagrangian import LARGEST_SYSTEM, lagrangian_iterates
from optrun.solvers.tuned.lasso import lasso_iterates
from optrun.solvers.tuned.linear_program import absolute_deviation_iterates
from optrun.solvers.tuned.smooth import smooth_iterates
from optrun.solvers.tuned.sparse_newton import group_norm, sparse_newton_iterates

Method = Callable[[Problem], Iterator[Iterate]]

_FISTA = ProximalGradient("nesterov", "gradient", growth=1.1)


@dataclass(frozen=True)
class Auto:
    """Chooses by the kinds of the loss and the regulariser, and by the shape of the data."""

    needs_convexity = False
    splits_sums = True

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        return _method_for(problem)(problem)


def has_threaded_kernels(problem: Problem) -> bool:
    return structures.is_denoising(problem) or structures.is_deblurring(problem)


def _method_for(problem: Problem) -> Method:
    if structures.is_denoising(problem):
        return denoising_iterates
    if structures.is_deblurring(problem):
        return deblurring_iterates
    if structures.is_graphical_lasso(problem):
        return graphical_lasso_iterates
    f, g = problem.loss, problem.regulariser
    if not is_convex(f):
        fitting = (each for each in (Alternating(), NewtonRaphson()) if not unmet_need(each, problem))
        return cast(Solver, next(fitting, ProximalGradient(step="backtracking", growth=1.1))).iterate
    if regulariser_form(problem).pieces or problem.form().constraints:
        return general_iterates if can_be_split(problem) else ProximalBundle().iterate
    if structures.is_barrier(problem):
        return NewtonType(step="forward", inner_stop="exact", damping=0.0).iterate
    if is_linear_model(problem) and (isinstance(f, Kinked) or offers(f, "curvatures")):
        return _method_for_linear_model(problem)
    if has(f, HasHessian) and is_zero(g):
        return NewtonType().iterate
    if is_smooth(f):
        return _FISTA.iterate
    return general_iterates if can_be_split(problem) else ProximalBundle().iterate


def _method_for_linear_model(problem: Problem) -> Method:
    f, g = cast(SampleLoss, problem.loss), cast(Any, problem.regulariser)
    if structures.is_deviation_on_simplex(problem):
        return absolute_deviation_iterates
    if not f.smooth or not is_finite_everywhere(f):
        return lagrangian_iterates
    if not offers(g, "coordinate_form", "value"):
        general = _FISTA.iterate if problem.x0.size > LARGEST_SYSTEM else _fista_then_lagrangian
        return partial(_first, sparse_newton_iterates, 40, general) if group_norm(g) else general
    if constraint_of(g):
        return lagrangian_iterates
    if structures.is_least_squares(problem) and is_zero(g):
        return smooth_iterates
    # On separable data, conjugate gradients overshoot onto a hinge's flat part, where no Hessian sees the samples.
    may_overshoot = isinstance(f, SquaredHinge) and len(f.b) < 3 * problem.x0.size
    if not (g.coordinate_form(problem.x0.shape).l1.any() or may_overshoot):
        return partial(_first, conjugate_iterates, None, sparse_newton_iterates)
    is_lasso = structures.is_least_squares(problem) and structures.has_plain_l1(problem)
    return lasso_iterates if is_lasso else sparse_newton_iterates


def _first(method: Method, iterations: int | None, then: Method, problem: Problem) -> Iterator[Iterate]:
    """One method for so many iterations, or until it can make no progress; and another from there."""
    x = problem.x0
    with contextlib.suppress(NoProgress):
        for iterate in itertools.islice(method(problem), iterations):
            x = iterate.x
            yield iterate
    yield from then(replace(problem, x0=x))


def _fista_then_lagrangian(problem: Problem) -> Iterator[Iterate]:
    """A Newton step takes a prox for each coordinate, so gradient steps come first. On easy data they are enough.

    They come last too, to remove the rounding errors that a large penalty leaves.
    """
    rest = partial(_first, lagrangian_iterates, None, _FISTA.iterate)
    return _first(_FISTA.iterate, 100 + 2 * problem.x0.size, rest, problem)
