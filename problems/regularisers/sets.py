"""Indicators of convex sets: zero inside, +∞ outside, with the projection as the prox."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import Constraint, CoordinateForm
from optrun.problems.conic import Conic, Ramps
from optrun.problems.core import EPSILON, Array, InputError, Shape, norm
from optrun.problems.proofs.intervals import Numbers, upper
from optrun.problems.regularisers.separable import coordinate_form, extent_of_box
from optrun.problems.regularisers.weighted import nearest_in_simplex, nearest_on_sphere
from optrun.problems.terms import Term, require_broadcast, require_finite

_SLACK = 64 * EPSILON  # an average of feasible points is feasible only to rounding


class Set(Term):
    """An indicator. A subclass gives ``value`` and ``project``."""

    is_indicator = True
    constraint: Any = "other"

    def value(self, x: Array) -> float:
        raise NotImplementedError

    def project(self, v: Array) -> Array:
        raise NotImplementedError

    def prox(self, v: Array, t: float) -> Array:
        return self.project(v)

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def gauge(self, u: Numbers) -> float:
        return 0.0


class _Sides(Set):
    lower: Any
    upper: Any
    fields_that_may_be_nonfinite = ("lower", "upper")

    def check_parameters(self) -> None:
        for name in self.fields_that_may_be_nonfinite:
            require_finite(getattr(self, name), f"The {name} of {type(self).__name__}", allow_infinity=True)
        if np.any(is_empty := ~np.less_equal(self.lower, self.upper)):
            lower, upper = (np.broadcast_to(side, np.shape(is_empty))[is_empty][0] for side in (self.lower, self.upper))
            raise InputError(f"The box is empty: its lower side {lower:g} is above its upper side {upper:g}.")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        require_broadcast(self, shape, "lower", "upper")

    def value(self, x: Array) -> float:
        least, greatest = x.min(), x.max()
        slack = _SLACK * max(-least, greatest)
        if np.ndim(self.lower) or np.ndim(self.upper):
            least = greatest = x
        return 0.0 if np.all(self.lower - slack <= least) and np.all(greatest <= self.upper + slack) else math.inf

    def project(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def extent(self, shape: tuple[int, ...]) -> float:
        return extent_of_box(self.lower, self.upper, shape)

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return coordinate_form(shape, lower=self.lower, upper=self.upper)


@dataclass(frozen=True)
class Box(_Sides):
    """The constraint lower ≤ x ≤ upper. Behind a map, Box(b, b) is Ax = b, and Box(upper=c) is Lx ≤ c.

    Args:
        lower: One number, or an array with one for each entry of x. It may be −∞.
        upper: The same from above. It may be +∞.

    Example:
        >>> problems.Box(0.0, 1.0).prox(np.array([2.0, 0.5]), 1.0)
        array([1. , 0.5])
    """

    lower: Array | float = -math.inf
    upper: Array | float = math.inf

    @property
    def constraint(self) -> Constraint | None:
        if np.any(np.isfinite(self.upper)):
            return "box"
        return "orthant" if not np.any(self.lower) else "box" if np.any(np.isfinite(self.lower)) else None

    def vertex(self, slope: Array) -> Array:
        return np.where(slope > 0, self.lower, self.upper)

    def diameter(self, size: int) -> float:
        widths = np.subtract(self.upper, self.lower)
        return norm(widths) * math.sqrt(size / widths.size)  # each width stands for so many entries

    def conjugate(self, u: Array) -> float:
        return float(np.sum(self.vertex(-u)[u != 0] * u[u != 0]))


@dataclass(frozen=True, eq=False)
class Corner(_Sides):
    """x ≥ lower, with a side for each entry."""

    lower: Array
    upper: ClassVar[float] = math.inf  # type: ignore[misc]


@dataclass(frozen=True)
class Simplex(Set):
    """The constraint x ≥ 0 with Σxⱼ = 1.

    Example:
        >>> problems.Simplex().prox(np.array([1.0, 0.5]), 1.0)
        array([0.75, 0.25])
    """

    constraint = "simplex"
    takes_a_step_for_each_entry = True

    def value(self, x: Array) -> float:
        return 0.0 if x.min() >= -_SLACK and abs(x.sum() - 1) <= 1e-12 else math.inf

    def project(self, v: Array) -> Array:
        """max(v − θ, 0), where θ is the largest of (sum of the k greatest entries − 1)/k."""
        v = v - v.max()  # a common offset changes nothing but the rounding
        totals = np.cumsum(np.sort(v, axis=None)[::-1])
        z = np.maximum(v - np.max((totals - 1) / np.arange(1, v.size + 1)), 0)
        return z / z.sum()

    def prox(self, v: Array, t: Array | float) -> Array:
        return nearest_in_simplex(v, t) if isinstance(t, np.ndarray) else self.project(v)

    def conic_form(self, shape: Shape) -> list[Conic]:
        return [Ramps(high=0.0), Ramps(centre=1.0, matrix=scipy.sparse.csc_array(np.ones((1, math.prod(shape)))))]

    def on(self, rows: Array) -> "Simplex":
        return self

    def extent(self, shape: tuple[int, ...]) -> float:
        return 1.0

    def vertex(self, slope: Array) -> Array:
        return np.eye(1, slope.size, int(slope.argmin())).reshape(slope.shape)

    def diameter(self, size: int) -> float:
        return 2**0.5

    def conjugate(self, u: Numbers) -> float:
        return upper(u.max())


@dataclass(frozen=True)
class Ball(Set):
    """The constraint that a norm of x is at most a number.

    Args:
        radius: The greatest norm that x may have.
    """

    radius: float

    def check_parameters(self) -> None:
        if not 0 < self.radius < math.inf:
            raise InputError(
                f"{type(self).__name__} needs a positive radius, not {self.radius}. For 0 there is Box(0, 0)."
            )

    def size(self, x: Array) -> float:
        raise NotImplementedError

    def value(self, x: Array) -> float:
        return 0.0 if self.size(x) <= self.radius * (1 + _SLACK) else math.inf

    def extent(self, shape: tuple[int, ...]) -> float:
        return self.radius

    def diameter(self, size: int) -> float:
        return 2 * self.radius


@dataclass(frozen=True)
class L1Ball(Ball):
    """The constraint ‖x‖₁ ≤ radius.

    Example:
        >>> problems.L1Ball(1.0).prox(np.array([3.0, 1.0]), 1.0)
        array([1., 0.])
    """

    takes_a_step_for_each_entry = True

    def size(self, x: Array) -> float:
        return float(np.abs(x).sum())

    def prox(self, v: Array, t: Array | float) -> Array:
        if isinstance(t, np.ndarray) and self.size(v) > self.radius:
            return np.sign(v) * self.radius * nearest_in_simplex(np.abs(v) / self.radius, t)
        return self.project(v)

    def prox_derivative(self, v: Array, t: float) -> Array:
        if self.size(v) <= self.radius:
            return np.eye(len(v))
        signs = np.sign(self.project(v))
        return np.diag(np.abs(signs)) - np.outer(signs, signs) / np.count_nonzero(signs)

    def on(self, rows: Array) -> "L1Ball":
        return self

    def project(self, v: Array) -> Array:
        return (
            v if self.size(v) <= self.radius else np.sign(v) * self.radius * Simplex().project(np.abs(v) / self.radius)
        )

    def vertex(self, slope: Array) -> Array:
        return -self.radius * np.sign(slope) * Simplex().vertex(-np.abs(slope))

    def conjugate(self, u: Numbers) -> float:
        return upper(self.radius * abs(u).max())


@dataclass(frozen=True)
class L2Ball(Ball):
    """The constraint ‖x‖₂ ≤ radius.

    Example:
        >>> problems.L2Ball(1.0).prox(np.array([3.0, 4.0]), 1.0)
        array([0.6, 0.8])
    """

    takes_a_step_for_each_entry = True

    def size(self, x: Array) -> float:
        return float(np.sqrt(np.sum(x * x)))

    def prox(self, v: Array, t: Array | float) -> Array:
        if isinstance(t, np.ndarray) and self.size(v) > self.radius:
            return nearest_on_sphere(v, t, self.radius)
        return self.project(v)

    def project(self, v: Array) -> Array:
        return v * (self.radius / max(self.size(v), self.radius))

    def prox_derivative(self, v: Array, t: float) -> Array:
        length, identity = self.size(v), np.eye(len(v))
        return identity if length <= self.radius else self.radius / length * (identity - np.outer(v, v) / length**2)

    def vertex(self, slope: Array) -> Array:
        return slope * (-self.radius / (self.size(slope) or 1.0))

    def conjugate(self, u: Numbers) -> float:
        return upper(self.radius * np.sqrt((u * u).sum()))
