"""Dense symmetric systems that are sums of weighted Gram matrices. Only their lower triangles are kept."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.meter import active_meter
from optrun.solvers import kernels
from optrun.solvers.core import NoProgress
from optrun.solvers.tuned import work

_ENTRIES_AT_ONCE = 2**18  # of a scaled copy, so that it stays in the cache
_BUMPS = EPSILON * 10.0 ** np.arange(1, 20, 2)  # of the diagonal, until rounding no longer breaks the factorisation


class WeightedGram:
    """Adds Bᵀ diag(weights) B to the lower triangle of a matrix."""

    def __init__(self, B: Matrix) -> None:
        self.B: Any = B
        self.rows = kernels.columns.pack(B.T) if scipy.sparse.issparse(B) else None

    def add_to(self, N: Array, weights: Array) -> None:
        if not len(used := np.flatnonzero(weights)):
            return
        share = len(used) / len(weights)
        active_meter().charge(work=share * work.of_gram_matrix(self.B), product=share * len(N))
        if self.rows:
            kernels.quadratic.add_sparse_gram(self.rows, weights, N.T)
            return
        roots, batch = np.sqrt(weights)[:, None], max(256, _ENTRIES_AT_ONCE // len(N))
        for start in range(0, len(used), batch):
            rows = slice(start, start + batch) if share == 1 else used[start : start + batch]
            add_square(N, (self.B[rows] * roots[rows]).T, 1.0)


def add_square(N: Array, B: Array, sign: float) -> None:
    """N += sign·BBᵀ, on the lower triangle and with no copy."""
    given, is_transposed = (B, False) if B.flags.f_contiguous else (B.T, True)
    scipy.linalg.blas.dsyrk(sign, given, 1.0, N, trans=is_transposed, lower=True, overwrite_c=True)


def with_diagonal(diagonal: Array) -> Array:
    N = np.zeros((len(diagonal), len(diagonal)), order="F")
    np.fill_diagonal(N, diagonal)
    return N


def regularised_cholesky(N: Array) -> Array:
    diagonal = N.diagonal().copy()
    for bump in _BUMPS:
        active_meter().charge(work=work.of_cholesky(len(N)))
        np.fill_diagonal(N, diagonal + bump * np.abs(diagonal))
        factor, failure = scipy.linalg.lapack.dpotrf(N, lower=True, clean=False)
        if not failure:
            return factor
    raise NoProgress("Newton's system is singular")


def regularised_banded_cholesky(diagonals: Array) -> Array:
    """Of a matrix that is given by its main diagonal and those below it, each in a row."""
    main = diagonals[0].copy()
    for bump in _BUMPS:
        diagonals[0] = main * (1 + bump)
        factor, failure = scipy.linalg.lapack.dpbtrf(diagonals, lower=True)
        if not failure:
            return factor
    raise NoProgress("Newton's system is singular")
