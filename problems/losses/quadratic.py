"""The squared distance to an observation, of all entries or of some."""

from dataclasses import dataclass

import numpy as np

from optrun.problems.core import Array, InputError, dot
from optrun.problems.duality import unit_columns
from optrun.problems.losses.linear_models import LeastSquares
from optrun.problems.operators import MatrixFree
from optrun.problems.terms import Term, require_broadcast


@dataclass(frozen=True, eq=False)
class SquaredDistance(Term):
    """f(x) = ½‖mask∘(x − Y)‖², where the mask is 1 on what was observed and 0 elsewhere."""

    Y: Array
    mask: Array | float = 1.0

    def check_parameters(self) -> None:
        if not np.isin(self.mask, (0, 1)).all():
            raise InputError("The mask of SquaredDistance may hold only 0 and 1.")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        require_broadcast(self, shape, "Y", "mask")

    def value(self, x: Array) -> float:
        residual = self.gradient(x)
        return 0.5 * dot(residual, residual)

    def gradient(self, x: Array) -> Array:
        return self.mask * (x - self.Y)

    def hessian(self, x: Array) -> MatrixFree:
        return MatrixFree(lambda direction: self.mask * direction)

    def lipschitz(self) -> float:
        return 1.0

    def strong_convexity(self) -> float:
        return float(np.min(self.mask))

    def prox(self, v: Array, t: float) -> Array:
        return (v + t * self.mask * self.Y) / (1 + t * self.mask)

    def as_least_squares(self) -> LeastSquares:
        """The same function of the flattened x, for a mask of zeros and ones."""
        seen = np.broadcast_to(self.mask, self.Y.shape).ravel()
        return LeastSquares(unit_columns(seen).T, self.Y.ravel()[seen != 0])
