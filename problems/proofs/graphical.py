"""Prove a lower bound on the optimal value of the graphical lasso, min tr(SΘ) − log det Θ + Σᵢⱼ ρᵢⱼ|Θᵢⱼ|.

S is a p × p covariance matrix. The dual problem is to maximise log det W + p over the positive definite W in the box
|Wᵢⱼ − Sᵢⱼ| ≤ ρᵢⱼ. So log det M + p is a lower bound for every positive definite M with M ⪯ W for some W in the box.
"""

import math

import numpy as np

from optrun.problems.core import EPSILON, Array
from optrun.problems.linalg import cholesky
from optrun.problems.proofs.intervals import enclose, lower
from optrun.problems.proofs.verified import gamma

_FAR_FROM_OPTIMUM = 1e-4  # both candidates for W are tried if an entry differs by more than this times minᵢ Wᵢᵢ


def graphical_lasso_bound(S: Array, weights: Array, theta: Array, inverse: Array, fallback: Array | None) -> float:
    """Return a lower bound on the optimal value, from an approximate solution Θ.

    At the optimum W = Θ⁻¹, and Wᵢⱼ = Sᵢⱼ + ρᵢⱼ·sign(Θᵢⱼ) wherever Θᵢⱼ ≠ 0. The first candidate for W imposes the second
    equation exactly, which makes the error of the bound quadratic in the error of Θ. The second candidate is Θ⁻¹
    clipped to the box, which can be better far from the optimum.

    Args:
        S: The covariance matrix.
        weights: The matrix ρ.
        theta: The approximate solution Θ.
        inverse: Θ⁻¹.
        fallback: A positive definite matrix in the box, for use if neither candidate is positive definite. If it is
            None, `feasible_covariance` provides one, which may fail if S is indefinite.
    """
    diagonal, half_widths = _box_with_room_for_rounding(S, weights)

    def dual_objective(offset: Array) -> float:
        # M is LLᵀ for the computed Cholesky factor L of W, so the diagonal of L gives det M exactly.
        W = S + np.clip(offset, -half_widths, half_widths)
        np.fill_diagonal(W, diagonal)
        L = cholesky(W)
        if L is None:
            return -math.inf
        return lower(2 * enclose(np.log(enclose(L.diagonal()))).sum() + len(S))

    offset = inverse - S
    offset_on_boundary = np.where(theta != 0, np.copysign(weights, theta), offset)
    best = dual_objective(offset_on_boundary)
    if best == -math.inf or np.abs(offset_on_boundary - offset).max() > _FAR_FROM_OPTIMUM * diagonal.min():
        best = max(best, dual_objective(offset))
    if best > -math.inf:
        return best
    if fallback is None:
        fallback = feasible_covariance(S, weights)
    return dual_objective(fallback - S)


def _box_with_room_for_rounding(S: Array, weights: Array) -> tuple[Array, Array]:
    """Return the diagonal of W and the bounds on |Wᵢⱼ − Sᵢⱼ| that allow for the error of a Cholesky factorisation.

    The computed factor L satisfies |LLᵀ − W|ᵢⱼ ≤ γ√(WᵢᵢWⱼⱼ), with γ from `gamma`, so the box is narrowed by that much.
    Where ρᵢⱼ is less than that error, the diagonal is lowered instead, so that LLᵀ ⪯ W' for some W' in the box.
    """
    relative_error = gamma(len(S))
    diagonal = S.diagonal() + weights.diagonal()
    roots = np.sqrt(diagonal)
    half_widths = weights * (1 - 2 * EPSILON) - relative_error * np.outer(roots, roots)
    shortfall = np.minimum(half_widths, 0)
    np.fill_diagonal(shortfall, 0)
    diagonal = diagonal * (1 - relative_error) + (1 + relative_error) * roots * (shortfall @ (1 / roots))
    return diagonal, np.maximum(half_widths, 0, out=half_widths)


def feasible_covariance(S: Array, weights: Array) -> Array:
    """Return a matrix W in the box. For a semidefinite S it is positive definite, if any matrix in the box is."""
    if weights.diagonal().all():
        return S + np.diag(weights.diagonal())
    off_diagonal = np.abs(S - np.diag(S.diagonal()))
    is_nonzero = off_diagonal > 0
    shrinkage = float(np.min(weights[is_nonzero] / off_diagonal[is_nonzero], initial=1.0))
    return (1 - shrinkage) * S + shrinkage * np.diag(S.diagonal())
