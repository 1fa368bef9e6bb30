"""This module holds the linear algebra that several losses and solvers use."""

import itertools
from collections.abc import Callable
from contextvars import ContextVar

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix, Shape, norm
from optrun.problems.meter import not_counted

_LANCZOS_STEPS = 100
_LANCZOS_RESIDUAL = 2e-3  # the method stops once ‖Mv − λv‖ ≤ this·λ, for its estimated eigenpair (λ, v) of M
_LANCZOS_MARGIN = 1.01  # unless the Krylov subspace is invariant, the estimate grows by at least this factor
_FIRST_TESTED_STEP, _STEPS_BETWEEN_TESTS = 9, 3  # these say when Lanczos's method tests its residual
_BREAKDOWN = 1e-13  # a smaller relative residual means that the Krylov subspace is invariant
_ENTRIES_PER_BLOCK = 2**18  # the approximate size of a block of `column_blocks`
_ENTRIES_IN_CACHE = 2**16  # `times` copies about this many entries of A at once, to stay in the processor cache
_MIN_ENTRIES_FOR_SKIPPING = 200_000  # `times` skips the zeros of x only if A has more entries than this
_SKIPPING_COST_RATIO = 6  # a column that is copied out of A costs this many times as much as one in a full product

skipping_zeros = ContextVar("skipping_zeros", default=False)
"""Whether products skip the zeros of x. Only solver=auto does, so the others are timed in their textbook form."""


def times(A: Matrix, x: Array) -> Array:
    """Return Ax. While `skipping_zeros` is set, a sparse x is multiplied by only the columns that it uses."""
    if not (skipping_zeros.get() and A.size > _MIN_ENTRIES_FOR_SKIPPING and x.ndim == 1):
        return A @ x
    support = np.flatnonzero(x)
    if _SKIPPING_COST_RATIO * len(support) >= x.size:
        return A @ x
    entries_per_column = A.size // x.size
    blocks = np.array_split(support, 1 + len(support) * entries_per_column // _ENTRIES_IN_CACHE)
    return sum((A[:, block] @ x[block] for block in blocks), np.zeros(A.shape[0]))


def largest_eigenvalue(apply: Callable[[Array], Array], shape: Shape) -> float:
    """Return an upper estimate of the largest eigenvalue of a positive semidefinite operator on arrays of this shape.

    Lanczos's method approaches that eigenvalue from below, but convergence theorems need a step size 1/L with L at
    least as large. Unless its estimate λ is exact, the result is therefore max(_LANCZOS_MARGIN·λ, λ + 2·residual).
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
            product = apply(vector.reshape(shape)).ravel() - beta * previous
        alphas.append(float(vector @ product))
        product -= alphas[-1] * vector
        if basis is not None:  # a small operator gets the exact value, which needs reorthogonalisation
            basis[step] = vector
            product -= (basis[: step + 1] @ product) @ basis[: step + 1]
        beta = norm(product)
        is_exact = beta <= _BREAKDOWN * max(alphas) or step == size - 1
        if is_exact or (basis is None and step >= _FIRST_TESTED_STEP and step % _STEPS_BETWEEN_TESTS == 0):
            values, vectors = scipy.linalg.eigh_tridiagonal(alphas, betas)
            ritz, residual = float(values[-1]), beta * abs(float(vectors[-1, -1]))
            if is_exact:
                return ritz * (1 + 1e-12)
            if residual <= _LANCZOS_RESIDUAL * ritz:
                break
        betas.append(beta)
        previous, vector = vector, product / beta
    return max(_LANCZOS_MARGIN * ritz, ritz + 2 * residual)


def squared_spectral_norm(matrix: Matrix) -> float:
    """Return an upper estimate of the largest eigenvalue of AᵀA, where A is the matrix."""
    tall = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    transposed = tall.T
    return largest_eigenvalue(lambda v: transposed @ (tall @ v), (tall.shape[1],))


def smallest_eigenvalue(symmetric: Array) -> float:
    """Return a lower bound on the least eigenvalue of a positive semidefinite matrix, allowing for rounding."""
    values = scipy.linalg.eigvalsh(symmetric)
    return max(0.0, float(values[0] - 4 * len(values) * EPSILON * values[-1]))


def by_columns(matrix: Matrix) -> Matrix:
    """Return the matrix in the layout that all solvers expect: float64, stored by columns, dense or CSC."""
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
    """Return the symmetric part of the matrix, with the function applied to its eigenvalues."""
    values, vectors = np.linalg.eigh(symmetric_part(matrix))
    return symmetric_part((vectors * function(values)) @ vectors.T)


def cholesky(matrix: Array) -> Array | None:
    """Return the lower Cholesky factor of a symmetric matrix, or None if it is not positive definite."""
    factor, failure = scipy.linalg.lapack.dpotrf(matrix.T, lower=True)
    return None if failure or not np.isfinite(factor.diagonal()).all() else factor


def solve_with(factor: Array, right: Array) -> Array:
    """Return M⁻¹·right, given the lower Cholesky factor of M."""
    return scipy.linalg.lapack.dpotrs(factor, right, lower=True)[0]


def positive_root(b: Array, c: Array | float) -> Array:
    """Return the root z ≥ 0 of z² − bz − c, for c ≥ 0, by a formula that avoids cancellation."""
    larger = (np.abs(b) + np.sqrt(b * b + 4 * c)) / 2
    return np.where(b >= 0, larger, c / np.maximum(larger, 1e-300))


def column_blocks(A: Matrix) -> list[slice]:
    """Divide the columns of a dense or CSC matrix into consecutive blocks with similar numbers of entries."""
    entries_before = A.indptr if scipy.sparse.issparse(A) else A.shape[0] * np.arange(A.shape[1] + 1)
    starts = np.unique(entries_before[:-1] // _ENTRIES_PER_BLOCK, return_index=True)[1].tolist()
    return [slice(start, end) for start, end in itertools.pairwise([*starts, A.shape[1]])]


def squared_row_norms(A: Matrix, scales: Array | None = None) -> Array:
    """Return the squared norm of each row of A, after multiplying each column by its scale, if scales are given."""
    if scipy.sparse.issparse(A):
        weights = np.ones(A.shape[1]) if scales is None else scales**2
        return type(A)((A.data**2, A.indices, A.indptr), A.shape) @ weights
    return np.einsum("ij,ij->i", A, A) if scales is None else np.einsum("ij,ij,j->i", A, A, scales**2)
