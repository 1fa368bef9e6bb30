"""Find a typical magnitude of the objective F that does not depend on the starting point.

Errors are normally relative to the optimal value. Where that is zero, they are relative to this baseline.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from optrun.problems.capabilities import HasConstantModel, HasVertex, require, supports
from optrun.problems.core import Array
from optrun.problems.problem import Problem, finite_objective
from optrun.problems.regularisers.vertex_sets import has_only_vertices, nearest_point
from optrun.problems.sums.form import has_prox

BaselineKind = Literal["constant", "origin", "ones", "unit"]


class Baseline(NamedTuple):
    """This is a magnitude of F, and which of the candidates of `baseline_of` gave it."""

    size: float
    kind: BaselineKind


def baseline_of(problem: Problem) -> Baseline:
    """Return the first of four candidates that is finite and not zero.

    They are the least loss of a model that gives every sample the same score, |F| at the origin, |F| at the vector of
    ones, and the number 1. A point at which the regulariser is infinite is replaced by its prox, if there is one, and F
    leaves out the constraints that the prox does not enforce.
    """
    with np.errstate(all="ignore"):
        return next(candidate for candidate in _candidates(problem) if 0 < candidate.size < math.inf)


def _candidates(problem: Problem) -> Iterator[Baseline]:
    if supports(problem.loss, HasConstantModel):
        yield Baseline(abs(problem.loss.constant_model_loss()), "constant")
    yield Baseline(abs(finite_objective(problem, feasible_near(problem, 0.0))), "origin")
    yield Baseline(abs(finite_objective(problem, feasible_near(problem, 1.0))), "ones")
    yield Baseline(1.0, "unit")


def feasible_near(problem: Problem, entry: float) -> Array:
    """Return the array that is filled with `entry`, or its prox if the regulariser is infinite there and has one.

    For a set that has only `vertex`, the result is a convex combination of vertices near that array.
    """
    g = problem.regulariser
    point = np.full(problem.x0.shape, entry)
    if has_only_vertices(g):
        return nearest_point(require(g, HasVertex), point).point
    if math.isfinite(g.value(point)) or not has_prox(g):
        return point
    return g.prox(point, 1.0)
