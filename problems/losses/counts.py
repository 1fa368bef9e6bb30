"""The two Poisson losses of linear models: with the rate exp(z), and with the rate z, for the score z = aᵀx.

The proof of a lower bound on F* evaluates `conjugates` on intervals, so those formulas use only the functions that
`Interval` supports.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from optrun.problems.conic import PiecewiseLinearQuadratic
from optrun.problems.core import EPSILON, Array, InputError
from optrun.problems.linalg import positive_root
from optrun.problems.losses.registry import packaged_loss
from optrun.problems.losses.samples import SampleLoss, SlopeRange
from optrun.problems.proofs.intervals import Numbers


def _require_counts(b: Array) -> None:
    if b.min() < 0:
        raise InputError(f"A Poisson loss takes counts, and the target holds {b.min():g}.")


@packaged_loss("poisson", title="Poisson regression")
@dataclass(frozen=True, eq=False)
class PoissonLoss(SampleLoss):
    """This is the loss f(x) = (1/n) Σᵢ (exp(aᵢᵀx) − bᵢaᵢᵀx) of Poisson regression, for counts bᵢ.

    Example:
        >>> problems.PoissonLoss(np.eye(2), np.array([2.0, 2.0])).value(np.ones(2))
        0.7182...
    """

    generated_targets = "counts"

    def check_data(self) -> None:
        _require_counts(self.b)

    def losses(self, z: Array, b: Array) -> Array:
        return np.exp(z) - b * z

    def slopes(self, z: Array, b: Array) -> Array:
        return np.exp(z) - b

    def curvatures(self, z: Array, b: Array) -> Array:
        return np.exp(z)

    def recession_signs(self) -> Array:
        """Return −1 where the count is 0, as that loss keeps decreasing as its score tends to −∞, and 0 elsewhere."""
        return np.where(self.b == 0, -1.0, 0.0)

    def slope_range(self, b: Array) -> SlopeRange:
        return -b, math.inf

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        """Return r log r − r, where r = y + b."""
        rate = np.maximum(y + b, 0)
        return -scipy.special.entr(rate) - rate

    def barrier_form(self) -> PiecewiseLinearQuadratic:
        return PiecewiseLinearQuadratic(low=-self.b.ravel(), entropy_unit=1.0)


@packaged_loss("poisson_linear", title="photon counting")
@dataclass(frozen=True, eq=False)
class PhotonCounts(SampleLoss):
    """This is the loss f(x) = (1/n) Σᵢ (zᵢ − bᵢ log zᵢ), for the rates z = Ax and counts b.

    For a sample with bᵢ = 0 the summand is zᵢ, so the regulariser has to keep that rate from becoming negative.
    """

    finite_everywhere: ClassVar[bool] = False
    domain: ClassVar[str] = "aᵢᵀx > 0 for each sample that has a count"
    needs_positive_scores: ClassVar[bool] = True
    generated_targets = "photon counts"

    def check_data(self) -> None:
        _require_counts(self.b)

    def losses(self, z: Array, b: Array) -> Array:
        return z - scipy.special.xlogy(b, np.maximum(z, 0))

    def slopes(self, z: Array, b: Array) -> Array:
        return 1 - b / np.where(b > 0, z, 1)

    def curvatures(self, z: Array, b: Array) -> Array:
        return b / np.where(b > 0, z, 1) ** 2

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        return positive_root(v - t, t * b)

    def slope_range(self, b: Array) -> SlopeRange:
        return -math.inf, 1 - 4 * EPSILON  # at 1 itself, the logarithm in `conjugates` is infinite

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        """Return b log b − b − b log(1 − y). Adding 0·y makes the first term an interval whenever y is one."""
        return -scipy.special.entr(0 * y + b) - b * (1 + np.log1p(-y))

    def barrier_form(self) -> PiecewiseLinearQuadratic:
        """Return the loss for the interior-point method. It adds zᵢ ≥ 0 where bᵢ = 0, which the regulariser implies."""
        return PiecewiseLinearQuadratic(high=1.0, barrier_parameter=self.b.ravel())

    def self_concordance(self) -> float:
        return 2 * math.sqrt(self.divisor / self.b.min(initial=math.inf, where=self.b > 0))
