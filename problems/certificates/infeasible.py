"""Prove that no x satisfies the constraints of a problem, as in Farkas's lemma.

If every term is replaced by the indicator function of its domain, a feasible problem has the optimal value 0. A lower
bound above 0 for that problem therefore proves that the constraints cannot be satisfied.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from optrun.problems.capabilities import (
    Coordinatewise,
    HasProx,
    constraint_of,
    is_indicator,
    is_zero,
    require,
    supports,
)
from optrun.problems.certificates.fenchel import FenchelBound
from optrun.problems.core import Array, Function, Regulariser, Shape
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.sets import Box, HasBox
from optrun.problems.sums.form import CompositeForm, end_to_end

_NOISE_LEVELS = (1e-7, 1e-4)  # entries of a direction below these fractions of the largest are tried as zeros
_MAX_DENOMINATOR = 64  # of the ratios between entries that are recognised as rational
_INTEGER_TOLERANCE = 1e-3


def proves_infeasible(form: CompositeForm, direction: Array) -> bool:
    """Return whether a direction of the dual variables proves that the problem has no feasible point.

    Args:
        form: The problem.
        direction: A vector in the format of `Iterate.dual`. It can be a solver's certificate of infeasibility, or the
            difference of two dual iterates, and does not have to be accurate.
    """
    constraints, blocks = [], []
    for term, block in zip(form.composite_terms, form.unpacked(direction), strict=True):
        indicator = _domain_indicator(term.function, term.shape)
        if not is_zero(indicator):
            constraints.append(replace(term, function=indicator))
            blocks.append(block)
    y = end_to_end(blocks)
    if not (y.any() and np.isfinite(y).all()):
        return False
    try:
        bound = FenchelBound(
            CompositeForm(form.shape, _domain_indicator(form.proximal_term, form.shape), tuple(constraints))
        )
    except Unprovable:
        return False
    ends = np.cumsum([term.size for term in constraints])[:-1]
    return any(_is_positive(bound, np.split(candidate, ends)) for candidate in _candidates(y))


def _is_positive(bound: FenchelBound, blocks: list[Array]) -> bool:
    """Return whether the dual variables prove a bound above zero."""
    try:
        with np.errstate(all="ignore"):
            return bound.from_blocks(blocks) > 0
    except Unprovable:
        return False


def _candidates(y: Array) -> Iterator[Array]:
    """Yield y, then y without its smallest entries, and then a multiple of that in integers if there is one.

    The exact direction usually involves only a few constraints. If these are multiples of each other, only a direction
    that cancels them without rounding error can be verified.
    """
    yield y
    for level in _NOISE_LEVELS:
        is_noise = np.abs(y) < level * np.abs(y).max()
        if y[is_noise].any():
            y = np.where(is_noise, 0.0, y)
            yield y
    ratios = y / np.abs(y[y != 0]).min()
    for denominator in range(1, _MAX_DENOMINATOR + 1):
        integers = np.round(denominator * ratios)
        if np.abs(denominator * ratios - integers).max() < _INTEGER_TOLERANCE:
            yield integers
            return


def _domain_indicator(function: Function, shape: Shape) -> Regulariser:
    """Return the indicator function of a set that contains the domain of the function."""
    if is_indicator(function):
        return require(function, HasProx)
    if supports(function, Coordinatewise) and constraint_of(function):
        form = function.coordinate_form(shape)
        return Box(form.lower.reshape(shape), form.upper.reshape(shape))
    return function.box if supports(function, HasBox) else Zero()
