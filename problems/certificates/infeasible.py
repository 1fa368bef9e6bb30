"""Proving that no x meets a problem's constraints, as in Farkas's lemma."""

from dataclasses import replace
from typing import Any

from optrun.problems.capabilities import Coordinatewise, constraint_of, is_indicator, is_zero, supports
from optrun.problems.certificates.fenchel import FenchelBound
from optrun.problems.core import Array, Shape
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.sets import Box, HasBox
from optrun.problems.sums.form import CompositeForm


def proves_infeasible(form: CompositeForm, direction: Array) -> bool:
    """With its sets alone, a feasible problem has F* = 0. So a lower bound above zero proves that it has no point."""
    pieces = [replace(piece, function=_domain(piece.function, piece.shape)) for piece in form.composite_terms]
    pairs = [pair for pair in zip(pieces, form.unpacked(direction), strict=True) if not is_zero(pair[0].function)]
    sets = CompositeForm(form.shape, _domain(form.proximal_term, form.shape), tuple(piece for piece, _ in pairs))
    try:
        return bool(pairs) and FenchelBound(sets).from_dual(sets.packed([y for _, y in pairs])) > 0
    except Unprovable:
        return False


def _domain(function: Any, shape: Shape) -> Any:
    """The indicator of a set that holds its domain."""
    if is_indicator(function):
        return function
    if supports(function, Coordinatewise) and constraint_of(function):
        _, _, lower, upper = function.coordinate_form(shape)
        return Box(lower.reshape(shape), upper.reshape(shape))
    return function.box if supports(function, HasBox) else Zero()
