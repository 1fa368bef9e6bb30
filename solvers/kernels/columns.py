"""Read the columns of a dense or a sparse matrix in the same way, so that each kernel is written once for both."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numba import types
from numba.extending import overload

from optrun.problems.core import Array, Matrix, PackedColumns
from optrun.problems.kernels.compiled import JIT_OPTIONS, kernel


def pack(matrix: Matrix) -> PackedColumns:
    """Return the matrix in the form in which kernels read its columns.

    A dense matrix is transposed. A sparse one becomes its three CSC arrays. Their indices are unsigned, which spares
    Numba a test for negative indices at every access.
    """
    if not scipy.sparse.issparse(matrix):
        return np.ascontiguousarray(matrix.T)
    matrix = matrix.tocsc()
    unsigned = matrix.indices.dtype.str.replace("i", "u")
    return matrix.data, matrix.indices.view(unsigned), matrix.indptr.view(unsigned)


def column(columns: Any, j: Any) -> tuple[Array, Any]:
    """Return the stored values of column j, and their row indices, which are None for a dense matrix."""
    raise NotImplementedError("only compiled code can call this")


def row_of(rows: Any, position: int) -> int:
    """Return the row of the value at this position of a column, given the row indices from `column`."""
    raise NotImplementedError("only compiled code can call this")


# These are the compiled versions. The outer function receives Numba types and the inner ones receive values, but Numba
# requires identical signatures, so they are annotated with Any.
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
def weighted_squares(columns: PackedColumns, weights: Array, chosen: Array) -> Array:
    """Return the chosen entries of the diagonal of Aᵀ diag(weights) A."""
    diagonal = np.empty(len(chosen))
    for j in range(len(chosen)):
        values, rows = column(columns, chosen[j])
        total = 0.0
        for k in range(len(values)):
            total += weights[row_of(rows, k)] * values[k] ** 2
        diagonal[j] = total
    return diagonal


@kernel
def combine(columns: PackedColumns, x: Array, n: int) -> Array:
    """Return Ax, where A has n rows, reading only the columns at which x is not zero."""
    product = np.zeros(n)
    for j in np.flatnonzero(x):
        values, rows = column(columns, j)
        factor = x[j]
        for k in range(len(values)):
            product[row_of(rows, k)] += factor * values[k]
    return product
