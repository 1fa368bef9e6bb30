"""The size of F on a problem's data, whatever the start. Errors are relative to it where F* is zero."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from optrun.problems.core import Array
from optrun.problems.problem import Problem, finite_objective
from optrun.problems.sums.form import has_prox

BaselineKind = Literal["constant", "origin", "ones", "unit"]


class Baseline(NamedTuple):
    size: float
    kind: BaselineKind


def baseline_of(problem: Problem) -> Baseline:
    """The first of these that is finite and not zero: the loss of the best constant model, F at 0, F at 1, and 1."""
    with np.errstate(all="ignore"):
        return next(each for each in _candidates(problem) if 0 < each.size < math.inf)


def _candidates(problem: Problem) -> Iterator[Baseline]:
    if hasattr(problem.loss, "constant_model_loss"):
        yield Baseline(abs(problem.loss.constant_model_loss()), "constant")
    yield Baseline(abs(finite_objective(problem, feasible_near(problem, 0.0))), "origin")
    yield Baseline(abs(finite_objective(problem, feasible_near(problem, 1.0))), "ones")
    yield Baseline(1.0, "unit")


def feasible_near(problem: Problem, level: float) -> Array:
    """The point with this level in every entry; or, where g does not allow that, its prox."""
    g, point = problem.regulariser, np.full(problem.x0.shape, level)
    return point if math.isfinite(g.value(point)) or not has_prox(g) else g.prox(point, 1.0)
