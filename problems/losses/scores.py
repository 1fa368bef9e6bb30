"""The loss of a linear model as a function of its scores z = Ax: the piece that stands behind A."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optrun.problems.capabilities import is_finite_everywhere, is_packaged, offers, owner
from optrun.problems.core import EPSILON, Array, InputError
from optrun.problems.proofs.conjugates import TRUSTED_ERROR, Dual, Unprovable
from optrun.problems.proofs.intervals import Numbers, around, enclose, upper

_MOST_STEPS = 200


@dataclass(frozen=True, eq=False)
class Scores:
    """h(z) = (1/n) Σ φ(zᵢ, bᵢ), with the φ, the b and the n of the loss f."""

    f: Any

    @property
    def wraps(self) -> str:
        return type(self.f).__name__

    @property
    def smooth(self) -> bool:
        return self.f.smooth

    @property
    def finite_everywhere(self) -> bool:
        return is_finite_everywhere(self.f)

    @property
    def least_value(self) -> float | None:
        return None if np.any(self.f.ridge_weights) else getattr(self.f, "least_value", None)

    def lacks(self, claim: str) -> bool:
        return claim == "dual_form" and not offers(self.f, "conjugates")

    def value(self, z: Array) -> float:
        return float(self.f.losses(z, self.f.b).sum()) / self.f.divisor

    def gradient(self, z: Array) -> Array:
        return self.f.slopes(z, self.f.b) / self.f.divisor

    def typical_curvature(self) -> float:
        """For a loss with a kink, its slopes over the spread of the targets."""
        f = self.f
        spread = float(np.abs(f.b - np.median(f.b)).mean()) or 1.0
        return (f.greatest_curvature if offers(f, "greatest_curvature") else 1 / spread) / f.divisor

    def prox(self, v: Array, t: float) -> Array:
        f, step = self.f, t / self.f.divisor
        return f.sample_proxes(v, f.b, step) if offers(f, "sample_proxes") else self._roots(v, step)

    def _roots(self, v: Array, step: float) -> Array:
        """Of the rising function z + step·φ′(z) − v, by Newton's method within a bracket, or by halving that."""
        f, z = self.f, v
        with np.errstate(all="ignore"):
            reach = np.nan_to_num(v - step * f.slopes(v, f.b), posinf=1e150, neginf=-1e150)
            low, high, last_move = np.minimum(v, reach), np.maximum(v, reach), np.inf
            for _ in range(_MOST_STEPS):
                excess = z + step * f.slopes(z, f.b) - v
                low, high = np.where(excess < 0, z, low), np.where(excess < 0, high, z)
                middle = np.sinh(np.arcsinh(low) / 2 + np.arcsinh(high) / 2)  # halves a wide bracket by its exponent
                ahead = np.where(high - low > 1e3 * np.minimum(abs(low), abs(high)) + 1, middle, low / 2 + high / 2)
                if offers(f, "curvatures"):
                    newton = z - excess / (1 + step * f.curvatures(z, f.b))
                    is_good = (low <= newton) & (newton <= high) & (np.abs(newton - z) <= last_move / 2 + 1e-8 * abs(z))
                    ahead = np.where(is_good, newton, ahead)
                z, last_move = ahead, np.abs(ahead - z)
                if np.all(last_move <= 4 * EPSILON * (np.abs(z) + np.abs(v))):
                    break
        return z

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        """h*(y) = (1/n) Σ φ*(n·yᵢ)."""
        f, n = self.f, self.f.divisor
        try:
            f.check_data()
        except InputError as error:
            raise Unprovable(str(error).rstrip(".")) from error
        least, greatest = (
            np.broadcast_to(side, shape).ravel() if np.ndim(side) else side for side in f.slope_range(f.b)
        )
        if np.max(least) > 0 or np.min(greatest) < 0:
            raise Unprovable(f"the slope_range of {self.wraps} must hold 0, as it does if φ is bounded below")

        def value(y: Numbers) -> float:
            slopes: Any = np.minimum(np.maximum(y if n == 1 else y * n, least), greatest).reshape(*shape)
            if is_packaged(owner(f, "conjugates")):
                return upper(enclose(f.conjugates(slopes, f.b)).sum() / n)
            at_ends = np.maximum(f.conjugates(slopes.low, f.b), f.conjugates(slopes.high, f.b))  # as φ* is convex
            return upper(around(at_ends, TRUSTED_ERROR * np.abs(at_ends)).sum() / n)

        inwards = (1 - 2 * EPSILON) / n
        return Dual(value, low=least * inwards, high=greatest * inwards)
