"""The losses of linear models that are two lines meeting at a kink."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from optrun.problems.conic import Ramps
from optrun.problems.core import Array, InputError
from optrun.problems.losses.linear_models import against_labels
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.proofs.intervals import Numbers


@dataclass(frozen=True, eq=False)
class Kinked(SampleLoss):
    """φ = the greatest y(z − b) over a range of slopes y: two lines that meet at z = b."""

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

    def ramps(self) -> Ramps:
        return self._ramps(softness=0.0)


@dataclass(frozen=True, eq=False)
class AbsoluteDeviation(Kinked):
    """f(x) = ‖Ax − b‖₁.

    Example:
        >>> problems.AbsoluteDeviation(np.eye(2), np.array([3.0, 0.0])).value(np.ones(2))
        3.0
    """

    mean: bool = field(default=False, kw_only=True)

    def slope_range(self, b: Array) -> tuple[Any, Any]:
        return -1.0, 1.0


@dataclass(frozen=True, eq=False)
class Quantile(Kinked):
    """f(x) = (1/n) Σ max(qrᵢ, (q − 1)rᵢ), with the residuals r = b − Ax.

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

    def slope_range(self, b: Array) -> tuple[Any, Any]:
        return -self.quantile, 1 - self.quantile


@dataclass(frozen=True, eq=False)
class Hinge(Kinked):
    """f(x) = (1/n) Σ max(0, 1 − bᵢaᵢᵀx), with labels b = ±1.

    Example:
        >>> problems.Hinge(np.eye(2), np.array([1.0, -1.0])).value(np.ones(2))
        1.0
    """

    classifies: ClassVar[bool] = True

    def slope_range(self, b: Array) -> tuple[Any, Any]:
        return against_labels(b, 1.0)
