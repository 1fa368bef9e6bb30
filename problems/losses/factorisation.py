"""Matrix factorisation, which is convex in each factor and not in both."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optrun.problems.core import Array, dot


@dataclass(frozen=True, eq=False)
class Factorisation:
    """f = ½‖M − WH‖², where x is W stacked on Hᵀ."""

    M: Array
    convex: ClassVar[bool] = False

    def factors(self, x: Array) -> tuple[Array, Array]:
        """W and Hᵀ, as views of x."""
        return x[: len(self.M)], x[len(self.M) :]

    def product(self) -> Array:
        return self.M

    def value(self, x: Array) -> float:
        W, V = self.factors(x)
        residual = W @ V.T - self.M
        return 0.5 * dot(residual, residual)

    def gradient(self, x: Array) -> Array:
        W, V = self.factors(x)
        return np.vstack([W @ (V.T @ V) - self.M @ V, V @ (W.T @ W) - self.M.T @ W])
