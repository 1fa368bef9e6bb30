"""Keep the Hessian Aᵀ diag(weights) A of a linear model on a working set, which is a subset of the columns of A.

When columns join the set or some weights change, only the affected part is computed again.
"""

import math

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Matrix
from optrun.problems.meter import active_meter
from optrun.solvers import kernels
from optrun.solvers.tuned import work

# A Hessian that takes fewer nanoseconds than this, by the estimate of `work.py`, is always worth forming. The fixed
# overhead of two Newton iterations is about as large.
CHEAP_HESSIAN = 1e6
_ALWAYS_AFFORDABLE_SIZE = 3000  # a Hessian with this many rows is assumed to fit in memory
# Coordinate descent is faster on the Hessian than on the columns of A only while the Hessian has at most
# max(_ALWAYS_WORTHWHILE_SIZE, _SIZE_PER_COLUMN_ENTRY · stored entries per column of A) rows.
_ALWAYS_WORTHWHILE_SIZE, _SIZE_PER_COLUMN_ENTRY = 1000, 20
_ENTRIES_PER_BLOCK = 2**19  # so that a scaled copy of a block of samples stays in the processor's cache
_MIN_ROWS_PER_BLOCK = 1024
_MAX_COPIED_ENTRIES = 2**20  # if a sparse A has more non-zeros than this, no CSR copy of its columns is cached
_CAPACITY_GROWTH = 3  # the factor by which storage is over-allocated when it has to grow
_RECOMPUTE_FRACTION = 0.7  # if more of the weights have changed, the whole Hessian is computed again
_SINGLE_PRECISION_RANGE = 1e-25, 1e25  # for a diagonal entry
# A weight w counts as changed if |w − its stored value| > tolerance·(w + _WEIGHT_FLOOR · the mean weight).
_WEIGHT_FLOOR = 0.1
# Let the stored and the wanted columns number m together, and the wanted ones k. The stored Hessian is updated, and not
# replaced, if (the fraction of changed weights + _UPDATE_OVERHEAD)·m² ≤ _UPDATE_LIMIT·k².
_UPDATE_OVERHEAD, _UPDATE_LIMIT = 0.3, 1.31


def largest_working_set(A: Matrix) -> int:
    """Return the largest number of columns for which forming a Hessian is both affordable and worthwhile."""
    affordable = max(_ALWAYS_AFFORDABLE_SIZE, math.isqrt(A.size))
    worthwhile = max(_ALWAYS_WORTHWHILE_SIZE, _SIZE_PER_COLUMN_ENTRY * A.size // A.shape[1])
    return min(affordable, worthwhile, A.shape[1])


class WorkingHessian:
    """This holds Aᵀ diag(weights) A on a working set, which starts empty.

    Args:
        A: The data matrix, dense or sparse.
        dtype: The type of the entries. Single precision halves the cost, and is enough for a method that corrects its
            errors with exact gradients.
        weights: A weight for each row of A. By default they are all 1.

    Attributes:
        members: The columns in the working set, in the order in which they joined.
        is_member: The same set, as a mask over all columns.
        matrix: An array whose leading block is the Hessian, in the order of `members`.
    """

    def __init__(self, A: Matrix, dtype: type, weights: Array | None = None) -> None:
        self.A = A
        self.weights = np.ones(A.shape[0]) if weights is None else weights
        self.max_size = largest_working_set(A)
        self.members = np.empty(0, dtype=np.intp)
        self.is_member = np.zeros(A.shape[1], dtype=bool)
        self.matrix: Array = np.empty((0, 0), dtype)
        self.products = _SparseProducts(A) if scipy.sparse.issparse(A) else _DenseProducts(A, dtype)

    def add(self, columns: Array) -> None:
        """Add columns to the working set, and compute their rows of the Hessian."""
        if len(columns) == 0:
            return
        old, new = len(self.members), len(self.members) + len(columns)
        self.members = np.concatenate([self.members, columns])
        self.is_member[columns] = True
        if new > len(self.matrix):
            capacity = min(_CAPACITY_GROWTH * new if old > 0 else new, self.max_size)
            enlarged = np.empty((capacity, capacity), self.matrix.dtype)
            enlarged[:old, :old] = self.matrix[:old, :old]
            self.matrix = enlarged
        with np.errstate(over="ignore", invalid="ignore"):  # `is_within_range_of_dtype` reports an overflow
            self.products.set_members(self.members)
            self.matrix[old:new, :new] = self._rows_from(old, self.weights)
        self.matrix[:old, old:new] = self.matrix[old:new, :old].T

    def update_weights(self, weights: Array, is_changed: Array) -> None:
        """Adopt the new weights in the rows that the mask selects, or in all rows if it selects most of them."""
        size = len(self.members)
        if is_changed.mean() > _RECOMPUTE_FRACTION:
            self.matrix[:size, :size] = self._rows_from(0, weights)
            self.weights = weights
        elif is_changed.any():
            self.matrix[:size, :size] += self._rows_from(0, np.where(is_changed, weights - self.weights, 0.0))
            self.weights = np.where(is_changed, weights, self.weights)

    def _rows_from(self, first: int, weights: Array) -> Array:
        """Return the rows from `first` onwards of the Hessian with these weights, and count the work."""
        (n, p), size = self.A.shape, len(self.members)
        fraction_of_A = size / p * (np.count_nonzero(weights) / n)
        n_rows = size - first
        cost = work.of_gram_matrix(self.A) * fraction_of_A * n_rows / p
        active_meter().charge(work=cost, product=fraction_of_A * n_rows)
        return self.products.rows_from(first, weights)

    def plus_diagonal(self, shift: Array) -> Array:
        """Return an array whose leading block is the Hessian plus diag(shift), given a shift for every column of A."""
        if not shift.any():
            return self.matrix
        shifted = self.matrix[: len(self.members), : len(self.members)].copy()
        shifted.flat[:: len(shifted) + 1] += shift[self.members]
        return shifted

    @property
    def is_within_range_of_dtype(self) -> bool:
        """False if entries of the Hessian are too large or too small for single precision."""
        if self.matrix.dtype == np.float64:
            return True
        diagonal = self.matrix.diagonal()[: len(self.members)]
        least, greatest = _SINGLE_PRECISION_RANGE
        out_of_range = self.members[~((diagonal > least) & (diagonal < greatest))]
        if len(out_of_range) == 0:
            return True
        # A diagonal entry outside the range is acceptable if its column is zero at every sample of non-zero weight.
        return not (abs(self.A[:, out_of_range]).T @ (self.weights != 0)).any()


def updated_hessian(
    last: WorkingHessian | None, A: Matrix, wanted: Array, weights: Array, tolerance: float, precise: bool = False
) -> WorkingHessian:
    """Return the last Hessian with new weights, or an empty one if starting again is cheaper.

    Args:
        last: The Hessian of the previous iteration, if there is one.
        A: The data matrix.
        wanted: A mask of all the columns that the caller needs.
        weights: The new weights.
        tolerance: A weight is left as it is if its relative error is below this number.
        precise: Whether a new Hessian is in double precision.
    """
    if last is not None and len(last.members) > 0:
        is_changed = np.abs(weights - last.weights) > tolerance * (weights + _WEIGHT_FLOOR * weights.mean())
        size = np.count_nonzero(last.is_member | wanted)
        cost_of_update = (is_changed.mean() + _UPDATE_OVERHEAD) * size**2
        if size <= last.max_size and cost_of_update <= _UPDATE_LIMIT * np.count_nonzero(wanted) ** 2:
            last.update_weights(weights, is_changed)
            return last
    return WorkingHessian(A, np.float64 if precise else np.float32, weights)


class _DenseProducts:
    """This computes rows of the Hessian of a dense A. It scales a block of samples at a time, in one reused buffer."""

    def __init__(self, A: Array, dtype: type) -> None:
        self.columns, self.dtype = A.T, dtype

    def set_members(self, members: Array) -> None:
        self.members = members

    def rows_from(self, first: int, weights: Array) -> Array:
        """Return the rows of the Hessian from `first` onwards.

        A product BBᵀ costs half as much as a general one, so B = Aᵀdiag(√|weights|) is used. Samples of positive and
        of negative weight are handled separately; `weights` can be negative when it is a change of the weights.
        """
        size, n = len(self.members), self.columns.shape[1]
        block_size = max(_MIN_ROWS_PER_BLOCK, _ENTRIES_PER_BLOCK // size)
        total: Array = np.zeros((size - first, size), self.dtype)
        buffer: Array = np.empty(size * min(n, block_size), self.dtype)
        for accumulate, rows in ((np.add, np.flatnonzero(weights > 0)), (np.subtract, np.flatnonzero(weights < 0))):
            for start in range(0, len(rows), block_size):
                block = rows[start : start + block_size]
                B = buffer[: size * len(block)].reshape(size, -1)
                kernels.quadratic.gather(self.columns, self.members, block, np.sqrt(np.abs(weights[block])), B)
                accumulate(total, _last_rows_of_square(B, first), out=total)
        return total


def _last_rows_of_square(B: Array, first: int) -> Array:
    """Return the rows of BBᵀ from `first` onwards."""
    symmetric_block = B[first:] @ B[first:].T
    return np.hstack([B[first:] @ B[:first].T, symmetric_block]) if first > 0 else symmetric_block


class _SparseProducts:
    """This computes rows of the Hessian of a sparse A, from a copy of the working set's columns stored by rows."""

    def __init__(self, A: Matrix) -> None:
        self.columns, self.n = kernels.columns.pack(A), A.shape[0]
        self.keeps_copy = A.nnz <= _MAX_COPIED_ENTRIES

    def set_members(self, members: Array) -> None:
        self.members = members
        self.rows: tuple[Array, Array, Array] | None = None

    def rows_from(self, first: int, weights: Array) -> Array:
        rows = self.rows or kernels.quadratic.sparse_rows(self.columns, self.members, self.n)
        if self.keeps_copy:
            self.rows = rows
        return kernels.quadratic.sparse_gram(rows, weights, first, len(self.members))
