"""These penalties act on each entry of x. They are differentiable at zero, and so do not make x sparse.

Beside its value and its prox, a regulariser has the methods of its capabilities, which `capabilities/proximal.py`
documents.
"""

from dataclasses import dataclass

import numpy as np

from optrun.problems.conic import Conic, PiecewiseLinearQuadratic
from optrun.problems.core import EPSILON, Array, InputError, Shape
from optrun.problems.proofs.conjugates import Dual
from optrun.problems.proofs.intervals import Numbers, enclose, upper
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term

_MAX_NEWTON_STEPS = 100
_NEWTON_TOLERANCE = 1e-2 * EPSILON**0.5  # convergence is quadratic, so a step this short leaves only rounding error


@dataclass(frozen=True)
class Power(Term):
    """This is the penalty g(x) = ρ Σⱼ |xⱼ|ᵖ.

    Args:
        rho: The weight ρ.
        power: The exponent p, which must be above 1.

    Example:
        >>> problems.Power(0.5, 2.0).prox(np.array([4.0, 2.0]), 1.0)
        array([2., 1.])
    """

    rho: float
    power: float
    accepts_diagonal_step = True  # the step t of `prox` may be an array, with a step for each entry

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho")
        if not self.power > 1:
            raise InputError(f"Power needs a power above 1, not {self.power}. For the power 1, use L1.")

    def value(self, x: Array) -> float:
        return self.rho * float((np.abs(x) ** self.power).sum())

    def prox(self, v: Array, t: Array | float) -> Array:
        """Solve s + c·sᵖ⁻¹ = |vⱼ| for the magnitude s of each entry of the result, where c = tρp.

        As a function of u = log s, the left side is convex and increasing for every p. Newton's method in u, started
        above the root, therefore converges without a line search.
        """
        is_nonzero = v != 0
        magnitudes = np.abs(v[is_nonzero])
        steps = t[is_nonzero] if isinstance(t, np.ndarray) else t
        log_c = np.log(steps * self.rho * self.power)
        exponent = self.power - 1
        u = np.minimum(np.log(magnitudes), (np.log(magnitudes) - log_c) / exponent)
        for _ in range(_MAX_NEWTON_STEPS):
            linear_term, power_term = np.exp(u), np.exp(log_c + exponent * u)
            newton_step = (linear_term + power_term - magnitudes) / (linear_term + exponent * power_term)
            u -= newton_step
            if np.all(newton_step <= _NEWTON_TOLERANCE):
                break
        z = np.zeros_like(v)
        z[is_nonzero] = np.exp(u)
        return np.copysign(z, v)

    def prox_derivative(self, v: Array, t: float) -> Array:
        with np.errstate(divide="ignore"):
            curvatures = self.rho * self.power * (self.power - 1) * np.abs(self.prox(v, t)) ** (self.power - 2)
        return np.diag(1 / (1 + t * curvatures))

    def subgradient(self, x: Array) -> Array:
        return self.rho * self.power * np.sign(x) * np.abs(x) ** (self.power - 1)

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate. For ρ = 0 it is finite only at u = 0."""
        return Dual(self.conjugate, self.gauge) if self.rho > 0 else Dual(low=0.0, high=0.0)

    def gauge(self, u: Numbers) -> float:
        return 0.0  # for ρ > 0, the conjugate is finite everywhere

    def conjugate(self, u: Numbers) -> float:
        p, u = enclose(self.power), enclose(u)
        with np.errstate(over="ignore", invalid="ignore"):
            return upper(self.rho * (p - 1) * ((abs(u) / (self.rho * p)) ** (p / (p - 1))).sum())


@dataclass(frozen=True)
class Huber(Term):
    """This is the Huber penalty g(x) = ρ Σⱼ h(xⱼ), where h(s) = s²/(2δ) for |s| ≤ δ, and |s| − δ/2 otherwise.

    Args:
        rho: The weight ρ.
        delta: The half-width δ of the interval on which h is quadratic.

    Example:
        >>> problems.Huber(1.0, 1.0).prox(np.array([4.0, 1.0]), 1.0)
        array([3. , 0.5])
    """

    rho: float
    delta: float
    accepts_diagonal_step = True

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho")
        if not self.delta > 0:
            raise InputError(f"Huber needs a delta above 0, not {self.delta}. For delta = 0, use L1.")

    def value(self, x: Array) -> float:
        clipped = np.minimum(np.abs(x), self.delta)
        return self.rho * float((clipped**2 / (2 * self.delta) + np.abs(x) - clipped).sum())

    def prox(self, v: Array, t: float) -> Array:
        threshold = t * self.rho
        return v - threshold * np.clip(v / (self.delta + threshold), -1, 1)

    def subgradient(self, x: Array) -> Array:
        return self.rho * np.clip(x / self.delta, -1, 1)

    def conic_form(self, shape: Shape) -> list[Conic]:
        if self.rho == 0:
            return []
        return [PiecewiseLinearQuadratic(low=-self.rho, high=self.rho, dual_curvature=self.delta / self.rho)]

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate. For ρ = 0 it is finite only at u = 0."""
        return Dual(self.conjugate, self.gauge) if self.rho > 0 else Dual(low=0.0, high=0.0)

    def gauge(self, u: Numbers) -> float:
        return upper(abs(u).max() / self.rho)

    def conjugate(self, u: Numbers) -> float:
        return upper(self.delta * (u * u).sum() / (2 * self.rho))
