"""The logarithmic barrier of the polytope Ax ≤ b, written as the loss of a linear model with scores z = Ax."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from optrun.problems.conic import PiecewiseLinearQuadratic
from optrun.problems.core import Array
from optrun.problems.linalg import positive_root
from optrun.problems.losses.samples import SampleLoss, SlopeRange
from optrun.problems.proofs.intervals import Numbers


@dataclass(frozen=True, eq=False)
class LogBarrier(SampleLoss):
    """This is the barrier f(x) = −Σᵢ log(bᵢ − aᵢᵀx), the standard example of a self-concordant function."""

    mean: bool = field(default=False, kw_only=True)
    finite_everywhere: ClassVar[bool] = False
    domain: ClassVar[str] = "each logarithm has a positive argument"

    def losses(self, z: Array, b: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(b - z, 0))

    def slopes(self, z: Array, b: Array) -> Array:
        return 1 / (b - z)

    def curvatures(self, z: Array, b: Array) -> Array:
        return 1 / (b - z) ** 2

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        return b - positive_root(b - v, t)

    def slope_range(self, b: Array) -> SlopeRange:
        return 0.0, math.inf

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        return y * b - 1 - np.log(y)

    def barrier_form(self) -> PiecewiseLinearQuadratic:
        return PiecewiseLinearQuadratic(self.b.ravel(), low=0.0, barrier_parameter=1.0)

    def self_concordance(self) -> float:
        return 2 * math.sqrt(self.divisor)
