"""Factorise a positive definite matrix, to get its determinant and its inverse. Zeros in it make this cheaper."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from optrun.problems import kernels
from optrun.problems.core import Array
from optrun.problems.linalg import cholesky

# Sparse elimination is used for a matrix with at least this many rows and at most this fraction of non-zeros.
_MIN_SPARSE_SIZE, _MAX_DENSITY = 250, 0.05
_SAMPLED_ROWS = 50  # the fraction of non-zeros is estimated from about this many rows


@dataclass(frozen=True, eq=False)
class DenseFactor:
    """This is the lower Cholesky factor of a matrix."""

    lower: Array

    def log_determinant(self) -> float:
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def inverse(self) -> Array:
        """Return the inverse of the matrix, which is exactly symmetric."""
        lower = scipy.linalg.lapack.dpotri(self.lower, lower=True)[0]
        inverse = np.add(lower, lower.T, order="C")
        np.fill_diagonal(inverse, lower.diagonal())
        return inverse


@dataclass(frozen=True, eq=False)
class SparseFactor:
    """This is the result of sparse Gaussian elimination, followed by a dense factorisation of what remains.

    Attributes:
        rows: A square array whose row v, for each eliminated variable v, is that row at the time of its elimination.
        pivots: The eliminated variables, in order.
        rest: The other variables.
        core: The factor of the Schur complement in those other variables.
    """

    rows: Array
    pivots: Array
    rest: Array
    core: DenseFactor

    def log_determinant(self) -> float:
        return float(np.log(self.rows.diagonal()[self.pivots]).sum()) + self.core.log_determinant()

    def inverse(self) -> Array:
        inverse = np.zeros(self.rows.shape)
        if len(self.rest):
            inverse[np.ix_(self.rest, self.rest)] = self.core.inverse()
        kernels.elimination.complete_inverse(self.rows, self.pivots, inverse)
        return inverse


def factorise(matrix: Array) -> DenseFactor | SparseFactor | None:
    """Return a factorisation of a symmetric matrix, or None if it is not positive definite."""
    size = len(matrix)
    if size < _MIN_SPARSE_SIZE or np.mean(matrix[:: size // _SAMPLED_ROWS] != 0) > _MAX_DENSITY:
        lower = cholesky(matrix)
        return None if lower is None else DenseFactor(lower)
    rows, order = np.zeros(matrix.shape), np.empty(size, dtype=np.intp)
    count = kernels.elimination.eliminate(np.ascontiguousarray(matrix, dtype=float), rows, order)
    if count < 0:
        return None
    rest = np.setdiff1d(np.arange(size), order[:count], assume_unique=True)
    lower = cholesky(rows[rest].take(rest, axis=1)) if len(rest) else np.empty((0, 0))
    return None if lower is None else SparseFactor(rows, order[:count], rest, DenseFactor(lower))
