"""The squared distance to an observation, of all entries or of some."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from optrun.problems.capabilities import Constraint, constraint_of, is_indicator, offers
from optrun.problems.conic import Conic, Ramps, conic_form_of
from optrun.problems.core import Array, InputError, dot
from optrun.problems.maps.hessians import MatrixFree
from optrun.problems.maps.linear import IDENTITY, Selection
from optrun.problems.pieces import Piece
from optrun.problems.proofs.conjugates import Dual
from optrun.problems.proofs.intervals import Numbers, enclose, upper
from optrun.problems.regularisers.separable import Zero
from optrun.problems.terms import Term, real_array, require_broadcast, require_finite


@dataclass(frozen=True, eq=False)
class SquaredDistance(Term):
    """f(x) = ½‖mask∘(x − Y)‖².

    Args:
        Y: The observation, an array like x.
        mask: 1 on the entries that were observed, and 0 on the others.

    Example:
        >>> problems.SquaredDistance(np.array([2.0, 5.0]), np.array([1.0, 0.0])).value(np.zeros(2))
        2.0
    """

    Y: Array
    mask: NDArray[np.bool_] | Array | float = 1.0
    fields_that_may_be_nonfinite = ("Y",)

    def check_parameters(self) -> None:
        if getattr(self.mask, "dtype", None) != np.bool_ or not isinstance(self.mask, np.ndarray):
            vars(self)["mask"] = real_array(self.mask, "The mask of SquaredDistance")
        if not np.isin(self.mask, (0, 1)).all():
            raise InputError("The mask of SquaredDistance may hold only 0 and 1.")
        if np.isnan(self.Y).any() and np.shape(self.mask) == np.shape(self.Y):  # as is usual for what was not observed
            vars(self)["Y"] = np.where(self.mask, self.Y, 0.0)
        require_finite(self.Y, "The Y of SquaredDistance")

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

    def pieces(self, shape: tuple[int, ...]) -> list[Piece]:
        Y, seen = np.broadcast_to(self.Y, shape), np.broadcast_to(self.mask, shape) != 0
        if not seen.any():
            return []
        if seen.all():
            return [Piece(_Distance(Y), IDENTITY, shape)]
        return [Piece(_Distance(Y[seen]), Selection(seen), Y[seen].shape)]


@dataclass(frozen=True, eq=False)
class _Distance:
    """½‖x − Y‖², over a box if there is one."""

    Y: Array
    box: Any = None
    least_value: ClassVar[float] = 0.0

    @property
    def constraint(self) -> Constraint | None:
        return self.box and constraint_of(self.box)

    def lacks(self, claim: str) -> bool:
        return claim in ("gradient", "plus") and self.box is not None

    def plus(self, other: Any, shape: tuple[int, ...]) -> "_Distance | None":
        return _Distance(self.Y, other) if is_indicator(other) and offers(other, "coordinate_form") else None

    def value(self, x: Array) -> float:
        return 0.5 * dot(x - self.Y, x - self.Y) + (self.box.value(x) if self.box else 0.0)

    def gradient(self, x: Array) -> Array:
        return x - self.Y

    def project(self, v: Array) -> Array:
        return self.box.project(v) if self.box else v

    def prox(self, v: Array, t: float) -> Array:
        return self.project((v + t * self.Y) / (1 + t))

    def strong_convexity(self) -> float:
        return 1.0

    typical_curvature = strong_convexity

    def conic_form(self, shape: tuple[int, ...]) -> list[Conic]:
        return [Ramps(self.Y.ravel(), softness=1.0), *(conic_form_of(self.box or Zero(), shape) or ())]

    def tilted_minimiser(self, slope: Array) -> Array:
        return self.project(self.Y - slope)

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        """The greatest uᵀx − ½‖x − Y‖² is at x = P_box(Y + u)."""

        def value(u: Numbers) -> float:
            Y = self.Y.ravel()
            if not self.box:
                return upper((u * (u / 2 + Y)).sum())
            _, _, low, high = self.box.coordinate_form(self.Y.shape)
            largest = np.finfo(float).max / 4  # stands in for an open side, as intervals cannot round ∞
            move: Numbers = np.maximum(u, np.maximum(low, -largest) - enclose(Y))
            move = np.minimum(move, np.minimum(high, largest) - enclose(Y))
            return upper((move * (u - move / 2) + u * Y).sum())

        return Dual(value)
