"""A safeguard for problems with a constraint on some Lx, whose iterates cannot be compared by their objective alone.

Such iterates satisfy the constraints only in the limit. Two of them are compared by the exact penalty function

    (objective without the constraints) + Σᵢ wᵢ·(distance of Lᵢx from its set),

whose minimisers are those of the problem if each weight wᵢ exceeds the norm of the optimal dual variable yᵢ. The best
iterate so far is called the incumbent. It is reported in place of any iterate that is far worse, as happens when a new
method starts from scratch, or when a method diverges on constraints that are slightly inconsistent.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.sums.form import CompositeForm
from optrun.problems.sums.relaxation import Relaxation
from optrun.solvers.core import Iterate, NoProgress

_WEIGHT_FACTOR = 2.0  # wᵢ is this times the larger ‖yᵢ‖ of the two iterates
# A worse iterate is *far* worse if its violation exceeds _VIOLATION_RATIO × the incumbent's, or its objective exceeds
# the incumbent's value v by more than margin·|v|. The method that made the incumbent may oscillate, so its own iterates
# have the wider of the two margins.
_VIOLATION_RATIO, _OBJECTIVE_MARGIN, _OBJECTIVE_MARGIN_OF_SAME_METHOD = 100.0, 1e-10, 1.0
_ROUNDING = 100 * EPSILON  # relative to ‖Lᵢ‖‖x‖: a distance that rounding alone can cause


class _Measured(NamedTuple):
    """An iterate with its objective value and, for each composite term, its distance from the domain and ‖yᵢ‖."""

    iterate: Iterate
    value: float
    distances: Array
    dual_norms: Array

    def has_overflowed(self) -> bool:
        """Return whether x or the dual point is not finite. The value alone is +∞ outside the domain of the loss."""
        return not (np.isfinite(self.iterate.x).all() and np.isfinite([*self.distances, *self.dual_norms]).all())

    def is_worse_than(self, other: "_Measured") -> bool:
        weights = _WEIGHT_FACTOR * np.maximum(self.dual_norms, other.dual_norms)
        return self.value + dot(weights, self.distances) > other.value + dot(weights, other.distances)


def without_setbacks(form: CompositeForm, iterates: Iterator[Iterate]) -> Iterator[Iterate]:
    """Yield the iterates, but replace each that is far worse than an earlier one by the incumbent with its dual point.

    Raises:
        NoProgress: If an iterate other than the first is not finite, after the incumbent has been yielded once more.
    """
    relaxation = Relaxation(form)
    incumbent: _Measured | None = None
    for iterate in iterates:
        measured = _measure(relaxation, iterate)
        if incumbent is not None and measured.has_overflowed():
            yield replace(incumbent.iterate)
            raise NoProgress("the iterates have overflowed")
        if incumbent is None or not measured.is_worse_than(incumbent):
            incumbent = measured
        elif _is_far_from(measured, incumbent, form):
            iterate = replace(incumbent.iterate)
        yield iterate


def _measure(relaxation: Relaxation, iterate: Iterate) -> _Measured:
    form = relaxation.form
    n_terms = len(form.composite_terms)
    value, distances = relaxation.value_and_distances(iterate.x)
    dual_norms = np.zeros(n_terms) if iterate.dual is None else np.array([norm(y) for y in form.unpacked(iterate.dual)])
    return _Measured(iterate, value, np.array(distances[:n_terms]), dual_norms)


def _is_far_from(measured: _Measured, incumbent: _Measured, form: CompositeForm) -> bool:
    """Return whether the iterate's violation of the constraints, or its objective, is far above the incumbent's."""
    is_same_method = measured.iterate.method == incumbent.iterate.method
    margin = _OBJECTIVE_MARGIN_OF_SAME_METHOD if is_same_method else _OBJECTIVE_MARGIN
    if measured.value - incumbent.value > margin * abs(incumbent.value):
        return True
    if not norm(measured.distances) > _VIOLATION_RATIO * norm(incumbent.distances):
        return False
    largest_operator_norm = max(term.map.norm() for term in form.constraints)
    return norm(measured.distances) > _ROUNDING * largest_operator_norm * norm(incumbent.iterate.x)
