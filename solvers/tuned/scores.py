"""Evaluate the smooth loss of a linear model from its scores z = Ax.

The loss is f(x) = Σᵢ φ(zᵢ, bᵢ), times 1/n for a mean, without any ridge term. `f.divisor` is n for a mean, and 1 for a
sum. An intercept is the last entry of x, and A then ends with a column of ones. A method that keeps z up to date can
search along a direction d with the single product Ad.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import HasCurvatures, LinearModel, require
from optrun.problems.core import Array, PackedColumns
from optrun.problems.losses.classification import Logistic
from optrun.problems.losses.least_squares import HuberLoss, LeastSquares
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem
from optrun.solvers import kernels, line_search
from optrun.solvers.structures import has_free_intercept
from optrun.solvers.tuned import work

INITIAL_DAMPING = 0.25  # also the largest; see `damped_curvatures`
_MIN_DAMPING = 1e-12
_PASSES_PER_EVALUATION = 20  # elementwise operations on the scores
_PASSES_PER_ITERATION = 60  # elementwise operations on x, apart from the products


class Point(NamedTuple):
    """This holds x, its scores Ax, the loss f(x), and the first and second derivatives of f in each score."""

    x: Array
    scores: Array
    loss: float
    derivatives: Array
    curvatures: Array


def evaluate(problem: Problem, x: Array, scores: Array) -> Point:
    """Return the loss and its derivatives at a point x whose scores are known."""
    f = require(problem.loss, HasCurvatures)
    problem.meter.charge(func=1, work=work.of_vector_operations(_PASSES_PER_EVALUATION, len(scores)))
    if type(f) is Logistic:
        return Point(x, scores, *kernels.logistic.evaluate(scores, f.b, 1 / f.divisor))
    loss = float(f.losses(scores, f.b).sum()) / f.divisor
    return Point(x, scores, loss, f.slopes(scores, f.b) / f.divisor, f.curvatures(scores, f.b) / f.divisor)


def scores_of(problem: Problem, columns: PackedColumns, x: Array) -> Array:
    """Return Ax, reading only the columns of A at which x is not zero."""
    count_products(np.count_nonzero(x) / x.size)
    return kernels.columns.combine(columns, x, require(problem.loss, LinearModel).n_samples)


def charge_gradient(problem: Problem, hess: int = 0) -> None:
    """Count an iteration whose gradient took a single product with Aᵀ, because the scores were known."""
    problem.meter.charge(grad=1, hess=hess, product=0)  # by default a gradient would count as two products
    count_products(1)
    problem.meter.charge(work=work.of_vector_operations(_PASSES_PER_ITERATION, problem.x0.size))


def first_point(problem: Problem) -> Point:
    """Evaluate the starting point. At x = 0, a logistic model's unpenalised intercept is first set to its optimum."""
    f = require(problem.loss, LinearModel)
    x = problem.x0.copy()
    if type(f) is Logistic and not x.any() and has_free_intercept(problem):
        x[-1] = np.log(np.sum(f.b > 0) / np.sum(f.b < 0))
    return evaluate(problem, x, scores_of(problem, kernels.columns.pack(f.A), x))


def damped_curvatures(f: LinearModel, point: Point, damping: float) -> Array:
    """Return each sample's curvature φ″, raised to at least damping·|φ′|/s, where s is a typical size of a residual.

    A badly fitted sample can have a large derivative and almost no curvature, which would make a Newton step far too
    long. With the lower limit, the step that this sample alone asks for is at most s/damping. The curvatures of
    least squares are returned unchanged.
    """
    if type(f) is LeastSquares:
        return point.curvatures
    residual_size: Array | float = 1.0
    if isinstance(f, HuberLoss):
        residual_size = np.maximum(np.abs(point.scores - f.b), f.width) / 2
    elif not f.classifies:  # the targets are numbers to fit, and not the labels ±1
        residual_size = float(np.abs(f.b - np.median(f.b)).mean()) or 1.0
    return np.maximum(point.curvatures, max(damping, _MIN_DAMPING) / residual_size * np.abs(point.derivatives))


def next_damping(damping: float, relative_decrease: float, step_size: float) -> float:
    """Return 2·relative_decrease after a full step, and else damping/step_size², but at most `INITIAL_DAMPING`."""
    proposed = 2 * relative_decrease if step_size == 1 else damping / step_size**2
    return min(INITIAL_DAMPING, proposed)


def armijo_step(
    problem: Problem,
    penalty: Callable[[Array], float],
    point: Point,
    end: Array,
    score_change: Array,
    predicted_decrease: float,
    gradient: Array,
) -> tuple[Point, float]:
    """Backtrack on F = f + penalty from `end` towards `point`, and return the accepted point with its step size.

    Args:
        problem: The problem whose loss is f.
        penalty: The rest of the objective.
        point: The current iterate.
        end: The end of the full step.
        score_change: The scores of `end` minus those of `point`.
        predicted_decrease: The decrease of F that the method's model predicts for the full step.
        gradient: The gradient at `point`, from which the rounding error in Armijo's test is estimated.
    """
    start_value = point.loss + penalty(point.x)
    for alpha in line_search.backtrack(failure=line_search.ARMIJO_FAILURE):
        x = end if alpha == 1 else point.x + alpha * (end - point.x)
        trial = evaluate(problem, x, point.scores + alpha * score_change)
        limit = line_search.armijo_limit(start_value, alpha, -predicted_decrease)
        if line_search.at_most(trial.loss + penalty(x), limit, point.x, gradient):
            break
    return trial, alpha
