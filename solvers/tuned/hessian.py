"""The Hessian of a linear model on a working set, kept up to date at the cost of what has changed."""

import math
from typing import Any, cast

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Matrix
from optrun.problems.meter import active_meter
from optrun.solvers import kernels
from optrun.solvers.tuned import work

CHEAP_HESSIAN = 1e6  # in work: about the overhead of two iterations
_ENTRIES_AT_ONCE = 2**19  # of a scaled copy, so that it stays in the cache
_MOST_KEPT_ENTRIES = 2**20


def largest_working_set(A: Matrix) -> int:
    """The Hessian may be as large as A; but short sparse columns are cheaper to sweep than it is."""
    return min(max(3000, math.isqrt(A.size)), max(1000, 20 * A.size // A.shape[1]), A.shape[1])


class WorkingHessian:
    """Aᵀ diag(weights) A on the columns that have joined, in the leading block of `matrix`. No weights are ones.

    Single precision halves the cost, and serves a method whose exact gradients correct its errors.
    """

    def __init__(self, A: Matrix, dtype: type, weights: Array | None = None) -> None:
        self.A = A
        self.weights: Any = weights
        self.largest = largest_working_set(A)
        self.members, self.has = np.empty(0, dtype=np.intp), np.zeros(A.shape[1], dtype=bool)
        self.matrix: Array = np.empty((0, 0), dtype)
        self.products = _SparseProducts(A) if scipy.sparse.issparse(A) else _DenseProducts(A, dtype)

    def add(self, joining: Array) -> None:
        if not len(joining):
            return
        old, new = len(self.members), len(self.members) + len(joining)
        self.members, self.has[joining] = np.concatenate([self.members, joining]), True
        if new > len(self.matrix):
            room = min(3 * new if old else new, self.largest)
            self.matrix, smaller = np.empty((room, room), self.matrix.dtype), self.matrix
            self.matrix[:old, :old] = smaller[:old, :old]
        with np.errstate(over="ignore", invalid="ignore"):
            self.products.hold(self.members)
            self.matrix[old:new, :new] = self._rows_from(old, self.weights)
        self.matrix[:old, old:new] = self.matrix[old:new, :old].T

    def reweigh(self, weights: Array, rows: Array) -> None:
        size = len(self.members)
        if rows.mean() > 0.7:  # afresh costs little more, and leaves no cancellation behind
            self.weights, self.matrix[:size, :size] = weights, self._rows_from(0, weights)
        elif rows.any():
            self.matrix[:size, :size] += self._rows_from(0, (weights - self.weights) * rows)
            self.weights = np.where(rows, weights, self.weights)

    def _rows_from(self, first: int, weights: Array | None) -> Array:
        """Each row is a product with the part of A that takes part."""
        (n, p), size = self.A.shape, len(self.members)
        part = size / p * (1.0 if weights is None else np.count_nonzero(weights) / n)
        active_meter().charge(
            work=work.of_gram_matrix(self.A) * part * (size - first) / p, product=part * (size - first)
        )
        return self.products.rows_from(first, weights)

    def plus_diagonal(self, shift: Array) -> Array:
        if not shift.any():
            return self.matrix
        shifted = self.matrix[: len(self.members), : len(self.members)].copy()
        shifted.flat[:: len(shifted) + 1] += shift[self.members]
        return shifted

    @property
    def is_sound(self) -> bool:
        """False for data beyond the range of single precision."""
        if self.matrix.dtype == np.float64:
            return True
        diagonal = self.matrix.diagonal()[: len(self.members)]
        doubtful = self.members[~((diagonal > 1e-25) & (diagonal < 1e25))]
        if not len(doubtful):
            return True
        rows = np.ones(self.A.shape[0], dtype=bool) if self.weights is None else self.weights != 0
        return not (abs(self.A[:, doubtful]).T @ rows).any()  # zero only if it was in double precision too


def brought_up(
    last: WorkingHessian | None, A: Matrix, wanted: Array, weights: Array, slack: float, precise: bool = False
) -> WorkingHessian:
    """The last Hessian with its weights right to within a share `slack`; or an empty one, where that is cheaper."""
    if last and len(last.members):
        stale = np.abs(weights - last.weights) > slack * (weights + 0.1 * weights.mean())
        size = np.count_nonzero(last.has | wanted)
        if size <= last.largest and (stale.mean() + 0.3) * size**2 <= 1.31 * np.count_nonzero(wanted) ** 2:
            last.reweigh(weights, stale)
            return last
    return WorkingHessian(A, np.float64 if precise else np.float32, weights)


class _DenseProducts:
    """The rows come through a buffer that stays in the cache: fresh memory for a copy costs more than the products."""

    def __init__(self, A: Array, dtype: type) -> None:
        self.columns, self.dtype = A.T, dtype

    def hold(self, members: Array) -> None:
        self.members = members

    def rows_from(self, first: int, weights: Array | None) -> Array:
        """A matrix times its own transpose costs half of any other product, so the weights are split by sign."""
        size, n = len(self.members), self.columns.shape[1]
        weights, batch = np.ones(n) if weights is None else weights, max(1024, _ENTRIES_AT_ONCE // size)
        total: Array = np.zeros((size - first, size), self.dtype)
        buffer: Array = np.empty(size * min(n, batch), self.dtype)
        for combine, rows in ((np.add, np.flatnonzero(weights > 0)), (np.subtract, np.flatnonzero(weights < 0))):
            for some in (rows[start : start + batch] for start in range(0, len(rows), batch)):
                scaled = buffer[: size * len(some)].reshape(size, -1)
                kernels.quadratic.gather(self.columns, self.members, some, np.sqrt(np.abs(weights[some])), scaled)
                combine(total, _times_transpose(scaled, first), out=total)
        return total


def _times_transpose(B: Array, first: int) -> Array:
    own = B[first:] @ B[first:].T
    return np.hstack([B[first:] @ B[:first].T, own]) if first else own


class _SparseProducts:
    """It needs a copy of the members' columns, by rows. A large one is made anew each time, to save its memory."""

    def __init__(self, A: Matrix) -> None:
        self.columns, self.n, self.is_large = kernels.columns.pack(A), A.shape[0], A.nnz > _MOST_KEPT_ENTRIES

    def hold(self, members: Array) -> None:
        self.members, self.rows = members, cast(Any, None)

    def rows_from(self, first: int, weights: Array | None) -> Array:
        rows = self.rows or kernels.quadratic.sparse_rows(self.columns, self.members, self.n)
        self.rows = None if self.is_large else rows
        weights = np.ones(self.n) if weights is None else weights
        return kernels.quadratic.sparse_gram(rows, weights, first, len(self.members))
