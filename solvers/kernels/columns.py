"""Access to the columns of a dense or a sparse matrix, so that each kernel is written once for both."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numba import types
from numba.extending import overload

from optrun.problems.core import Array, Matrix
from optrun.problems.kernels.compiled import JIT_OPTIONS, kernel


def pack(matrix: Matrix) -> Any:
    """Dense: one column a row. Sparse: values, rows and starts, unsigned so that no index is tested for wrapping."""
    if not scipy.sparse.issparse(matrix):
        return np.ascontiguousarray(matrix.T)
    matrix = matrix.tocsc()
    unsigned = matrix.indices.dtype.str.replace("i", "u")
    return matrix.data, matrix.indices.view(unsigned), matrix.indptr.view(unsigned)


def column(columns: Any, j: Any) -> tuple[Array, Any]:
    """The stored values of column j, and what ``row_of`` needs to place them."""
    raise NotImplementedError("only compiled code can call this")


def row_of(rows: Any, position: int) -> int:
    """The row of the stored value at this position in its column."""
    raise NotImplementedError("only compiled code can call this")


# Numba requires the two signatures of an overload to match, annotations included.
@overload(column, jit_options=JIT_OPTIONS, inline="always")
def _column(columns: Any, j: Any) -> Callable[..., Any]:
    def of_dense(columns: Any, j: Any) -> Any:
        return columns[j], None

    def of_sparse(columns: Any, j: Any) -> Any:
        values, rows, starts = columns
        return values[starts[j] : starts[j + 1]], rows[starts[j] : starts[j + 1]]

    return of_dense if isinstance(columns, types.Array) else of_sparse


@overload(row_of, jit_options=JIT_OPTIONS, inline="always")
def _row_of(rows: Any, position: Any) -> Callable[..., Any]:
    def of_dense(rows: Any, position: Any) -> Any:
        return position

    def of_sparse(rows: Any, position: Any) -> Any:
        return rows[position]

    return of_sparse if isinstance(rows, types.Array) else of_dense


@kernel
def weighted_squares(columns: Any, weights: Array, chosen: Array) -> Array:
    """These entries of the diagonal of Aᵀ diag(weights) A."""
    diagonal = np.empty(len(chosen))
    for j in range(len(chosen)):
        values, rows = column(columns, chosen[j])
        total = 0.0
        for k in range(len(values)):
            total += weights[row_of(rows, k)] * values[k] ** 2
        diagonal[j] = total
    return diagonal


@kernel
def combine(columns: Any, x: Array, n: int) -> Array:
    """Ax, at the cost of the columns that x uses."""
    image = np.zeros(n)
    for j in np.flatnonzero(x):
        values, rows = column(columns, j)
        factor = x[j]
        for k in range(len(values)):
            image[row_of(rows, k)] += factor * values[k]
    return image
