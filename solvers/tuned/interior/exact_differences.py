"""Round a piecewise polynomial x so that its differences between the knots are exactly zero in floating point.

Let D take differences of order k. At a floating-point x, an entry of Dx that should be zero is a rounding error of
about ε·max|x|, where ε is machine epsilon, and ρ‖Dx‖₁ adds up all of these. For a large ρ, the sum exceeds any useful
tolerance. If every entry of x is a multiple of one large enough power of two, however, then Dx is computed exactly.
Such an x is built here by k cumulative sums.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.maps.differences import differences
from optrun.solvers.tuned.interior.program import Program

_MAX_ORDER = 6  # beyond this, the cumulative sums magnify the rounding too much


def points_with_exact_differences(program: Program, x: Array) -> Iterator[Array]:
    """Yield a rounded copy of the vector x for each of `program.matrices` that takes differences.

    A difference is exactly zero in that copy if the interior-point method shows it converging to a kink at zero.
    """
    is_zero = np.zeros(program.n_rows, dtype=bool)
    for barrier in program.barriers:
        is_zero[barrier.rows] |= barrier.is_at_kink() & (barrier.centre == 0)
    for block, start in zip(program.matrices, program.starts, strict=False):
        order = _order_of_differences(block)
        if order is not None and x.any():
            yield _rounded(x, order, is_zero[start : start + block.shape[0]])


def _order_of_differences(block: Matrix) -> int | None:
    """Return k if the matrix is that of `np.diff(x, k)`, and otherwise None."""
    order = block.shape[1] - block.shape[0]
    if not 0 < order <= _MAX_ORDER or block.size > (order + 1) * block.shape[0] or not scipy.sparse.issparse(block):
        return None
    return None if (block != differences(block.shape[1], order)).nnz else order


def _rounded(x: Array, order: int, is_zero: Array) -> Array:
    """Return a point near x whose differences of this order are exactly zero wherever `is_zero` holds."""
    # Partial sums in Dx are at most 2ᵏ·max|x|, so they are exact on this grid.
    spacing = EPSILON * 2.0 ** (math.ceil(math.log2(np.abs(x).max())) + order)

    def on_grid(values: Array) -> Array:
        return spacing * np.round(values / spacing)

    def integrated(first_differences: Array, highest: Array) -> Array:
        """Return the vector with these differences of order k, whose lower orders begin with `first_differences`."""
        values = highest
        for first in first_differences[::-1]:
            values = np.cumsum(np.append(first, values))
        return values

    highest = np.where(is_zero, 0.0, on_grid(np.diff(x, order)))
    # The first k entries fix a polynomial, which is fitted to all of x so that their errors are not magnified.
    basis = np.column_stack([integrated(unit, np.zeros(len(highest))) for unit in np.eye(order)])
    norms = np.linalg.norm(basis, axis=0)
    coefficients = np.linalg.lstsq(basis / norms, x - integrated(np.zeros(order), highest))[0] / norms
    return integrated(on_grid(coefficients), highest)
