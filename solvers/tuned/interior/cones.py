"""The interior-point method's barrier for a sum of Euclidean norms of groups, as in the group lasso.

On each group of rows, the function is φ(z) = ρ‖z − c‖ = max { yᵀ(z − c) : ‖y‖ ≤ ρ }. The slack s = (ρ, y) and the
multiplier λ = (t, v) lie in the second-order cone { (u₀, u₁) : ‖u₁‖ ≤ u₀ }. The optimality conditions on the central
path are

    v = c − z,    s ∘ λ = (μ, 0),    where u ∘ w = (uᵀw, u₀w₁ + w₀u₁) is the Jordan product.

The second condition is linearised after the Nesterov–Todd scaling. This is the matrix S with Ss = S⁻¹λ, and its square
has the form η(2wwᵀ − J), where J = diag(1, −I) and wᵀJw = 1. The result is dλ + S²ds = τ. The predictor has τ = −λ.
The corrector has τ = −λ + Sq, where q solves (Ss) ∘ q = (μ, 0) − (S·ds) ∘ (S⁻¹dλ) with the predictor's ds and dλ.
Since ds = (0, dy), the Newton direction is

    dy = W·(dz + z − c + v + τ₁),    dv = −(dz + z − c + v),    dt = τ₀ − 2ηw₀·w₁ᵀdy,

where W = (I − 2w₁w₁ᵀ/(1 + 2‖w₁‖²))/η.

Nesterov and Todd, "Self-scaled barriers and interior-point methods for convex programming" (1997).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from optrun.problems.core import Array, dot
from optrun.solvers.tuned.interior.barrier import INACTIVE_RATIO, Barrier


class _ConeVector(NamedTuple):
    """A vector (u₀, u₁) for each group: `head` has u₀ for each group, and `tail` has u₁ with an entry for each row."""

    head: Array
    tail: Array

    def plus(self, step_size: float, direction: "_ConeVector") -> "_ConeVector":
        return _ConeVector(self.head + step_size * direction.head, self.tail + step_size * direction.tail)


@dataclass(eq=False)
class ConeBarrier(Barrier):
    """The barrier for the norms of groups that do not overlap.

    Args:
        rows: The rows of z on which the function acts.
        centre: c, with an entry for each row.
        radii: ρ, with an entry for each group.
        groups: The number of the group of each row, counted from 0.

    Attributes:
        low_rank: A vector with an entry for each row. On each group, W = diag(weights) − low_rank·low_rankᵀ.
    """

    rows: Array | slice
    centre: Array
    radii: Array
    groups: Array
    slack_direction: _ConeVector = field(init=False)
    multiplier_direction: _ConeVector = field(init=False)

    @property
    def n_pairs(self) -> int:
        return len(self.radii)

    @property
    def _slacks(self) -> _ConeVector:
        return _ConeVector(self.radii, self.y)

    def _group_sums(self, entries: Array) -> Array:
        return np.bincount(self.groups, entries, len(self.radii))

    def _lorentz_product(self, u: _ConeVector, w: _ConeVector) -> Array:
        """Return uᵀJw = u₀w₀ − u₁ᵀw₁ for each group."""
        return u.head * w.head - self._group_sums(u.tail * w.tail)

    def _times(self, factors: Array, u: _ConeVector) -> _ConeVector:
        """Return u with each group multiplied by its own factor."""
        return _ConeVector(factors * u.head, factors[self.groups] * u.tail)

    def _apply_scaling(self, u: _ConeVector, power: int) -> _ConeVector:
        """Return Su if `power` is +1, and S⁻¹u if it is −1."""
        w = self.w
        inner = power * self._group_sums(w.tail * u.tail)
        tail = u.tail + power * (u.head + inner / (1 + w.head))[self.groups] * w.tail
        return self._times(self.eta ** (power / 2), _ConeVector(w.head * u.head + inner, tail))

    def _apply_weights(self, v: Array) -> Array:
        """Return Wv."""
        return self.weights * v - self.low_rank * self._group_sums(self.low_rank * v)[self.groups]

    def _jordan_quotient(self, u: _ConeVector, divisor: _ConeVector) -> _ConeVector:
        """Return the q that solves divisor ∘ q = u."""
        head = self._lorentz_product(divisor, u) / self._lorentz_product(divisor, divisor)
        return _ConeVector(head, (u.tail - head[self.groups] * divisor.tail) / divisor.head[self.groups])

    def dual_scales(self, z: Array) -> Array:
        return (self.radii / np.sqrt(np.bincount(self.groups)))[self.groups]

    def displacement(self, z: Array) -> Array:
        return z - self.centre

    def start(self, z: Array, dual_scales: Array, mu: float) -> None:
        displacement = self.displacement(z)
        self.y = np.zeros(len(self.groups))
        self.multipliers = _ConeVector(np.sqrt(self._group_sums(displacement**2)) + mu / self.radii, -displacement)
        self.typical_ratios = mu / self.radii**2  # of λ to s

    def gap(self, step_size: float | None = None) -> float:
        y, multipliers = self.y, self.multipliers
        if step_size is not None:
            y = y + step_size * self.slack_direction.tail
            multipliers = multipliers.plus(step_size, self.multiplier_direction)
        return dot(self.radii, multipliers.head) + dot(y, multipliers.tail)

    def linearise(self, z: Array, regularisation: float) -> None:
        slack_norms = np.sqrt(self._lorentz_product(self._slacks, self._slacks))
        multiplier_norms = np.sqrt(self._lorentz_product(self.multipliers, self.multipliers))
        s = self._times(1 / slack_norms, self._slacks)
        m = self._times(1 / multiplier_norms, self.multipliers)
        # w is m + Js, normalised so that wᵀJw = 1.
        norms = np.sqrt(2 + 2 * (s.head * m.head + self._group_sums(s.tail * m.tail)))
        self.w = self._times(1 / norms, _ConeVector(m.head + s.head, m.tail - s.tail))
        self.eta = multiplier_norms / slack_norms
        self.scaled_slacks = self._apply_scaling(self._slacks, +1)

        self.weights = 1 / self.eta[self.groups]
        self.denominators = 1 + 2 * self._group_sums(self.w.tail**2)
        self.low_rank = self._times(np.sqrt(2 / self.eta / self.denominators), self.w).tail
        self.residual = self.displacement(z) + self.multipliers.tail

    def newton_offset(self, mu: float | None) -> Array:
        self.targets = _ConeVector(-self.multipliers.head, -self.multipliers.tail)  # τ
        if mu is not None:
            ds = self._apply_scaling(self.slack_direction, +1)
            dm = self._apply_scaling(self.multiplier_direction, -1)
            right_side = _ConeVector(  # (μ, 0) − ds ∘ dm
                mu - ds.head * dm.head - self._group_sums(ds.tail * dm.tail),
                -ds.head[self.groups] * dm.tail - dm.head[self.groups] * ds.tail,
            )
            q = self._jordan_quotient(right_side, self.scaled_slacks)
            self.targets = self.targets.plus(1.0, self._apply_scaling(q, +1))
        self.offset = self._apply_weights(self.residual + self.targets.tail)
        return self.offset

    def set_direction(self, dz: Array) -> None:
        dy = self._apply_weights(dz) + self.offset
        # This equals η·w₁ᵀdy, which would lose half of its digits if it were computed from dy.
        along_w = self._group_sums(self.w.tail * (dz + self.residual + self.targets.tail)) / self.denominators
        dt = self.targets.head - 2 * self.w.head * along_w
        self.slack_direction = _ConeVector(np.zeros(self.n_pairs), dy)
        self.multiplier_direction = _ConeVector(dt, -dz - self.residual)

    def inverse_max_step(self) -> float:
        inverse_steps = []
        for u, du in ((self._slacks, self.slack_direction), (self.multipliers, self.multiplier_direction)):
            # u + α·du leaves the cone at the first positive root α of a + 2bα + cα².
            a, b, c = self._lorentz_product(u, u), self._lorentz_product(u, du), self._lorentz_product(du, du)
            inverse_steps.append(((np.sqrt(np.maximum(b**2 - a * c, 0)) - b) / a).max())
        return float(np.max(inverse_steps))

    def advance(self, step_size: float) -> None:
        self.y = self.y + step_size * self.slack_direction.tail
        self.multipliers = self.multipliers.plus(step_size, self.multiplier_direction)

    def is_at_kink(self) -> Array:
        distances_to_boundary = self.radii - np.sqrt(self._group_sums(self.y**2))
        return (self.multipliers.head < INACTIVE_RATIO * self.typical_ratios * distances_to_boundary)[self.groups]
