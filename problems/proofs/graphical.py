"""The lower bound for the graphical lasso."""

import math

import numpy as np

from optrun.problems.core import EPSILON, Array
from optrun.problems.linalg import cholesky
from optrun.problems.proofs.intervals import enclose, lower
from optrun.problems.proofs.verified import gamma

_FAR = 1e-4


def graphical_lasso_bound(S: Array, weights: Array, theta: Array, inverse: Array, definite: Array | None) -> float:
    """log det M + p, for any M ≻ 0 with M ⪯ W for some W with |W − S| ≤ ρ entry by entry.

    M is LLᵀ for a computed Cholesky factor L, so its determinant is known exactly. It differs from the matrix
    that was factorised by at most γ√(WᵢᵢWⱼⱼ), and that matrix is kept so far inside the box. Where ρ leaves no
    room for that, its diagonal is lowered until it dominates the error.

    On the support of Θ the optimal W lies on the edge of the box, and is put there: merely clipping Θ⁻¹
    loses a term of first order in the error. Far from the optimum clipping can be the better of the two.
    `inverse` is Θ⁻¹. For an indefinite S, `definite` is some W ≻ 0 in the box.
    """
    p = len(S)
    diagonal = S.diagonal() + weights.diagonal()
    roots = np.sqrt(diagonal)
    room = weights * (1 - 2 * EPSILON) - gamma(p) * np.outer(roots, roots)
    uncovered = np.minimum(room, 0)
    np.fill_diagonal(uncovered, 0)
    diagonal = diagonal * (1 - gamma(p)) + (1 + gamma(p)) * roots * (uncovered @ (1 / roots))
    del uncovered
    np.maximum(room, 0, out=room)

    def dual_objective(offset: Array) -> float:
        W = S + np.clip(offset, -room, room)
        np.fill_diagonal(W, diagonal)
        factor = cholesky(W)
        return -math.inf if factor is None else lower(2 * enclose(np.log(enclose(factor.diagonal()))).sum() + p)

    offset = inverse - S
    on_edge = np.where(theta != 0, np.copysign(weights, theta), offset)  # only one triangle is read
    best = dual_objective(on_edge)
    if best == -math.inf or np.abs(on_edge - offset).max() > _FAR * diagonal.min():
        best = max(best, dual_objective(offset))
    if best > -math.inf:
        return best
    return dual_objective((feasible_covariance(S, weights) if definite is None else definite) - S)


def feasible_covariance(S: Array, weights: Array) -> Array:
    """A dual point that is positive definite whenever S is semidefinite and any dual point is."""
    if weights.diagonal().all():
        return S + np.diag(weights.diagonal())
    sizes = np.abs(S - np.diag(S.diagonal()))
    shrink = float(np.min(weights[sizes > 0] / sizes[sizes > 0], initial=1.0))
    return (1 - shrink) * S + shrink * np.diag(S.diagonal())
