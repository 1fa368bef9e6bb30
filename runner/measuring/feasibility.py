"""Measure an iterate that lies outside the set to which the regulariser g confines x.

Rounding, or the tolerance of an inner iteration, can leave a correct method's iterate slightly outside. Such an iterate
is replaced by its projection. That is a feasible point, so its objective F is never below the optimal value F*.
"""

import math
from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import HasVertex, constraint_of, require
from optrun.problems.core import Array, norm
from optrun.problems.problem import Problem
from optrun.problems.proofs.conjugates import name_of
from optrun.problems.regularisers.vertex_sets import has_only_vertices, nearest_point
from optrun.problems.sums.form import is_constraint
from optrun.problems.sums.relaxation import nearest_inside
from optrun.runner.measuring.reference import FEASIBLE, Reference

_CONSTRAINT_NAMES = {
    "orthant": "the constraint x ≥ 0",
    "box": "the bounds",
    "simplex": "the constraints x ≥ 0 and Σx = 1",
    "semidefinite": "the semidefinite constraint",
}


class MeasuredPoint(NamedTuple):
    """The point that stands for an iterate in the trace."""

    x: Array
    value: float
    """F(x)."""
    violation: str | None = None
    """If the iterate is too far outside its set, words that follow "the iterate" and say by how much."""


class FeasibilityMeasure:
    """This evaluates F at the iterates of a problem that has no constraint on any Lx."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        g = problem.regulariser
        self._has_only_vertices = has_only_vertices(g)
        # A set with `vertex` and no prox may have a `value` that is zero everywhere. Only an F below F*, by more than
        # its rounding error, then suggests a point outside.
        self._has_no_membership_test = self._has_only_vertices and not is_constraint(g, problem.x0.shape)

    def at(self, x: Array, reference: Reference) -> MeasuredPoint:
        """Return x with F(x), or the projection of x with its F if x is outside the set by a negligible distance.

        Negligible means at most FEASIBLE·max(‖projection‖, ‖x*‖). Further outside, F is ∞ and `violation` is set.
        """
        measured = MeasuredPoint(x, self.problem.objective(x))
        if self._has_no_membership_test:
            may_be_outside = measured.value < reference.value - reference.rounding
        else:
            may_be_outside = measured.value == math.inf and self.problem.regulariser.value(x) == math.inf
        if not (may_be_outside and np.isfinite(x).all()):
            return measured
        try:
            return self._projected(x, reference) or measured
        except (ArithmeticError, ValueError):  # a user's term need not be defined so far from its set
            return measured

    def _projected(self, x: Array, reference: Reference) -> MeasuredPoint | None:
        """Return the measurement of a point that is outside the set, or None if it is not found to be outside."""
        problem = self.problem
        if self._has_only_vertices:
            nearest, distance = nearest_point(require(problem.regulariser, HasVertex), x)
            if self._has_no_membership_test and distance == 0:
                return None
        else:
            nearest = np.array(nearest_inside(problem.form().proximal_term, x.copy()), dtype=float)
            distance = norm(x - nearest)
        size = float(np.fmax(norm(nearest), norm(reference.x))) or 1.0  # x* is NaN if the problem is not convex
        if norm(x - nearest) <= FEASIBLE * size:
            # A convex combination of vertices is in the set, even if a `value` that allows for no rounding denies it.
            value = float(problem.loss.value(nearest)) if self._has_only_vertices else problem.objective(nearest)
            return MeasuredPoint(nearest, value)
        if not 0 < distance < math.inf:
            return None
        constraint = _CONSTRAINT_NAMES.get(constraint_of(problem.regulariser) or "", "the constraint")
        violation = (
            f"violates {constraint} of {name_of(problem.regulariser)} by a distance of {distance:.1e}, which is "
            f"{distance / size:.1e} of the size of x. An iterate is measured at its projection only up to {FEASIBLE:g}"
        )
        return MeasuredPoint(x, math.inf, violation)
