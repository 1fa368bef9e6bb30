"""The loss of matrix factorisation, which is convex in each factor but not in both together."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optrun.problems.core import Array, dot


@dataclass(frozen=True, eq=False)
class Factorisation:
    """This is the loss ½‖M − WH‖² in the Frobenius norm. The variable x is W stacked on top of V = Hᵀ."""

    M: Array
    convex: ClassVar[bool] = False

    def factors(self, x: Array) -> tuple[Array, Array]:
        """Return W and V, as views of x."""
        return x[: len(self.M)], x[len(self.M) :]

    def product(self) -> Array:
        """Return the matrix M that WH approximates."""
        return self.M

    def value(self, x: Array) -> float:
        W, V = self.factors(x)
        residual = W @ V.T - self.M
        return 0.5 * dot(residual, residual)

    def gradient(self, x: Array) -> Array:
        W, V = self.factors(x)
        return np.vstack([W @ (V.T @ V) - self.M @ V, V @ (W.T @ W) - self.M.T @ W])
