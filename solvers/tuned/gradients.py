"""Any smooth loss with any prox: spectral steps for as long as they gain fast, and then restarted FISTA."""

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

_SPECTRAL_STRETCH, _SPECTRAL_GAIN = 6, 0.2  # each stretch must move x by this share of the one before, or less
_GROWTH, _FAST_GROWTH = 1.1, 1.5  # of the step
_FLAT = 0.1  # the step times the curvature, below which it grows fast: on separable data f flattens as it falls
_CALM = 1.5  # the step times the curvature along the last secant, up to which the step is not tested
_MOST_STILL = 20  # steps that are all rounding
_LBFGS = NewtonType(metric="inverse_lbfgs", memory=15, step="armijo")


def gradient_iterates(problem: Problem) -> Iterator[Iterate]:
    return _until_still(_spectral_then_accelerated(problem), problem)


def quasi_newton_iterates(problem: Problem) -> Iterator[Iterate]:
    """Where there is no regulariser."""
    return _until_still(_LBFGS.iterate(problem), problem)


def _until_still(iterates: Iterator[Iterate], problem: Problem) -> Iterator[Iterate]:
    overhead, x, still = work.of_gradient_step(problem), problem.x0, 0
    for iterate in iterates:
        problem.meter.charge(work=overhead)
        yield iterate
        x, still = iterate.x, still + 1 if norm(iterate.x - x) <= 4 * EPSILON * norm(x) else 0
        if still >= _MOST_STILL:
            raise NoProgress("the iterates change only by rounding")


def _spectral_then_accelerated(problem: Problem) -> Iterator[Iterate]:
    iterates, x, last_move = SpectralGradient().iterate(problem), problem.x0, math.inf
    while True:
        for iterate in itertools.islice(iterates, _SPECTRAL_STRETCH):
            yield iterate
        x, move = iterate.x, norm(iterate.x - x)
        if not move < _SPECTRAL_GAIN * last_move:
            break
        last_move = move
    yield from accelerated_iterates(replace(problem, x0=x), iterate.step_size or 0.0)


def accelerated_iterates(problem: Problem, t: float = 0.0) -> Iterator[Iterate]:
    """FISTA with a step that grows. Testing a step takes two values of f, and is left out while f looks calm."""
    f, g, search = problem.loss, problem.regulariser, Backtracking(problem, t)
    y, gradient = problem.x0, f.gradient(problem.x0)
    acceleration, is_calm = Acceleration(y, simple, domain=f, skip_first=True), False
    while True:
        x = prox_step(g, y, gradient, search.t) if is_calm else search.from_gradient(y, gradient)
        yield Iterate(x, search.t)

        acceleration.extrapolate(x)
        last_y, y = y, acceleration.y
        last_gradient, gradient = gradient, f.gradient(y)
        s, change = y - last_y, gradient - last_gradient
        bend = dot(s, change)
        steepness = search.t * dot(change, change) / bend if bend > 0 else math.inf
        is_calm = steepness <= _CALM and is_finite_everywhere(f)
        if is_calm and norm(s) > 1e3 * EPSILON * norm(y):
            search.t *= _FAST_GROWTH if steepness < _FLAT else min(_GROWTH, 1 / steepness)
        elif search.may_grow:
            search.t *= _GROWTH
