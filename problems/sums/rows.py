"""Bounds on the entries of Ax, where the rows of A are in very different units.

A large row would hide a small one from every norm: from a method's steps, and from the measure of infeasibility.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import is_indicator, offers
from optrun.problems.core import Array, Shape
from optrun.problems.linalg import by_columns, squared_row_norms
from optrun.problems.maps.linear import IDENTITY, LinearMap
from optrun.problems.maps.matrices import MatrixMap
from optrun.problems.pieces import Piece
from optrun.problems.regularisers.sets import Box
from optrun.problems.sums.moved import Moved

_UNEVEN = 100.0  # the ratio of the longest row to the shortest


def with_even_rows(h: Any, L: LinearMap, y: Array | float, shape: Shape) -> Piece | None:
    """The same constraint with each row times a power of two, which is exact. None if there is no call for that."""
    if not (isinstance(L, MatrixMap) and is_indicator(h) and offers(h, "coordinate_form")):
        return None
    lengths = np.sqrt(squared_row_norms(L.A))
    if not lengths.max(initial=0) > _UNEVEN * lengths.min(initial=np.inf, where=lengths > 0):
        return None
    factors = np.ldexp(1.0, -np.frexp(lengths)[1])

    def scaled(numbers: Array) -> Array:
        return (numbers.reshape(shape).T * factors).T

    _, _, lower, upper = h.coordinate_form(shape)
    box, offset = Box(scaled(lower), scaled(upper)), scaled(np.broadcast_to(y, shape))
    A = by_columns(scipy.sparse.diags_array(factors) @ L.A)
    return Piece(Moved(box, IDENTITY, offset) if offset.any() else box, replace(L, A=A), shape)
