"""The piecewise linear losses of linear models: absolute deviation, quantile regression and the hinge loss."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from optrun.problems.conic import PiecewiseLinearQuadratic
from optrun.problems.core import Array, InputError
from optrun.problems.losses.classification import opposite_to_labels
from optrun.problems.losses.registry import packaged_loss
from optrun.problems.losses.samples import SampleLoss, SlopeRange
from optrun.problems.proofs.intervals import Numbers


@dataclass(frozen=True, eq=False)
class PiecewiseLinearLoss(SampleLoss):
    """The loss of a score z is φ(z, b) = max { y(z − b) : low ≤ y ≤ high }, which is two lines that meet at z = b.

    A subclass defines `slope_range(b)`, which returns the slopes low and high of those lines.
    """

    smooth: ClassVar[bool] = False

    def losses(self, z: Array, b: Array) -> Array:
        return self.slopes(z, b) * (z - b)

    def slopes(self, z: Array, b: Array) -> Array:
        low, high = self.slope_range(b)
        return np.where(z > b, high, np.where(z < b, low, 0.0))

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        low, high = self.slope_range(b)
        return v - np.clip(v - b, t * low, t * high)

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        return y * b

    def linear_quadratic_form(self) -> PiecewiseLinearQuadratic:
        return self._with_quadratic_conjugate(dual_curvature=0.0)


@dataclass(frozen=True, eq=False)
class AbsoluteDeviation(PiecewiseLinearLoss):
    """This is the loss f(x) = ‖Ax − b‖₁.

    Example:
        >>> problems.AbsoluteDeviation(np.eye(2), np.array([3.0, 0.0])).value(np.ones(2))
        3.0
    """

    mean: bool = field(default=False, kw_only=True)

    def slope_range(self, b: Array) -> SlopeRange:
        return -1.0, 1.0


@packaged_loss("quantile", title="quantile regression", keys={"quantile": "quantile"})
@dataclass(frozen=True, eq=False)
class Quantile(PiecewiseLinearLoss):
    """This is the pinball loss f(x) = (1/n) Σᵢ max(qrᵢ, (q − 1)rᵢ), with the residuals r = b − Ax.

    Args:
        quantile: The quantile q of b that Ax is to predict.

    Example:
        >>> problems.Quantile(np.eye(2), np.array([5.0, 1.0]), 0.75).value(np.ones(2))
        1.5
    """

    quantile: Array | float = 0.5

    def check_parameters(self) -> None:
        if np.min(self.quantile) < 0 or np.max(self.quantile) > 1:
            raise InputError("The quantile of Quantile must be between 0 and 1.")

    def slope_range(self, b: Array) -> SlopeRange:
        return -self.quantile, 1 - self.quantile


@packaged_loss("hinge", title="support vector machine")
@dataclass(frozen=True, eq=False)
class Hinge(PiecewiseLinearLoss):
    """This is the loss f(x) = (1/n) Σᵢ max(0, 1 − bᵢaᵢᵀx) of a support vector machine, for labels bᵢ = ±1.

    Example:
        >>> problems.Hinge(np.eye(2), np.array([1.0, -1.0])).value(np.ones(2))
        1.0
    """

    classifies: ClassVar[bool] = True

    def slope_range(self, b: Array) -> SlopeRange:
        return opposite_to_labels(b, 1.0)
