"""A smooth loss as a function of the scores Ax, so that a line search takes no product with A."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.capabilities import HasCurvatures, LinearModel, require
from optrun.problems.core import Array
from optrun.problems.losses.classification import Logistic
from optrun.problems.losses.least_squares import HuberLoss, LeastSquares
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem
from optrun.solvers import kernels, line_search
from optrun.solvers.structures import has_free_intercept
from optrun.solvers.tuned import work

MOST_CAUTION = 0.25  # the least curvature for each unit of slope, at the start
_PASSES = 60  # over x, in the rest of an iteration


class Point(NamedTuple):
    x: Array
    scores: Array
    loss: float
    slopes: Array
    curvatures: Array


def evaluated(problem: Problem, x: Array, scores: Array) -> Point:
    f = require(problem.loss, HasCurvatures)
    problem.meter.charge(func=1)
    problem.meter.charge(work=work.of_vector_operations(20, len(scores)))
    if type(f) is Logistic:
        return Point(x, scores, *kernels.logistic.evaluate(scores, f.b, 1 / f.divisor))
    losses, slopes, curvatures = f.losses(scores, f.b), f.slopes(scores, f.b), f.curvatures(scores, f.b)
    return Point(x, scores, float(losses.sum()) / f.divisor, slopes / f.divisor, curvatures / f.divisor)


def scores_of(problem: Problem, columns: Any, x: Array) -> Array:
    """Ax, at the cost of the columns that x uses."""
    count_products(np.count_nonzero(x) / x.size)
    return kernels.columns.combine(columns, x, len(require(problem.loss, LinearModel).b))


def charge_gradient(problem: Problem, hess: int = 0) -> None:
    """From scores that are at hand, so with one product."""
    problem.meter.charge(grad=1, hess=hess, product=0)
    count_products(1)
    problem.meter.charge(work=work.of_vector_operations(_PASSES, problem.x0.size))


def first_point(problem: Problem) -> Point:
    """A logistic model starts from its best intercept."""
    f = require(problem.loss, LinearModel)
    x = problem.x0.copy()
    if type(f) is Logistic and not x.any() and has_free_intercept(problem):
        x[-1] = np.log(np.sum(f.b > 0) / np.sum(f.b < 0))
    return evaluated(problem, x, scores_of(problem, kernels.columns.pack(f.A), x))


def cautious(f: Any, at: Point, caution: float) -> Array:
    """Curvatures with a floor. A badly fitted sample has a slope and almost none, and would send a step far too far."""
    if type(f) is LeastSquares:
        return at.curvatures
    if isinstance(f, HuberLoss):
        reach = np.maximum(np.abs(at.scores - f.b), f.width) / 2
    else:
        reach = 1.0 if f.classifies else float(np.abs(f.b - np.median(f.b)).mean()) or 1.0
    return np.maximum(at.curvatures, max(caution, 1e-12) / reach * np.abs(at.slopes))


def caution_after(caution: float, progress: float, alpha: float) -> float:
    """Caution fades with the share of F that a full step gains, and returns when a step had to be shortened."""
    wanted = 2 * progress if alpha == 1 else caution / alpha**2
    return min(MOST_CAUTION, wanted)


def backtrack(
    problem: Problem, penalty: Callable[[Array], float], at: Point, z: Array, shift: Array, fall: float, gradient: Array
) -> tuple[Point, float]:
    """Armijo's step towards z, whose scores differ by `shift`, and for which the model promises that F will `fall`."""
    start = at.loss + penalty(at.x)
    for alpha in line_search.backtrack(failure=line_search.ARMIJO_FAILURE):
        trial = evaluated(problem, z if alpha == 1 else at.x + alpha * (z - at.x), at.scores + alpha * shift)
        limit = line_search.armijo_limit(start, alpha, -fall)
        if line_search.at_most(trial.loss + penalty(trial.x), limit, at.x, gradient):
            break
    return trial, alpha
