"""A problem of your own: sparse regression that a few wild samples cannot spoil."""

from dataclasses import dataclass

import numpy as np

from optrun.problems import L1, Problem


@dataclass
class HuberLoss:
    """Σ h(aᵢᵀx − bᵢ), where h is r²/2 up to |r| = 1 and |r| − 1/2 beyond."""

    A: np.ndarray
    b: np.ndarray

    def value(self, x: np.ndarray) -> float:
        residual = self.A @ x - self.b
        slope = np.clip(residual, -1, 1)
        return float(slope @ (residual - slope / 2))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.A.T @ np.clip(self.A @ x - self.b, -1, 1)

    def lipschitz(self) -> float:
        return float(np.linalg.norm(self.A, 2) ** 2)


def robust_lasso(seed: int, n: int, p: int, rho: float) -> Problem:
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, p))
    b = A[:, :5].sum(axis=1) + 0.1 * rng.standard_cauchy(n)

    def lower_bound(x: np.ndarray) -> float:
        """The dual objective bᵀθ − ½‖θ‖², at a θ with |θ| ≤ 1 and ‖Aᵀθ‖∞ ≤ ρ."""
        theta = np.clip(b - A @ x, -1, 1)
        theta /= max(1, np.abs(A.T @ theta).max() / rho)
        return float(b @ theta - theta @ theta / 2)

    return Problem(HuberLoss(A, b), L1(rho), x0=np.zeros(p), lower_bound=lower_bound)
