"""Looking for a positive definite matrix near an indefinite one."""

import numpy as np

from optrun.problems.core import Array, dot
from optrun.problems.linalg import map_eigenvalues, symmetric_part

_MARGIN = 1e-3  # the least eigenvalue that is aimed at, for a unit diagonal
_STEPS = 150


def definite_within(S: Array, weights: Array) -> tuple[Array | None, Array]:
    """A W ≻ 0 with |W − S| ≤ weights, by accelerated projections between that box and the cone; or else None.

    Also a Z ⪰ 0, which shows that weights with Σ weights·|Z| ≤ −tr(SZ) have no such W.
    """
    scales = np.outer(*[np.sqrt(np.maximum(S.diagonal() + weights.diagonal(), 1e-12 * np.abs(S).max()))] * 2)
    low, high = (S - weights) / scales, (S + weights) / scales
    np.fill_diagonal(low, high.diagonal())
    W = ahead = np.clip(0, low, high)
    for k in range(_STEPS):
        lack = symmetric_part(map_eigenvalues(lambda values: np.maximum(_MARGIN - values, 0), ahead))
        previous, W = W, np.clip(ahead + lack, low, high)
        ahead = W + k / (k + 3) * (W - previous)
        if k % 5 == 0 and np.linalg.eigvalsh(W)[0] > _MARGIN / 10:
            return np.clip(W * scales, S - weights, S + weights), lack / scales
    return None, lack / scales


def least_weight(S: Array, pattern: Array, failed: float) -> float:
    """A ρ, a little above the least, for which some W ≻ 0 lies within ρ·pattern of S."""
    rho, ample = failed, float(np.abs(S).max())
    while rho < ample and (found := definite_within(S, rho * pattern))[0] is None:
        rho = float(f"{1.1 * max(rho, 1e-6 * ample, -dot(S, found[1]) / (dot(pattern, np.abs(found[1])) or 1)):.2g}")
    return rho
