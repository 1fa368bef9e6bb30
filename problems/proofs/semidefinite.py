"""Decide whether a symmetric matrix P is positive semidefinite, and prove it where that is affordable.

There are three outcomes. P is proved positive semidefinite in exact arithmetic; or P has a negative eigenvalue that
rounding does not explain; or neither is established, as for most singular matrices.

Eigenvalues are those of S = DPD, where the diagonal matrix D brings the diagonal of S near 1. S and P have the same
numbers of positive and negative eigenvalues, but in S a large variable cannot hide the negative curvature of a small
one.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix, norm
from optrun.problems.linalg import dense
from optrun.problems.proofs.intervals import TINY, enclose
from optrun.problems.proofs.verified import gamma, greatest_eigenvalue

_ROUNDING = 1e-12  # an eigenvalue above −_ROUNDING·‖S‖ may be due to rounding errors in the entries
_MAX_ROWS_MADE_DENSE = 500
_LANCZOS_STEPS = 200
_MAX_ENVELOPE_WORK = 2e10  # a sparse matrix is factorised only if `_factorisation_work` is at most this
_MAX_RESIDUAL_WORK = 3e8  # a sparse factor is verified only if that takes at most this many multiplications
_SHIFT_FRACTIONS = (0.5, 1e-3)  # the fractions of the estimated least eigenvalue that are tried as lower bounds
_GREATEST_EXPONENT = 200  # of the powers of two in D, so that scaling does not overflow


class NotSemidefinite(Exception):
    """The matrix has a negative eigenvalue. The message completes the sentence "It is not semidefinite: …"."""


def diagonal_lower_bound(P: Matrix) -> Array | None:
    """Return a vector m ≥ 0 for which P − diag(m) is proved positive semidefinite, or None if no proof is found.

    Args:
        P: A dense or CSC matrix that is exactly symmetric.

    Raises:
        NotSemidefinite: If P has a negative eigenvalue that rounding does not explain.
    """
    margins = _dominance_margins(P)
    if margins.min() > 0:
        return margins
    is_dominant = margins.min() == 0
    used = np.flatnonzero(abs(P).sum(axis=0))  # a zero row and column does not affect the other eigenvalues
    if is_dominant and len(used) < len(margins):
        return margins

    block = P if len(used) == len(margins) else P[:, used][used]
    exponents = np.clip(np.frexp(np.abs(block.diagonal()))[1] // 2, -_GREATEST_EXPONENT, _GREATEST_EXPONENT)
    scales = np.ldexp(1.0, -exponents)  # multiplying by powers of two is exact
    D = scipy.sparse.diags_array(scales)
    S = D @ block @ D
    if scipy.sparse.issparse(S) and len(used) > _MAX_ROWS_MADE_DENSE:
        least = _sparse_eigenvalue_bound(S.tocsc())
    else:
        least = _dense_eigenvalue_bound(dense(S), dense(block))
    if not least > 0:
        return margins if is_dominant else None
    bound = np.zeros(len(margins))
    bound[used] = least / scales**2
    return bound


def require_no_negative_curvature(apply: Callable[[Array], Array], size: int) -> None:
    """Raise NotSemidefinite if Lanczos's method finds a negative eigenvalue of a symmetric operator on vectors."""
    least, greatest = _extreme_ritz_values(apply, size)
    if least < -_ROUNDING * max(-least, greatest):
        raise NotSemidefinite(f"it has an eigenvalue of {least:.3g} or less")


def _dominance_margins(P: Matrix) -> Array:
    """Return a lower bound on Pⱼⱼ − Σᵢ≠ⱼ |Pᵢⱼ| for each j.

    Unless some margin is clearly negative, a bound is negative only if the exact margin is.
    """
    diagonal, magnitudes = P.diagonal(), abs(P)
    totals = np.asarray(magnitudes.sum(axis=0)).ravel()
    errors = gamma(len(diagonal)) * totals
    margins = 2 * diagonal - totals - errors
    if (margins < -2 * errors).any():
        return margins
    # The Laplacian of a graph has margins of exactly zero. `fsum` rounds only its result, and so keeps the sign.
    is_sparse = scipy.sparse.issparse(P)
    for j in np.flatnonzero(margins < 0).tolist():
        column = magnitudes.data[P.indptr[j] : P.indptr[j + 1]] if is_sparse else magnitudes[:, j]
        margins[j] = -math.fsum([-2 * diagonal[j], *column.tolist()]) * (1 - 2 * EPSILON)
    return margins


def _dense_eigenvalue_bound(S: Array, P: Array) -> float:
    """Return a proved lower bound on the least eigenvalue of S, the scaled form of P, or raise NotSemidefinite."""
    bound = -greatest_eigenvalue(enclose(-S))
    if bound > 0:
        return bound
    scaled = np.linalg.eigvalsh(S)
    if scaled[0] >= -_ROUNDING * scaled[-1]:
        return bound
    unscaled = np.linalg.eigvalsh(P)
    if unscaled[0] < -_ROUNDING * unscaled[-1]:
        raise NotSemidefinite(f"it has the eigenvalue {unscaled[0]:.3g}")
    raise NotSemidefinite(f"with its diagonal scaled to about 1, it has the eigenvalue {scaled[0]:.3g}")


def _sparse_eigenvalue_bound(S: Matrix) -> float:
    """Return a proved lower bound on the least eigenvalue of S, which may be −∞, or raise NotSemidefinite."""
    estimate, greatest = _extreme_ritz_values(S.dot, S.shape[0])
    tolerance = _ROUNDING * greatest
    least = min(estimate, S.diagonal().min())  # both are Rayleigh quotients
    if least < -tolerance:
        raise NotSemidefinite(f"with its diagonal scaled to about 1, it has an eigenvalue of {least:.3g} or less")
    if _factorisation_work(S) > _MAX_ENVELOPE_WORK:
        return -math.inf
    identity = scipy.sparse.eye_array(S.shape[0], format="csc")
    if estimate > tolerance:
        for fraction in _SHIFT_FRACTIONS:
            shift = fraction * estimate
            shifted = S - shift * identity
            factor = _sparse_cholesky(shifted)
            if factor is not None:
                return (shift - _residual_norm(shifted, factor)) * (1 - 2 * EPSILON)
    if _sparse_cholesky(S + tolerance * identity) is None:
        raise NotSemidefinite(f"with its diagonal scaled to about 1, it has an eigenvalue below {-tolerance:.3g}")
    return -math.inf


def _factorisation_work(S: Matrix) -> float:
    """Return the multiplications of a Cholesky factorisation in the reverse Cuthill–McKee order, as an estimate."""
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(S, symmetric_mode=True)
    permuted = S[:, order][order].tocsc()
    first_rows = np.minimum.reduceat(permuted.indices, permuted.indptr[:-1])
    widths = np.maximum(np.arange(len(order)) - first_rows, 0).astype(float)
    return float(widths @ widths)


def _sparse_cholesky(M: Matrix) -> Matrix | None:
    """Return a sparse G with GGᵀ ≈ M, or None if elimination meets a pivot that is not positive."""
    try:
        lu = scipy.sparse.linalg.splu(M, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # the matrix is exactly singular
        return None
    pivots = lu.U.diagonal()
    if not (np.array_equal(lu.perm_r, lu.perm_c) and (pivots > 0).all()):
        return None
    return scipy.sparse.csc_array(lu.L @ scipy.sparse.diags_array(np.sqrt(pivots)))[lu.perm_r]


def _residual_norm(M: Matrix, G: Matrix) -> float:
    """Return an upper bound on ‖M − GGᵀ‖₂, allowing for a rounding error in each entry of M, or ∞ if too expensive."""
    column_lengths = np.diff(G.indptr).astype(float)
    if column_lengths @ column_lengths > _MAX_RESIDUAL_WORK:
        return math.inf
    size = M.shape[0]
    longest_row = int(np.bincount(G.indices).max())
    magnitudes = abs(G) @ abs(G).sum(axis=0) + abs(M).sum(axis=1)
    row_sums = abs(M - G @ G.T).sum(axis=1) + gamma(longest_row) * magnitudes + TINY * size * longest_row
    return float(row_sums.max() * (1 + gamma(2 * size)))  # the ∞-norm of a symmetric matrix bounds its 2-norm


def _extreme_ritz_values(apply: Callable[[Array], Array], size: int) -> tuple[float, float]:
    """Return Lanczos's estimates of the least and the greatest eigenvalue, which lie between the true ones."""
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= norm(vector)
    previous = np.zeros(size)
    diagonal: list[float] = []
    off_diagonal = [0.0]
    for _ in range(min(size, _LANCZOS_STEPS)):
        product = apply(vector)
        residual = product - off_diagonal[-1] * previous
        diagonal.append(float(vector @ residual))
        residual -= diagonal[-1] * vector
        off_diagonal.append(norm(residual))
        if off_diagonal[-1] <= _ROUNDING * norm(product):  # the Krylov subspace is invariant
            break
        previous, vector = vector, residual / off_diagonal[-1]
    values = scipy.linalg.eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1])
    return float(values[0]), float(values[-1])
