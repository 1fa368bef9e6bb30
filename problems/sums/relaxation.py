"""Measuring an infeasible point by two numbers: the objective without the constraints, and the constraint violation.

The iterates of a primal-dual method satisfy a constraint Lx ∈ C only in the limit, so F itself is +∞ at all of them.
"""

from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import (
    Coordinatewise,
    HasDataScale,
    HasProjection,
    HasProx,
    HasVertex,
    constraint_of,
    require,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Function, norm
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.regularisers.vertex_sets import has_only_vertices, nearest_point
from optrun.problems.sums.form import CompositeForm, is_constraint

_VANISHING_STEP = 1e-200  # as its step tends to 0, a prox tends to the projection on the domain
_GREATEST_SCALE_FACTOR = 1e3  # a bound beyond this times ‖L‖‖x‖ says nothing about the problem's scale
_DUAL_SAFETY_FACTOR = 2.0  # allows for the difference between an approximate and an optimal dual point
_RELATIVE_VIOLATION_OF_A_BOUND = 1e-2  # the most that `nearly_satisfies_each_bound` allows
_NEGLIGIBLE_BOUND = 1e-12  # a bound is ignored if it is at most this times the largest entry of the projected Lx


class Relaxed(NamedTuple):
    value: float
    """F, with each Lᵢx that lies outside its set replaced by its projection on that set."""
    infeasibility: float
    """The greatest distance of an Lᵢx from its set, relative to the size of the numbers that define the set."""


class Relaxation:
    """This measures points of a problem in composite form that may violate its constraints.

    Args:
        form: The problem.
        optimum: A minimiser. Its norm gives a scale to constraints that have none, such as Lx ≤ 0. By default the norm
            of the measured point is used.
    """

    def __init__(self, form: CompositeForm, optimum: Array | None = None) -> None:
        self.form = form
        self.optimum = optimum
        self.terms = [*form.composite_terms, CompositeTerm(form.proximal_term, IDENTITY, form.shape)]
        self.is_constraint = [is_constraint(term.function, term.shape) for term in self.terms]

    def at(self, x: Array) -> Relaxed:
        """Return the relaxed objective and the relative infeasibility of x."""
        value, distances = self.value_and_distances(x)
        norm_of_x = norm(x if self.optimum is None else self.optimum)
        relative_distances = [
            distance / _constraint_scale(term, norm_of_x)
            for term, distance in zip(self.terms, distances, strict=True)
            if distance != 0
        ]
        return Relaxed(value, float(np.max(relative_distances, initial=0.0)))

    def value(self, x: Array) -> float:
        """Return the relaxed objective at x."""
        return self.value_and_distances(x)[0]

    def estimate_from_above(self, x: Array, dual: Array | None) -> float:
        """Return an estimate of F* from above, which is not a proof.

        By sensitivity analysis, F* ≤ (relaxed objective at x) + Σᵢ ‖yᵢ*‖·(distance of Lᵢx from its set). The optimal
        dual variables yᵢ* are unknown, so twice the given dual point takes their place.
        """
        value, distances = self.value_and_distances(x)
        ys = [] if dual is None else self.form.unpacked(dual)
        penalty = sum(norm(y) * distance for y, distance in zip(ys, distances, strict=False))
        return value + _DUAL_SAFETY_FACTOR * penalty

    def nearly_satisfies_each_bound(self, x: Array) -> bool:
        """Return whether every entry of every box constraint is violated by at most 1% of its own bound.

        The norm of a residual can hide a large relative violation of a small bound. The multiplier of that bound is
        then still unknown, and `estimate_from_above` cannot be trusted. Bounds that are zero or negligible are ignored.
        """
        for term in self.form.constraints:
            if supports(term.function, Coordinatewise):
                image = term.map.apply(x)
                nearest = nearest_inside(term.function, image)
                bounds = np.abs(nearest)
                is_violated = np.abs(image - nearest) > _RELATIVE_VIOLATION_OF_A_BOUND * bounds
                if is_violated[bounds > _NEGLIGIBLE_BOUND * bounds.max()].any():
                    return False
        return True

    def value_and_distances(self, x: Array) -> tuple[float, list[float]]:
        """Return the relaxed objective, and for each term the distance of Lᵢx from its domain."""
        value, distances = 0.0, []
        for term, term_is_constraint in zip(self.terms, self.is_constraint, strict=True):
            image = term.map.apply(x)
            nearest = nearest_inside(term.function, image) if term_is_constraint else image
            value += float(term.function.value(nearest))
            distances.append(norm(image - nearest) if term_is_constraint else 0.0)
        return value, distances


def nearest_inside(function: Function, v: Array) -> Array:
    """Return the point of the function's domain that is nearest to v."""
    if constraint_of(function):
        return require(function, HasProjection).project(v)
    if has_only_vertices(function):
        return v if function.value(v) == 0 else nearest_point(require(function, HasVertex), v).point
    return require(function, HasProx).prox(v, _VANISHING_STEP)


def _constraint_scale(term: CompositeTerm, norm_of_x: float) -> float:
    """Return the positive number that a violation of this constraint is divided by.

    It is the size of the data of the set, such as ‖b‖ for Ax = b, capped at a large multiple of ‖L‖‖x‖.
    For a set without data, such as a cone, it is ‖L‖‖x‖.
    """
    image_scale = term.map.norm() * norm_of_x
    data_scale = term.function.data_scale(term.shape) if supports(term.function, HasDataScale) else 0.0
    if data_scale and image_scale:
        return min(data_scale, _GREATEST_SCALE_FACTOR * image_scale)
    return data_scale or image_scale or 1.0
