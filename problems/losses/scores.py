"""The loss of a linear model as a function h of the scores z = Ax, so that f(x) = h(Ax) is a composite term."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from optrun.problems.capabilities import (
    ConditionalTerm,
    HasCurvatures,
    HasGreatestCurvature,
    HasLeastValue,
    HasSampleConjugates,
    HasSampleProxes,
    LinearModelParts,
    defining_class,
    is_finite_everywhere,
    is_packaged,
    is_smooth,
    require,
    supports,
)
from optrun.problems.conic import Conic, HasBarrierForm, HasLinearQuadraticForm, scaled_by
from optrun.problems.core import EPSILON, Array, InputError, Shape
from optrun.problems.proofs.conjugates import TRUSTED_ERROR, Dual, HasDualForm, Unprovable
from optrun.problems.proofs.intervals import Numbers, around, enclose, upper

_ROWS_AT_ONCE = 2**15  # limits memory, because a formula on intervals makes about thirty temporary arrays

# These constants control the root search that computes the prox z at a point v.
_MOST_STEPS = 200
_ALWAYS_ACCEPTED_STEP = 1e-8  # a Newton step within the bracket is taken if it is ≤ ½·(last step) + this·(|z| + |v|)
_STEP_TOLERANCE = 16 * EPSILON  # the search stops once every step is ≤ this·(|z| + |v|)
_HUGE_SCORE = 1e150  # replaces an infinite end of the bracket
_WIDE_BRACKET_RATIO = 1e3  # a bracket is wide if high − low > this·min(|low|, |high|) + 1


class _CheckedLoss(LinearModelParts, Protocol):
    def check_data(self) -> None: ...


@dataclass(frozen=True, eq=False)
class LossOfScores(ConditionalTerm):
    """The function h(z) = (1/n) Σᵢ φ(zᵢ, bᵢ), where φ and b are those of the loss f.

    n is `f.divisor`, which is the number of samples if f is a mean, and 1 if it is a sum.
    """

    f: _CheckedLoss

    @property
    def display_name(self) -> str:
        return type(self.f).__name__

    @property
    def smooth(self) -> bool:
        return is_smooth(self.f)

    @property
    def finite_everywhere(self) -> bool:
        return is_finite_everywhere(self.f)

    @property
    def least_value(self) -> float | None:
        """The least value of f, or None if f declares none or includes a ridge, which h does not have."""
        if np.any(self.f.ridge_weights) or not supports(self.f, HasLeastValue):
            return None
        return self.f.least_value

    def can_provide(self, capability: type) -> bool:
        return capability is not HasDualForm or supports(self.f, HasSampleConjugates)

    def value(self, z: Array) -> float:
        return float(self.f.losses(z, self.f.b).sum()) / self.f.divisor

    def gradient(self, z: Array) -> Array:
        return self.f.slopes(z, self.f.b) / self.f.divisor

    def typical_curvature(self) -> float:
        f = self.f
        if supports(f, HasGreatestCurvature):
            return f.greatest_curvature / f.divisor
        # Otherwise the derivative is taken to change by about 1 over the spread of the targets.
        spread = float(np.abs(f.b - np.median(f.b)).mean()) or 1.0
        return 1 / spread / f.divisor

    @property
    def has_slow_prox(self) -> bool:
        return not supports(self.f, HasSampleProxes)

    def prox(self, v: Array, t: float) -> Array:
        step = t / self.f.divisor
        if supports(self.f, HasSampleProxes):
            return self.f.sample_proxes(v, self.f.b, step)
        with np.errstate(all="ignore"):
            return _prox_by_root_search(self.f, v, step)

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        divisor = self.f.divisor
        if supports(self.f, HasLinearQuadraticForm):
            total = self.f.linear_quadratic_form()
        elif supports(self.f, HasBarrierForm):
            total = self.f.barrier_form()
        else:
            return None
        return [scaled_by(total, 1 / divisor)]

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate h*(y) = (1/n) Σᵢ φ*(n·yᵢ, bᵢ)."""
        try:
            self.f.check_data()
        except InputError as error:
            raise Unprovable(str(error).rstrip(".")) from error
        f = require(self.f, HasSampleConjugates)
        least, greatest = (np.broadcast_to(end, shape).ravel() if np.ndim(end) else end for end in f.slope_range(f.b))
        if np.max(least) > 0 or np.min(greatest) < 0:
            raise Unprovable(
                f"the slope_range of {self.display_name} must contain 0, as it does for a loss that is bounded below"
            )
        # A user's formula gets all rows at once, because it may use its own array with one number for each sample.
        block_size = _ROWS_AT_ONCE if is_packaged(type(f)) else shape[0]
        blocks = [slice(start, start + block_size) for start in range(0, shape[0], block_size)]

        def value(y: Numbers) -> float:
            bounds = [_bound_conjugate(f, y.reshape(*shape), rows) for rows in blocks]
            return bounds[0] if len(bounds) == 1 else upper(enclose(np.array(bounds)).sum())

        factor = (1 - 2 * EPSILON) / f.divisor  # 1/n, reduced so that rounding cannot widen the domain
        return Dual(value, low=least * factor, high=greatest * factor)


def _bound_conjugate(f: HasSampleConjugates, y: Numbers, rows: slice) -> float:
    """Return an upper bound on (1/n) Σ φ*(n·yᵢ, bᵢ) over the given rows, for all y in an interval."""
    n = f.divisor
    low, high = f.slope_range(f.b[rows])
    unscaled = y[rows] if n == 1 else y[rows] * n
    arguments: Numbers = np.minimum(np.maximum(unscaled, low), high)
    if is_packaged(defining_class(type(f), "conjugates")):
        return upper(enclose(f.conjugates(arguments, f.b[rows])).sum() / n)
    # A user's formula cannot take intervals. It is convex, so its maximum over an interval is at one of the ends.
    # Its relative rounding error is assumed to be at most TRUSTED_ERROR.
    at_ends = np.maximum(f.conjugates(arguments.low, f.b), f.conjugates(arguments.high, f.b))
    return upper(around(at_ends, TRUSTED_ERROR * np.abs(at_ends)).sum() / n)


def _prox_by_root_search(f: LinearModelParts, v: Array, step: float) -> Array:
    """Solve z + step·φ′(z) = v for each entry, by Newton's method safeguarded with bisection.

    The left side increases in z, so the root lies between v and the gradient step from v. Without second derivatives,
    every step is a bisection.
    """
    gradient_step = np.nan_to_num(v - step * f.slopes(v, f.b), posinf=_HUGE_SCORE, neginf=-_HUGE_SCORE)
    low, high = np.minimum(v, gradient_step), np.maximum(v, gradient_step)
    z, scale, last_move = v, np.abs(v), np.full(v.shape, np.inf)
    curvatures = f.curvatures if supports(f, HasCurvatures) else None
    for _ in range(_MOST_STEPS):
        residual = z + step * f.slopes(z, f.b) - v
        low, high = np.where(residual < 0, z, low), np.where(residual < 0, high, z)
        if curvatures is None:
            following = _midpoint(low, high)
        else:
            following = z - residual / (1 + step * curvatures(z, f.b))
            is_in_bracket = (low <= following) & (following <= high)
            is_contracting = np.abs(following - z) <= last_move / 2 + _ALWAYS_ACCEPTED_STEP * scale
            is_accepted = is_in_bracket & is_contracting
            if not is_accepted.all():
                following = np.where(is_accepted, following, _midpoint(low, high))
        z, last_move = following, np.abs(following - z)
        scale = np.abs(z) + np.abs(v)
        if np.all(last_move <= _STEP_TOLERANCE * scale):
            break
    return z


def _midpoint(low: Array, high: Array) -> Array:
    """Return the middle of each bracket. One that spans many orders of magnitude is halved on a logarithmic scale."""
    arithmetic = low / 2 + high / 2
    is_wide = high - low > _WIDE_BRACKET_RATIO * np.minimum(abs(low), abs(high)) + 1
    if not is_wide.any():
        return arithmetic
    return np.where(is_wide, np.sinh(np.arcsinh(low) / 2 + np.arcsinh(high) / 2), arithmetic)
