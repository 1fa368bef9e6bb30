"""The interior-point method's barrier for piecewise linear-quadratic functions, such as |z|, Huber's loss and bounds.

On each row, the function of the number z is

    φ(z) = max { y(z − c) − ½κy² − Σₖ (sₖ log(sₖ/u) − sₖ) + β Σₖ log sₖ  :  low ≤ y ≤ high }.

The sums run over the finite bounds bₖ on y, and sₖ = σₖ(bₖ − y) is the slack of a bound, with σₖ = +1 for the upper
and −1 for the lower. The entropy term, which gives the logistic and Poisson losses, is absent if u = 0. The last term
gives losses that contain −log z. With multipliers λₖ, the optimality conditions on the central path are

    z − z(y) = Σₖ σₖλₖ,    sₖλₖ = μ + β,    where z(y) = c + κy − Σₖ σₖ log(sₖ/u).

Linearising these conditions gives the Newton direction

    dy = W·(dz + z − z(y) − Σₖ σₖτₖ),    dsₖ = −σₖ·dy,    dλₖ = τₖ − λₖ − (λₖ/sₖ)·dsₖ,

where 1/W = κ + Σₖ λₖ/sₖ, plus Σₖ 1/sₖ if there is an entropy term. The predictor has τₖ = β/sₖ. The corrector has
τₖ = (β + μ − dsₖ·dλₖ)/sₖ, with the predictor's dsₖ and dλₖ.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optrun.problems.core import Array, dot
from optrun.solvers.tuned.interior.barrier import INACTIVE_RATIO, Barrier

_SMALLEST_MEAN_BOUND = 1e-3  # times u: keeps the first slacks positive when all the bounds are zero
_ROUNDING = 1e-15  # the relative error of a product s·λ


class _Direction(NamedTuple):
    y: Array
    slacks: Array
    multipliers: Array


@dataclass(eq=False)
class LinearQuadraticBarrier(Barrier):
    """The barrier for m rows on which y has the same k finite bounds: none, the upper, the lower, or both.

    Args:
        rows: The rows of z on which the function acts.
        centre: c, of shape (m,).
        dual_curvature: κ, of shape (m,).
        bounds: b, of shape (k, m). The slacks and the multipliers have this shape too.
        signs: σ, of shape (k, 1).
        entropy_unit: u.
        log_weights: β, of shape (m,).
    """

    rows: Array | slice
    centre: Array
    dual_curvature: Array
    bounds: Array
    signs: Array
    entropy_unit: float
    log_weights: Array
    direction: _Direction = field(init=False)

    @property
    def n_pairs(self) -> int:
        return self.bounds.size

    @cached_property
    def _has_log_term(self) -> bool:
        return bool(self.log_weights.any())

    def _z_of(self, y: Array | float, slacks: Array) -> Array:
        """Return z(y), as defined at the top of this file."""
        z = self.centre + self.dual_curvature * y
        if self.entropy_unit:
            return z - self.signs[:, 0] @ np.log(slacks / self.entropy_unit)
        return z

    def _guess_slacks(self, z: Array) -> Array | None:
        """Guess the optimal slacks of a smooth function whose y has one bound. Return None for any other function."""
        if len(self.bounds) != 1:
            return None
        distances = np.abs(self.bounds[0])  # the slacks at y = 0
        if self.entropy_unit:
            return distances + max(distances.mean(), _SMALLEST_MEAN_BOUND * self.entropy_unit) / 2
        if not self._has_log_term:
            return None
        slacks = distances if distances.all() else self.log_weights / np.abs(z - self.centre)
        return slacks if slacks.any() else None

    def dual_scales(self, z: Array) -> Array:
        slacks = self._guess_slacks(z)
        if slacks is not None:
            return slacks
        with np.errstate(divide="ignore", invalid="ignore"):
            mean_distance = np.abs(z - self.centre).mean() or np.nan
            scales = np.where(self.dual_curvature > 0, mean_distance / self.dual_curvature, np.nan)
        if len(self.bounds) == 2:
            return np.fmin(scales, np.ptp(self.bounds, axis=0) / 2)
        return scales

    def displacement(self, z: Array) -> Array:
        slacks = self._guess_slacks(z)
        if slacks is not None:
            return z - self._z_of(0.0, slacks[None]) - self.signs[0] * self.log_weights / slacks
        if self.entropy_unit:
            # The logistic loss has no minimiser, so z = ±1, on the side where the loss is small, stands in for it.
            return z + np.sign(self.bounds.sum(axis=0))
        displacement = z - self.centre
        if len(self.bounds) == 1:  # the function is constant on one side of its centre
            return np.where(self.signs[0] * displacement > 0, 0.0, displacement)
        return displacement

    def start(self, z: Array, dual_scales: Array, mu: float) -> None:
        multipliers_at_z = np.maximum(self.signs * (z - self.centre), 0)  # these solve z − c = Σₖ σₖλₖ
        if len(self.bounds) == 2:
            self.y = self.bounds.mean(axis=0)
            self.slacks = self.signs * (self.bounds - self.y)
            self.multipliers = multipliers_at_z + mu / self.slacks
        else:
            if self.entropy_unit or self._has_log_term:
                self.slacks = dual_scales[None]
            else:  # a constraint on z that is far from active starts with y near zero
                self.slacks = mu / (mu / dual_scales + multipliers_at_z)
            self.multipliers = (mu + self.log_weights) / self.slacks
            self.y = (self.bounds - self.signs * self.slacks).sum(axis=0)
        self.typical_ratios = mu / dual_scales**2  # of λ to s

    def gap(self, step_size: float | None = None) -> float:
        slacks, multipliers = self.slacks, self.multipliers
        if step_size is not None:
            slacks = slacks + step_size * self.direction.slacks
            multipliers = multipliers + step_size * self.direction.multipliers
        if not self._has_log_term:
            return dot(slacks, multipliers)
        # The products tend to β rather than to zero, so the gap is their distance from β beyond rounding.
        distances = np.abs(slacks * multipliers - self.log_weights)
        return float(np.maximum(distances - _ROUNDING * self.log_weights, 0).sum())

    def linearise(self, z: Array, regularisation: float) -> None:
        self.ratios = self.multipliers / self.slacks
        inverse_weights = self.dual_curvature + self.ratios.sum(axis=0)
        if self.entropy_unit:
            inverse_weights += (1 / self.slacks).sum(axis=0)
        if not self.n_pairs:  # an equality constraint would have W = ∞, so y gets a proximal term
            inverse_weights = np.where(inverse_weights > 0, inverse_weights, regularisation * self.typical_ratios)
        self.weights = 1 / inverse_weights
        self.residual = z - self._z_of(self.y, self.slacks)

    def newton_offset(self, mu: float | None) -> Array:
        target_products = self.log_weights
        if mu is not None:
            target_products = target_products + mu - self.direction.slacks * self.direction.multipliers
        self.targets = target_products / self.slacks  # τ
        self.offset = self.weights * (self.residual - self.signs[:, 0] @ self.targets)
        return self.offset

    def set_direction(self, dz: Array) -> None:
        dy = self.weights * dz + self.offset
        ds = -self.signs * dy
        self.direction = _Direction(dy, ds, self.targets - self.multipliers - self.ratios * ds)

    def inverse_max_step(self) -> float:
        if not self.n_pairs:
            return 0.0
        slack_rates = self.direction.slacks / self.slacks
        multiplier_rates = self.direction.multipliers / self.multipliers
        return -float(min(slack_rates.min(), multiplier_rates.min()))

    def advance(self, step_size: float) -> None:
        self.y = self.y + step_size * self.direction.y
        self.slacks = self.slacks + step_size * self.direction.slacks
        self.multipliers = self.multipliers + step_size * self.direction.multipliers

    def is_at_kink(self) -> Array:
        if self.entropy_unit or self._has_log_term:  # such a function is smooth
            return np.zeros(len(self.centre), dtype=bool)
        is_inactive = self.multipliers < INACTIVE_RATIO * self.typical_ratios * self.slacks
        return is_inactive.all(axis=0) & (self.dual_curvature == 0)
