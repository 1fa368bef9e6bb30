"""Form and factorise dense symmetric matrices that are sums of weighted Gram matrices BᵀWB, with W diagonal.

Only the lower triangle of such a matrix is computed. It must be stored by columns, as `diagonal_matrix` makes it.
"""

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.meter import active_meter
from optrun.solvers import kernels
from optrun.solvers.core import NoProgress
from optrun.solvers.tuned import work

_ENTRIES_PER_BLOCK = 2**18  # so that a scaled copy of a block of rows stays in the processor's cache
_MIN_ROWS_PER_BLOCK = 256
_REGULARISATIONS = EPSILON * 10.0 ** np.arange(1, 20, 2)  # the relative increases of the diagonal to try in turn


class WeightedGram:
    """This holds a dense or sparse matrix B, and adds Bᵀ diag(weights) B to other matrices."""

    def __init__(self, B: Matrix) -> None:
        self.B = B
        self.sparse_rows = kernels.columns.pack(B.T) if scipy.sparse.issparse(B) else None

    def add_to(self, N: Array, weights: Array) -> None:
        """Add the product to the lower triangle of N, in place. The weights must not be negative."""
        used_rows = np.flatnonzero(weights)
        if len(used_rows) == 0:
            return
        fraction = len(used_rows) / len(weights)
        active_meter().charge(work=fraction * work.of_gram_matrix(self.B), product=fraction * len(N))
        if self.sparse_rows is not None:
            kernels.quadratic.add_sparse_gram(self.sparse_rows, weights, N.T)
            return
        roots = np.sqrt(weights)[:, None]
        block_size = max(_MIN_ROWS_PER_BLOCK, _ENTRIES_PER_BLOCK // len(N))
        for start in range(0, len(used_rows), block_size):
            rows = slice(start, start + block_size) if fraction == 1 else used_rows[start : start + block_size]
            add_square(N, (self.B[rows] * roots[rows]).T, 1.0)


def add_square(N: Array, B: Array, sign: float) -> None:
    """Add sign·BBᵀ to the lower triangle of N, in place and without copying B."""
    is_transposed = not B.flags.f_contiguous
    by_columns = B.T if is_transposed else B
    scipy.linalg.blas.dsyrk(sign, by_columns, 1.0, N, trans=is_transposed, lower=True, overwrite_c=True)


def diagonal_matrix(diagonal: Array) -> Array:
    """Return a dense matrix with this diagonal, stored by columns."""
    N = np.zeros((len(diagonal), len(diagonal)), order="F")
    np.fill_diagonal(N, diagonal)
    return N


def regularised_cholesky(N: Array) -> Array:
    """Return the lower Cholesky factor of a positive semidefinite N, whose diagonal is enlarged until one exists."""
    diagonal = N.diagonal().copy()
    for regularisation in _REGULARISATIONS:
        active_meter().charge(work=work.of_cholesky(len(N)))
        np.fill_diagonal(N, diagonal + regularisation * np.abs(diagonal))
        factor, failure = scipy.linalg.lapack.dpotrf(N, lower=True, clean=False)
        if not failure:
            return factor
    raise NoProgress("the Newton system is singular")


def regularised_banded_cholesky(diagonals: Array) -> Array:
    """Do as `regularised_cholesky` for a banded matrix. Row k of `diagonals` holds its k-th subdiagonal."""
    main_diagonal = diagonals[0].copy()
    for regularisation in _REGULARISATIONS:
        diagonals[0] = main_diagonal * (1 + regularisation)
        factor, failure = scipy.linalg.lapack.dpbtrf(diagonals, lower=True)
        if not failure:
            return factor
    raise NoProgress("the Newton system is singular")
