"""Linear algebra that several terms share."""

import itertools
from collections.abc import Callable
from contextvars import ContextVar

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix, Shape, norm
from optrun.problems.meter import not_counted

_LANCZOS_STEPS = 100
_LANCZOS_RESIDUAL = 2e-3
_LANCZOS_MARGIN = 1.01
_ENTRIES_AT_ONCE = 2**18

skipping_zeros = ContextVar("skipping_zeros", default=False)
"""For solver=auto, and so for references. Other runs sum whole products, as the textbook does."""


def times(A: Matrix, x: Array) -> Array:
    if skipping_zeros.get() and A.size > 200_000 and x.ndim == 1 and 6 * len(used := np.flatnonzero(x)) < x.size:
        pieces = np.array_split(used, 1 + len(used) * (A.size // x.size) // 2**16)  # that stay in the cache
        return sum((A[:, some] @ x[some] for some in pieces), np.zeros(A.shape[0]))
    return A @ x


def largest_eigenvalue(apply: Callable[[Array], Array], shape: Shape) -> float:
    """An upper estimate of λ_max of a positive semidefinite map, from products alone.

    Lanczos approaches λ_max from below, and a step of 1/L with too small an L voids the theorems. So the
    residual and a margin are added, unless the Krylov space is exhausted and the value is exact.
    """
    size = int(np.prod(shape))
    basis = np.empty((min(size, _LANCZOS_STEPS), size)) if size <= _LANCZOS_STEPS else None
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= norm(vector)
    previous, beta = np.zeros(size), 0.0
    alphas: list[float] = []
    betas: list[float] = []
    for step in range(min(size, _LANCZOS_STEPS)):
        with not_counted():  # no solver is charged for estimating a norm, whichever operator it estimates
            image = apply(vector.reshape(shape)).ravel() - beta * previous
        alphas.append(float(vector @ image))
        image -= alphas[-1] * vector
        if basis is not None:  # a small map is worth the exact answer, which needs an orthogonal basis
            basis[step] = vector
            image -= (basis[: step + 1] @ image) @ basis[: step + 1]
        beta = norm(image)
        exhausted = beta <= 1e-13 * max(alphas) or step == size - 1
        if exhausted or (basis is None and step >= 9 and step % 3 == 0):
            values, vectors = scipy.linalg.eigh_tridiagonal(alphas, betas)
            ritz, residual = float(values[-1]), beta * abs(float(vectors[-1, -1]))
            if exhausted:
                return ritz * (1 + 1e-12)
            if residual <= _LANCZOS_RESIDUAL * ritz:
                break
        betas.append(beta)
        previous, vector = vector, image / beta
    return max(_LANCZOS_MARGIN * ritz, ritz + 2 * residual)


def squared_spectral_norm(matrix: Matrix) -> float:
    """An upper estimate of λ_max(AᵀA)."""
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    transposed = tall.T
    return largest_eigenvalue(lambda v: transposed @ (tall @ v), (tall.shape[1],))


def smallest_eigenvalue(symmetric: Array) -> float:
    """A lower bound on λ_min of a positive semidefinite matrix: zero if rounding could explain it."""
    values = scipy.linalg.eigvalsh(symmetric)
    return max(0.0, float(values[0] - 4 * len(values) * EPSILON * values[-1]))


def by_columns(matrix: Matrix) -> Matrix:
    """The matrix in the layout that all solvers expect: float64, with contiguous columns."""
    if not scipy.sparse.issparse(matrix):
        return np.asfortranarray(matrix, dtype=float)
    matrix = scipy.sparse.csc_array(matrix, dtype=float)
    matrix.sum_duplicates()
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def symmetric_part(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.T)


def map_eigenvalues(function: Callable[[Array], Array], matrix: Array) -> Array:
    """Apply a function to the eigenvalues of a matrix's symmetric part."""
    values, vectors = np.linalg.eigh(symmetric_part(matrix))
    return symmetric_part((vectors * function(values)) @ vectors.T)


def cholesky(matrix: Array) -> Array | None:
    """The lower Cholesky factor of a symmetric matrix, or None if it is not positive definite."""
    factor, failure = scipy.linalg.lapack.dpotrf(matrix.T, lower=True)
    return None if failure or not np.isfinite(factor.diagonal()).all() else factor


def solve_with(factor: Array, right: Array) -> Array:
    """M⁻¹·right, from the Cholesky factor of M."""
    return scipy.linalg.lapack.dpotrs(factor, right, lower=True)[0]


def positive_root(b: Array, c: Array | float) -> Array:
    """The root z ≥ 0 of z² − bz − c with c ≥ 0, in the form that does not cancel."""
    larger = (np.abs(b) + np.sqrt(b * b + 4 * c)) / 2
    return np.where(b >= 0, larger, c / np.maximum(larger, 1e-300))


def column_blocks(A: Matrix) -> list[slice]:
    """Runs of columns with a modest number of entries each. A sparse matrix must be stored by columns."""
    entries_before = A.indptr if scipy.sparse.issparse(A) else A.shape[0] * np.arange(A.shape[1] + 1)
    starts = np.unique(entries_before[:-1] // _ENTRIES_AT_ONCE, return_index=True)[1].tolist()
    return [slice(start, end) for start, end in itertools.pairwise([*starts, A.shape[1]])]


def squared_row_norms(A: Matrix, units: Array | None = None) -> Array:
    """Of A, or of A with each column multiplied by its unit."""
    if scipy.sparse.issparse(A):
        weights = np.ones(A.shape[1]) if units is None else units**2
        return type(A)((A.data**2, A.indices, A.indptr), A.shape) @ weights
    return np.einsum("ij,ij->i", A, A) if units is None else np.einsum("ij,ij,j->i", A, A, units**2)
