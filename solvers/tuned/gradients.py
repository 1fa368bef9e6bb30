"""These methods need only the gradient of the loss f and the prox of the regulariser g.

Proximal gradient steps with the Barzilai–Borwein (spectral) step size are fastest on well-conditioned problems, and
restarted FISTA is fastest on the others. `gradient_iterates` therefore starts with the first and changes to the second.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from optrun.problems.capabilities import is_finite_everywhere
from optrun.problems.core import EPSILON, dot, norm
from optrun.problems.problem import Problem
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.first_order.spectral import SpectralGradient
from optrun.solvers.first_order.steps import Backtracking
from optrun.solvers.momentum import Acceleration, simple
from optrun.solvers.newton.newton_type import NewtonType
from optrun.solvers.tools import prox_step
from optrun.solvers.tuned import work

# Spectral steps run in blocks of _SPECTRAL_BLOCK steps. They continue while each block moves x by less than
# _SPECTRAL_CONTRACTION times the distance that the previous block moved it.
_SPECTRAL_BLOCK, _SPECTRAL_CONTRACTION = 6, 0.2
_STEP_GROWTH, _FAST_STEP_GROWTH = 1.1, 1.5  # factors by which FISTA's step size t grows in one step
# The next two are limits on t times the local estimate ‖Δ∇f‖²/(ΔyᵀΔ∇f) of L, where Δ is the change between the last
# two extrapolated points y.
_FAST_GROWTH_BELOW = 0.1  # fast growth lets t follow the falling curvature of a logistic loss on separable data
_LINE_SEARCH_ABOVE = 1.5
_MIN_RELATIVE_MOVE = 1e3 * EPSILON  # a shorter move gives no reliable estimate of the curvature
_MAX_NEGLIGIBLE_STEPS = 20  # a method ends after this many consecutive steps that change x only by rounding
_LBFGS = NewtonType(metric="inverse_lbfgs", memory=15, step="armijo")


def gradient_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield spectral gradient steps for as long as they converge fast, and then those of restarted FISTA."""
    return _until_stalled(_spectral_then_accelerated(problem), problem)


def quasi_newton_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield the iterates of L-BFGS, for a problem with g = 0."""
    return _until_stalled(_LBFGS.iterate(problem), problem)


def _until_stalled(iterates: Iterator[Iterate], problem: Problem) -> Iterator[Iterate]:
    """Yield the iterates and charge their work. Raise NoProgress once they change only by rounding."""
    work_per_step = work.of_gradient_step(problem)
    x, n_negligible = problem.x0, 0
    for iterate in iterates:
        problem.meter.charge(work=work_per_step)
        yield iterate
        is_negligible = norm(iterate.x - x) <= 4 * EPSILON * norm(x)
        n_negligible = n_negligible + 1 if is_negligible else 0
        if n_negligible >= _MAX_NEGLIGIBLE_STEPS:
            raise NoProgress("the iterates have stalled at machine precision")
        x = iterate.x


def _spectral_then_accelerated(problem: Problem) -> Iterator[Iterate]:
    iterates = SpectralGradient().iterate(problem)
    x, last_distance = problem.x0, math.inf
    while True:
        for iterate in itertools.islice(iterates, _SPECTRAL_BLOCK):
            yield iterate
        distance = norm(iterate.x - x)
        x = iterate.x
        if not distance < _SPECTRAL_CONTRACTION * last_distance:
            break
        last_distance = distance
    yield from accelerated_iterates(replace(problem, x0=x), iterate.step_size or 0.0)


def accelerated_iterates(problem: Problem, t: float = 0.0) -> Iterator[Iterate]:
    """Yield the iterates of restarted FISTA with a growing step size, which starts at t, or at an estimate if t = 0.

    A line search costs two values of f. As a heuristic, it is skipped while t times the local estimate of L stays
    below `_LINE_SEARCH_ABOVE`, provided that f is finite everywhere. The momentum coefficient is βₖ = k/(k + 3). It
    restarts when the momentum points uphill, or when y leaves the domain of f.
    """
    f, g = problem.loss, problem.regulariser
    search = Backtracking(problem, t)
    y, gradient = problem.x0, f.gradient(problem.x0)
    acceleration = Acceleration(y, simple, domain=f, skip_first=True)
    is_step_safe = False
    while True:
        x = prox_step(g, y, gradient, search.t) if is_step_safe else search.from_gradient(y, gradient)
        yield Iterate(x, search.t)

        acceleration.extrapolate(x)
        last_y, y = y, acceleration.y
        last_gradient, gradient = gradient, f.gradient(y)
        move, gradient_change = y - last_y, gradient - last_gradient
        secant = dot(move, gradient_change)
        step_times_curvature = search.t * dot(gradient_change, gradient_change) / secant if secant > 0 else math.inf
        is_step_safe = step_times_curvature <= _LINE_SEARCH_ABOVE and is_finite_everywhere(f)
        if is_step_safe and norm(move) > _MIN_RELATIVE_MOVE * norm(y):
            is_nearly_flat = step_times_curvature < _FAST_GROWTH_BELOW
            search.t *= _FAST_STEP_GROWTH if is_nearly_flat else min(_STEP_GROWTH, 1 / step_times_curvature)
        elif search.may_grow:  # the last line search passed its test by more than rounding error
            search.t *= _STEP_GROWTH
