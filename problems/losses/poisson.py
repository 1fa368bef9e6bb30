"""The negative log-likelihood of photon counts."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optrun.problems.blur import Blur
from optrun.problems.core import Array, dot
from optrun.problems.memo import remember_last
from optrun.problems.operators import MatrixFree
from optrun.problems.terms import Term


@dataclass(frozen=True, eq=False)
class Poisson(Term):
    """f(x) = Σ (zᵢ − yᵢ log zᵢ), z = Kx + background. Where yᵢ = 0 the term is zᵢ, whatever its sign."""

    counts: Array
    blur: Blur
    background: float
    finite_everywhere: ClassVar[bool] = False

    @remember_last
    def _intensity(self, x: Array) -> tuple[float, Array]:
        """Σz, and z with 1 wherever nothing was counted, which makes 0·log 0 and 0/0 both zero."""
        z = self.blur @ x + self.background
        return float(z.sum()), np.where(self.counts > 0, z, 1.0)

    def value(self, x: Array) -> float:
        total, z = self._intensity(x)
        return total - dot(self.counts, np.log(z)) if z.min() > 0 else math.inf

    def gradient(self, x: Array) -> Array:
        return self.blur.norm - self.blur.adjoint @ (self.counts / self._intensity(x)[1])

    def hessian(self, x: Array) -> MatrixFree:
        weights = self.counts / self._intensity(x)[1] ** 2
        return MatrixFree(lambda direction: self.blur.adjoint @ (weights * (self.blur @ direction)))

    def self_concordance(self) -> float:
        return 2 / math.sqrt(self.counts.min(initial=math.inf, where=self.counts > 0))
