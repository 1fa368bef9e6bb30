"""The smooth losses for binary classification. Each is a function of the margin bᵢaᵢᵀx, for labels bᵢ = ±1."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from optrun.problems.conic import PiecewiseLinearQuadratic
from optrun.problems.core import EPSILON, Array
from optrun.problems.linalg import squared_row_norms, squared_spectral_norm
from optrun.problems.losses.registry import packaged_loss
from optrun.problems.losses.samples import SampleLoss, SlopeRange
from optrun.problems.proofs.intervals import Numbers
from optrun.problems.support.memo import remember_last


def opposite_to_labels(b: Array, greatest_size: float) -> tuple[Array, Array]:
    """Return the two ends of the interval of y in which 0 ≤ −by ≤ greatest_size, for each label b."""
    return np.where(b > 0, -greatest_size, 0.0), np.where(b > 0, 0.0, greatest_size)


@packaged_loss("logistic", title="logistic regression")
@dataclass(frozen=True, eq=False)
class Logistic(SampleLoss):
    """This is the loss f(x) = (1/n) Σᵢ log(1 + exp(−bᵢaᵢᵀx)), for labels bᵢ = ±1.

    Example:
        >>> problems.Logistic(np.eye(2), np.array([1.0, 1.0])).value(np.ones(2))
        0.3132...
    """

    classifies: ClassVar[bool] = True
    greatest_curvature: ClassVar[float] = 0.25  # the maximum of φ″, where φ is the loss of one sample

    @remember_last
    def margins(self, x: Array) -> Array:
        """Return bᵢaᵢᵀx for each sample."""
        return self.b * self.scores(x)

    def losses(self, z: Array, b: Array) -> Array:
        margins = b * z
        return np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)  # this form cannot overflow

    def slopes(self, z: Array, b: Array) -> Array:
        return -b * scipy.special.expit(-b * z)

    def curvatures(self, z: Array, b: Array) -> Array:
        smaller_probability = scipy.special.expit(-np.abs(b * z))
        return smaller_probability * (1 - smaller_probability)

    def hessian_lipschitz(self) -> float:
        """Return maxᵢ‖aᵢ‖·‖A‖²·max|φ‴|/n, where max|φ‴| = 1/(6√3)."""
        longest_row = float(squared_row_norms(self.A).max()) ** 0.5
        return longest_row * squared_spectral_norm(self.A) / (6 * 3**0.5 * self.divisor)

    def derivatives_at_zero(self, with_intercept: bool) -> Array:
        if not with_intercept:
            return -self.b * 0.5
        fraction_in_other_class = (1 - self.b * self.b.mean(axis=0)) / 2
        return -self.b * fraction_in_other_class

    def recession_signs(self) -> Array:
        """Return the labels, because a sample's loss keeps decreasing as its score tends to bᵢ·∞."""
        return self.b

    def slope_range(self, b: Array) -> SlopeRange:
        return opposite_to_labels(b, 1 - 4 * EPSILON)  # at 1 itself, the formula in `conjugates` is 0·∞

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        """Return q log q + (1 − q) log(1 − q), where q = |y|."""
        q = abs(y)
        return (1 - q) * np.log1p(-q) - scipy.special.entr(q)

    def barrier_form(self) -> PiecewiseLinearQuadratic:
        return PiecewiseLinearQuadratic(0.0, *opposite_to_labels(self.b.ravel(), 1.0), entropy_unit=1.0)


@packaged_loss("squared_hinge", title="squared-hinge SVM")
@dataclass(frozen=True, eq=False)
class SquaredHinge(SampleLoss):
    """This is the loss f(x) = (1/n) Σᵢ max(0, 1 − bᵢaᵢᵀx)², for labels bᵢ = ±1.

    Example:
        >>> problems.SquaredHinge(np.eye(2), np.array([1.0, -1.0])).value(np.ones(2))
        2.0
    """

    classifies: ClassVar[bool] = True
    greatest_curvature: ClassVar[float] = 2.0

    def losses(self, z: Array, b: Array) -> Array:
        return np.maximum(1 - b * z, 0) ** 2

    def slopes(self, z: Array, b: Array) -> Array:
        return -2 * b * np.maximum(1 - b * z, 0)

    def curvatures(self, z: Array, b: Array) -> Array:
        return np.where(b * z < 1, 2.0, 0.0)

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        return v - t * self.slopes(v, b) / (1 + 2 * t)

    def slope_range(self, b: Array) -> SlopeRange:
        return opposite_to_labels(b, math.inf)

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        return y * (y / 4 + b)

    def linear_quadratic_form(self) -> PiecewiseLinearQuadratic:
        return self._with_quadratic_conjugate(dual_curvature=0.5)
