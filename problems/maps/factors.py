"""The determinant and the inverse of a positive definite matrix, at less than a dense cost if it is sparse."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from optrun.problems import kernels
from optrun.problems.core import Array
from optrun.problems.linalg import cholesky

_LEAST_SPARSE, _GREATEST_DENSITY = 250, 0.05


@dataclass(frozen=True, eq=False)
class DenseFactor:
    lower: Array

    def log_determinant(self) -> float:
        return 2 * float(np.log(self.lower.diagonal()).sum())

    def inverse(self) -> Array:
        """Exactly symmetric."""
        lower = scipy.linalg.lapack.dpotri(self.lower, lower=True)[0]
        inverse = np.add(lower, lower.T, order="C")
        np.fill_diagonal(inverse, lower.diagonal())
        return inverse


@dataclass(frozen=True, eq=False)
class SparseFactor:
    """The rows of the pivots that were eliminated, and the factor of what was left, if anything."""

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
    """None if the symmetric matrix is not positive definite."""
    size = len(matrix)
    if size < _LEAST_SPARSE or np.mean(matrix[:: size // 50] != 0) > _GREATEST_DENSITY:
        return None if (lower := cholesky(matrix)) is None else DenseFactor(lower)
    rows, order = np.zeros(matrix.shape), np.empty(size, dtype=np.intp)
    if (count := kernels.elimination.eliminate(np.ascontiguousarray(matrix, dtype=float), rows, order)) < 0:
        return None
    rest = np.setdiff1d(np.arange(size), order[:count], assume_unique=True)
    lower = cholesky(rows[rest].take(rest, axis=1)) if len(rest) else np.empty((0, 0))
    return None if lower is None else SparseFactor(rows, order[:count], rest, DenseFactor(lower))
