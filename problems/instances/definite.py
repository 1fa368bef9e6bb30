"""Find a positive definite matrix near an indefinite covariance matrix S.

The graphical lasso with the weights ρᵢⱼ has a minimiser if and only if some positive definite W has |Wᵢⱼ − Sᵢⱼ| ≤ ρᵢⱼ.
"""

import numpy as np

from optrun.problems.core import Array, dot
from optrun.problems.linalg import map_eigenvalues

_TARGET_EIGENVALUE = 1e-3  # the least eigenvalue that the search aims for, after scaling to a unit diagonal
_ACCEPTED_EIGENVALUE = _TARGET_EIGENVALUE / 10
_MAX_STEPS = 150
_STEPS_BETWEEN_TESTS = 5
_MIN_RELATIVE_DIAGONAL = 1e-12  # the scaling takes each diagonal entry to be at least this fraction of max |Sᵢⱼ|
_MIN_RELATIVE_RHO = 1e-6  # the search for ρ grows from at least this fraction of max |Sᵢⱼ|, even if ρ = 0 failed
_RHO_GROWTH = 1.1


def definite_within(S: Array, weights: Array) -> tuple[Array | None, Array]:
    """Search for a positive definite W in the box |W − S| ≤ weights, by accelerated alternating projections.

    Returns:
        W, or None if none was found; and a positive semidefinite matrix Z. If Z ≠ 0, it proves that no such W exists
        for any weights that satisfy Σᵢⱼ weightsᵢⱼ|Zᵢⱼ| ≤ −trace(SZ).
    """
    roots = np.sqrt(np.maximum(S.diagonal() + weights.diagonal(), _MIN_RELATIVE_DIAGONAL * np.abs(S).max()))
    scales = np.outer(roots, roots)
    low, high = (S - weights) / scales, (S + weights) / scales
    np.fill_diagonal(low, high.diagonal())  # a larger diagonal can only help
    W = extrapolated = np.clip(0, low, high)
    for k in range(_MAX_STEPS):
        # Adding Z projects onto the matrices whose eigenvalues are all at least the target.
        Z = map_eigenvalues(lambda eigenvalues: np.maximum(_TARGET_EIGENVALUE - eigenvalues, 0), extrapolated)
        previous, W = W, np.clip(extrapolated + Z, low, high)
        extrapolated = W + k / (k + 3) * (W - previous)
        if k % _STEPS_BETWEEN_TESTS == 0 and np.linalg.eigvalsh(W)[0] > _ACCEPTED_EIGENVALUE:
            return np.clip(W * scales, S - weights, S + weights), Z / scales
    return None, Z / scales


def least_sufficient_rho(S: Array, pattern: Array, failed_rho: float) -> float:
    """Return a ρ, slightly above the least, for which some positive definite W has |W − S| ≤ ρ·pattern.

    `pattern` is 1 for each penalised entry and 0 for the others. The search starts from `failed_rho`, which is known to
    be too small, and ends at the latest when ρ reaches max |Sᵢⱼ|. Each new ρ is rounded to two significant digits.
    """
    rho = failed_rho
    sufficient_rho = float(np.abs(S).max())
    while rho < sufficient_rho:
        W, Z = definite_within(S, rho * pattern)
        if W is not None:
            break
        necessary_rho = -dot(S, Z) / (dot(pattern, np.abs(Z)) or 1.0)
        rho = _RHO_GROWTH * max(rho, _MIN_RELATIVE_RHO * sufficient_rho, necessary_rho)
        rho = float(f"{rho:.2g}")
    return rho
