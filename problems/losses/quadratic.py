"""The squared distance from an observation, over all entries or over the observed ones."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from optrun.problems.capabilities import (
    CanMerge,
    ConditionalTerm,
    Constraint,
    Coordinatewise,
    HasGradient,
    constraint_of,
    is_indicator,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import Conic, PiecewiseLinearQuadratic, conic_form_of
from optrun.problems.core import Array, Function, InputError, Shape, dot
from optrun.problems.maps.hessians import MatrixFree
from optrun.problems.maps.linear import IDENTITY, Selection
from optrun.problems.proofs.conjugates import Dual
from optrun.problems.proofs.intervals import Numbers, enclose, upper
from optrun.problems.terms import Term, real_array, require_broadcast, require_finite

_HUGE_BOUND = np.finfo(float).max / 4  # replaces an infinite bound, because intervals cannot round ∞


@dataclass(frozen=True, eq=False)
class SquaredDistance(Term):
    """This is the loss f(x) = ½‖mask∘(x − Y)‖², where ∘ multiplies entry by entry.

    Args:
        Y: The observation, an array with the shape of x. It may hold NaN where the mask is 0.
        mask: 1 on the entries that were observed, and 0 on the others.

    Example:
        >>> problems.SquaredDistance(np.array([2.0, 5.0]), np.array([1.0, 0.0])).value(np.zeros(2))
        2.0
    """

    Y: Array
    mask: NDArray[np.bool_] | Array | float = 1.0
    fields_that_may_be_nonfinite = ("Y",)

    def check_parameters(self) -> None:
        if not (isinstance(self.mask, np.ndarray) and self.mask.dtype == np.bool_):
            vars(self)["mask"] = real_array(self.mask, "The mask of SquaredDistance")
        if not np.isin(self.mask, (0, 1)).all():
            raise InputError("The mask of SquaredDistance may hold only 0 and 1.")
        if np.isnan(self.Y).any() and np.shape(self.mask) == np.shape(self.Y):
            vars(self)["Y"] = np.where(self.mask, self.Y, 0.0)
        require_finite(self.Y, "The Y of SquaredDistance")

    def check_shape(self, shape: Shape) -> None:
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

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        Y = np.broadcast_to(self.Y, shape)
        is_observed = np.broadcast_to(self.mask, shape) != 0
        if not is_observed.any():
            return []
        if is_observed.all():
            return [CompositeTerm(_Distance(Y), IDENTITY, shape)]
        return [CompositeTerm(_Distance(Y[is_observed]), Selection(is_observed), Y[is_observed].shape)]


@dataclass(frozen=True, eq=False)
class _Distance(ConditionalTerm):
    """This is the function ½‖x − Y‖², restricted to a box if one is given."""

    Y: Array
    box: Coordinatewise | None = None
    least_value: ClassVar[float] = 0.0

    @property
    def constraint(self) -> Constraint | None:
        return None if self.box is None else constraint_of(self.box)

    def can_provide(self, capability: type) -> bool:
        return self.box is None or capability not in (HasGradient, CanMerge)

    def merged_with(self, other: Function, shape: Shape) -> "_Distance | None":
        if is_indicator(other) and supports(other, Coordinatewise):
            return _Distance(self.Y, other)
        return None

    def value(self, x: Array) -> float:
        indicator = 0.0 if self.box is None else self.box.value(x)
        return 0.5 * dot(x - self.Y, x - self.Y) + indicator

    def gradient(self, x: Array) -> Array:
        return x - self.Y

    def project(self, v: Array) -> Array:
        return v if self.box is None else self.box.prox(v, 1.0)  # the prox of an indicator is the projection

    def prox(self, v: Array, t: float) -> Array:
        return self.project((v + t * self.Y) / (1 + t))

    def strong_convexity(self) -> float:
        return 1.0

    def typical_curvature(self) -> float:
        return 1.0

    def conic_form(self, shape: Shape) -> list[Conic]:
        bounds = None if self.box is None else conic_form_of(self.box, shape)
        return [PiecewiseLinearQuadratic(self.Y.ravel(), dual_curvature=1.0), *(bounds or [])]

    def tilted_minimiser(self, c: Array) -> Array:
        """Return the minimiser of this function plus cᵀx."""
        return self.project(self.Y - c)

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate, the maximum over x of uᵀx − ½‖x − Y‖². The maximiser is Y + u, clipped to the box."""

        def value(u: Numbers) -> float:
            Y = self.Y.ravel()
            if self.box is None:
                return upper((u * (u / 2 + Y)).sum())
            _, _, low, high = self.box.coordinate_form(self.Y.shape)
            offset: Numbers = np.maximum(u, np.maximum(low, -_HUGE_BOUND) - enclose(Y))  # the maximiser minus Y
            offset = np.minimum(offset, np.minimum(high, _HUGE_BOUND) - enclose(Y))
            return upper((offset * (u - offset / 2) + u * Y).sum())

        return Dual(value)
