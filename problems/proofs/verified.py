"""Matrix products and eigenvalues with rigorous bounds on their rounding errors.

The bounds are those of Higham, "Accuracy and stability of numerical algorithms" (2002), chapters 3 and 10. They
hold for any order of summation, and so for any BLAS that multiplies matrices in the ordinary way.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.linalg import cholesky, symmetric_part
from optrun.problems.proofs.intervals import TINY, Interval, accurate_sum, around, enclose, upper

_ENTRIES_PER_BLOCK = 2**15  # so that several passes over a block stay in the processor's cache
_SHIFT_MARGINS = 8.0 ** np.arange(1, 9)  # margin·EPSILON·max|λ| is added to the greatest computed eigenvalue λ
_MIN_SHIFT = 1e-290  # gives the zero matrix a Cholesky factor


def gamma(operations: Array | int) -> Array | float:
    """Return an upper bound on the relative error after this many floating-point operations.

    This is Higham's γₙ = nu/(1 − nu), for n operations and the unit roundoff u = EPSILON/2. It is enlarged to cover the
    few operations that compute an error bound from it.
    """
    return 0.505 * EPSILON * (operations + 8)


def veltkamp_split(values: Array) -> tuple[Array, Array]:
    """Split floats into a high and a low part of 26 bits each. The product of any two such parts is exact."""
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


class _ColumnBlock(NamedTuple):
    """This holds some columns of a matrix, in a form that hides whether the matrix is dense or sparse."""

    columns: Array
    entries: Array
    gather: Callable[[Array], Array]
    """Takes a vector with a number for each row, and returns the number that belongs to each of `entries`."""
    sum_columns: Callable[[Array], Array]
    """Takes an array like `entries`, and returns its sum over each column."""
    broadcast: Callable[[Array], Array]
    """Takes a number for each column, and returns the number that belongs to each of `entries`."""


@dataclass(frozen=True, eq=False)
class Columns:
    """This wraps a dense or CSC matrix A, to compute intervals that contain the exact product Aᵀy."""

    A: Matrix

    @cached_property
    def lengths(self) -> Array:
        """The number of stored entries in each column."""
        n_rows, n_columns = self.A.shape
        return np.diff(self.A.indptr) if scipy.sparse.issparse(self.A) else np.full(n_columns, n_rows)

    @cached_property
    def norms(self) -> tuple[Array, Array]:
        """Upper bounds on the ℓ₁ norm and on the ℓ₂ norm of each column."""
        l1, squares = np.zeros((2, self.A.shape[1]))
        for block in self._blocks(np.arange(self.A.shape[1])):
            l1[block.columns] = block.sum_columns(np.abs(block.entries))
            squares[block.columns] = block.sum_columns(block.entries * block.entries)
        underflow = np.where(l1 > 0, TINY * self.lengths, 0.0)
        margin = 1 + gamma(self.lengths)
        return l1 * margin, np.sqrt(squares + underflow) * margin

    def times(self, y: Array, needs_accuracy: Callable[[Array], Array] | None = None) -> Interval:
        """Return an interval that contains Aᵀy.

        Args:
            y: A vector with an entry for each row of A.
            needs_accuracy: A function from the floating-point product to a mask of the entries that are needed to the
                last bit. The other entries get a wider interval, at less cost. By default all entries are accurate.
        """
        n_columns = self.A.shape[1]
        if needs_accuracy is None:
            product = Interval(np.zeros(n_columns), np.zeros(n_columns))
            columns = np.arange(n_columns)
        else:
            estimate = self.A.T @ y
            product = around(estimate, gamma(self.lengths) * self.norms[0] * np.abs(y).max() + TINY * self.lengths)
            columns = np.flatnonzero(needs_accuracy(estimate))
        y_high, y_low = veltkamp_split(y)
        for block in self._blocks(columns):
            high, low = veltkamp_split(block.entries)
            count = self.lengths[block.columns]
            exact_terms = high * block.gather(y_high)
            magnitude = block.sum_columns(np.abs(exact_terms))
            total = accurate_sum(exact_terms, block.sum_columns, magnitude, count, block.broadcast)
            # These terms are at most 2⁻²⁴ of the magnitude, so ordinary summation is accurate enough.
            remainder = block.sum_columns(high * block.gather(y_low) + low * block.gather(y))
            total = total + around(remainder, gamma(count) * 2.0**-24 * magnitude + TINY * count)
            product.low[block.columns], product.high[block.columns] = total.low, total.high
        return product

    def _blocks(self, columns: Array) -> Iterator[_ColumnBlock]:
        """Yield the non-empty ones among these columns, in blocks of about `_ENTRIES_PER_BLOCK` entries."""
        columns = columns[self.lengths[columns] > 0]
        if len(columns) == 0:
            return
        block_numbers = np.cumsum(self.lengths[columns]) // _ENTRIES_PER_BLOCK
        for block in np.split(columns, np.flatnonzero(np.diff(block_numbers)) + 1):
            if scipy.sparse.issparse(self.A):
                submatrix, count = self.A[:, block], self.lengths[block]
                gather = partial(np.take, indices=submatrix.indices)
                sum_columns = partial(np.add.reduceat, indices=count.cumsum() - count)
                yield _ColumnBlock(block, submatrix.data, gather, sum_columns, partial(np.repeat, repeats=count))
            else:
                yield _ColumnBlock(block, self.A.T[block], np.asarray, partial(np.sum, axis=1), lambda v: v[:, None])


def greatest_eigenvalue(matrix: Interval) -> float:
    """Return an upper bound on the greatest eigenvalue of the symmetric part of any matrix in the interval.

    Let M be the symmetric part of the interval's midpoint. If the floating-point Cholesky factorisation of sI − M
    succeeds, then sI − M + E is positive semidefinite for some E with ‖E‖ ≤ γ·trace(sI − M), where γ is from `gamma`.
    Shifts s just above the computed eigenvalue are tried in turn. If none succeeds, the result is +∞.
    """
    matrix = (matrix + Interval(matrix.low.T, matrix.high.T)) / 2
    M = symmetric_part(matrix.middle)
    if not np.isfinite(M).all():
        return math.inf
    eigenvalues = np.linalg.eigvalsh(M)
    distance_from_middle = abs(matrix - M).high.sum(axis=1).max() * (1 + gamma(len(M)))
    for margin in _SHIFT_MARGINS:
        shift = eigenvalues[-1] + margin * EPSILON * np.abs(eigenvalues).max() + _MIN_SHIFT
        shifted = shift * np.eye(len(M)) - M
        if cholesky(shifted) is not None:
            return upper(around(shift, gamma(len(M)) * shifted.trace()) + distance_from_middle)
    return math.inf


def spectral_norm(matrix: Interval) -> float:
    """Return an upper bound on the greatest singular value of any matrix in the interval."""
    n_rows, n_columns = matrix.low.shape
    M = matrix.middle if n_rows >= n_columns else matrix.middle.T
    gram = around(M.T @ M, gamma(len(M)) * (np.abs(M).T @ np.abs(M)) + TINY * len(M))
    deviation = around(0.0, matrix.radius)
    return upper(np.sqrt(enclose(greatest_eigenvalue(gram))) + np.sqrt((deviation * deviation).sum()))
