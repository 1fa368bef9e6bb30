"""Row equilibration of the constraint lower ≤ Ax + y ≤ upper, where y is a constant offset.

If the rows of A have very different norms, the large rows dominate every norm of the residual. A method's steps and the
measure of infeasibility would then both ignore the small rows.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import Coordinatewise, is_indicator, supports
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Function, Shape
from optrun.problems.linalg import by_columns, squared_row_norms
from optrun.problems.maps.linear import IDENTITY, LinearMap
from optrun.problems.maps.matrices import MatrixMap
from optrun.problems.regularisers.sets import Box
from optrun.problems.sums.orthogonal import OrthogonalComposition

_GREATEST_RATIO_OF_ROW_NORMS = 100.0  # rows are scaled only if (greatest norm)/(least non-zero norm) exceeds this


def with_equilibrated_rows(h: Function, L: LinearMap, y: Array | float, shape: Shape) -> CompositeTerm | None:
    """Return the constraint h(Lx + y) with each row scaled to a norm between ½ and 1, or None if that does not apply.

    It applies if h is a box and L is a matrix with rows of very different norms. The factors are powers of two, so the
    scaled constraint describes exactly the same set. `shape` is the shape of Lx.
    """
    if not (isinstance(L, MatrixMap) and is_indicator(h) and supports(h, Coordinatewise)):
        return None
    row_norms = np.sqrt(squared_row_norms(L.A))
    least_nonzero_norm = row_norms.min(initial=np.inf, where=row_norms > 0)
    if not row_norms.max(initial=0) > _GREATEST_RATIO_OF_ROW_NORMS * least_nonzero_norm:
        return None
    _, exponents = np.frexp(row_norms)
    factors = np.ldexp(1.0, -exponents)

    def scale_rows(numbers: Array) -> Array:
        return (numbers.reshape(shape).T * factors).T

    bounds = h.coordinate_form(shape)
    box = Box(scale_rows(bounds.lower), scale_rows(bounds.upper))
    offset = scale_rows(np.broadcast_to(y, shape))
    function = OrthogonalComposition(box, IDENTITY, offset) if offset.any() else box
    A = by_columns(scipy.sparse.diags_array(factors) @ L.A)
    return CompositeTerm(function, replace(L, A=A), shape)
