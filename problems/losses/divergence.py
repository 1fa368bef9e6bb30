"""The Kullback–Leibler divergence of the scores z = Ax from positive measurements b."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from optrun.problems.core import Array, InputError
from optrun.problems.losses.registry import packaged_loss
from optrun.problems.losses.samples import SampleLoss, SlopeRange
from optrun.problems.proofs.intervals import TINY, Numbers

_GREATEST_EXPONENT = 700.0  # exp(y) overflows for a y not far above this
_NEAR_TARGET = 0.5  # for a smaller |z − b|/b, the direct formula loses digits to cancellation


@packaged_loss("kl", title="KL regression")
@dataclass(frozen=True, eq=False)
class KullbackLeibler(SampleLoss):
    """This is the loss f(x) = (1/n) Σᵢ (zᵢ log(zᵢ/bᵢ) − zᵢ + bᵢ), for scores z = Ax ≥ 0 and measurements b > 0.

    Example:
        >>> problems.KullbackLeibler(np.eye(2), np.array([1.0, 2.0])).value(np.ones(2))
        0.1534...
    """

    finite_everywhere: ClassVar[bool] = False
    domain: ClassVar[str] = "Ax ≥ 0"
    needs_positive_scores: ClassVar[bool] = True
    generated_targets = "positive"

    def check_data(self) -> None:
        if not self.b.min() > 0:
            raise InputError(f"loss=kl takes measurements above 0, and the target holds {self.b.min():g}.")

    def losses(self, z: Array, b: Array) -> Array:
        relative_error = (z - b) / b
        with np.errstate(invalid="ignore"):
            near_target = b * (scipy.special.xlog1py(1 + relative_error, relative_error) - relative_error)
        return np.where(np.abs(relative_error) < _NEAR_TARGET, near_target, scipy.special.kl_div(z, b))

    def slopes(self, z: Array, b: Array) -> Array:
        return np.log(np.maximum(z / b, TINY))

    def curvatures(self, z: Array, b: Array) -> Array:
        return np.divide(1, z, out=np.zeros(z.shape), where=z > 0)

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        """Solve z + t·log(z/b) = v with the Wright omega function, which is the root ω of ω + log ω = its argument."""
        return t * scipy.special.wrightomega(v / t + np.log(b / t))

    def slope_range(self, b: Array) -> SlopeRange:
        return -math.inf, _GREATEST_EXPONENT

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        return np.expm1(y) * b
