"""These regularisers are indicator functions of convex sets: zero inside the set, and +∞ outside.

The prox of an indicator is the projection onto its set, and its conjugate is the support function of the set. The other
methods are those of the capabilities that `capabilities/proximal.py` documents.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import Constraint, CoordinateForm, capability
from optrun.problems.conic import Conic, PiecewiseLinearQuadratic
from optrun.problems.core import Array, InputError, Shape, norm
from optrun.problems.proofs.intervals import Numbers, upper
from optrun.problems.regularisers.separable import FEASIBILITY_TOLERANCE, box_constraint, coordinate_form, scale_of_box
from optrun.problems.regularisers.weighted_projections import nearest_in_simplex, nearest_on_sphere
from optrun.problems.terms import Term, require_broadcast, require_finite

_SUM_TOLERANCE = 1e-12  # how far from 1 the entries of a point in the simplex may sum


class Set(Term):
    """This is the base of the indicator functions. A subclass defines `value` and `project`."""

    is_indicator = True

    @property
    def constraint(self) -> Constraint | None:
        return "other"

    def value(self, x: Array) -> float:
        raise NotImplementedError

    def project(self, v: Array) -> Array:
        raise NotImplementedError

    def prox(self, v: Array, t: float) -> Array:
        return self.project(v)

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def gauge(self, u: Numbers) -> float:
        return 0.0  # the support function of a bounded set is finite everywhere


class _Bounds(Set):
    """This is the base of the sets lower ≤ x ≤ upper."""

    lower: Array | float
    upper: Array | float
    fields_that_may_be_nonfinite = ("lower", "upper")

    def check_parameters(self) -> None:
        for name in self.fields_that_may_be_nonfinite:
            require_finite(getattr(self, name), f"The {name} of {type(self).__name__}", allow_infinity=True)
        lower, upper = np.broadcast_arrays(self.lower, self.upper)
        is_empty = lower > upper
        if is_empty.any():
            raise InputError(
                f"The box is empty: its lower bound {lower[is_empty][0]:g} is above its upper bound "
                f"{upper[is_empty][0]:g}."
            )

    def check_shape(self, shape: Shape) -> None:
        require_broadcast(self, shape, "lower", "upper")

    def value(self, x: Array) -> float:
        least, greatest = x.min(), x.max()
        tolerance = FEASIBILITY_TOLERANCE * max(-least, greatest)
        if np.ndim(self.lower) > 0 or np.ndim(self.upper) > 0:
            least = greatest = x  # each entry is compared with its own bounds
        is_inside = np.all(self.lower - tolerance <= least) and np.all(greatest <= self.upper + tolerance)
        return 0.0 if is_inside else math.inf

    def project(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def data_scale(self, shape: Shape) -> float:
        return scale_of_box(self.lower, self.upper, shape)

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return coordinate_form(shape, lower=self.lower, upper=self.upper)


@dataclass(frozen=True)
class Box(_Bounds):
    """This is the constraint lower ≤ x ≤ upper.

    `Precomposed(Box(b, b), A)` is the constraint Ax = b, and `Precomposed(Box(upper=c), A)` is Ax ≤ c.

    Args:
        lower: The lower bound: one number, or one for each entry of x. It may be −∞.
        upper: The upper bound, in the same form. It may be +∞.

    Example:
        >>> problems.Box(0.0, 1.0).prox(np.array([2.0, 0.5]), 1.0)
        array([1. , 0.5])
    """

    lower: Array | float = -math.inf
    upper: Array | float = math.inf

    @property
    def constraint(self) -> Constraint | None:
        return box_constraint(self.lower, self.upper)

    def vertex(self, direction: Array) -> Array:
        return np.where(direction > 0, self.lower, self.upper)

    def diameter(self, size: int) -> float:
        widths = np.subtract(self.upper, self.lower)
        return norm(widths) * math.sqrt(size / widths.size)  # broadcasting repeats each width equally often

    def conjugate(self, u: Array) -> float:
        return float(np.sum(self.vertex(-u)[u != 0] * u[u != 0]))


@capability(internal=True)
class HasBox(Protocol):
    @property
    def box(self) -> Box:
        """The box outside which the term is +∞."""


def require_scalar_bounds(term: object, box: Box) -> None:
    """Raise InputError unless the box that a term holds has the same bounds for all entries."""
    if np.ndim(box.lower) > 0 or np.ndim(box.upper) > 0:
        raise InputError(
            f"The box of {type(term).__name__} needs single numbers as its bounds. For arrays, add a Box with Sum."
        )


@dataclass(frozen=True, eq=False)
class Corner(_Bounds):
    """This is the constraint x ≥ lower, with a bound for each entry."""

    lower: Array
    upper: ClassVar[float] = math.inf  # type: ignore[misc]


@dataclass(frozen=True)
class Simplex(Set):
    """This is the constraint that x lies in the probability simplex: x ≥ 0 and Σⱼ xⱼ = 1.

    Example:
        >>> problems.Simplex().prox(np.array([1.0, 0.5]), 1.0)
        array([0.75, 0.25])
    """

    accepts_diagonal_step = True  # the step t of `prox` may be an array, with a step for each entry

    @property
    def constraint(self) -> Constraint:
        return "simplex"

    def value(self, x: Array) -> float:
        return 0.0 if x.min() >= -FEASIBILITY_TOLERANCE and abs(x.sum() - 1) <= _SUM_TOLERANCE else math.inf

    def project(self, v: Array) -> Array:
        """Return max(v − θ, 0), where θ is the maximum over k of (the sum of the k largest entries − 1)/k."""
        v = v - v.max()  # a common offset only shifts θ, and this one reduces cancellation
        totals = np.cumsum(np.sort(v, axis=None)[::-1])
        z = np.maximum(v - np.max((totals - 1) / np.arange(1, v.size + 1)), 0)
        return z / z.sum()

    def prox(self, v: Array, t: Array | float) -> Array:
        return nearest_in_simplex(v, t) if isinstance(t, np.ndarray) else self.project(v)

    def conic_form(self, shape: Shape) -> list[Conic]:
        return [
            PiecewiseLinearQuadratic(high=0.0),  # this is x ≥ 0, and the next is Σⱼ xⱼ = 1
            PiecewiseLinearQuadratic(centre=1.0, matrix=scipy.sparse.csc_array(np.ones((1, math.prod(shape))))),
        ]

    def restricted_to(self, rows: Array) -> "Simplex":
        return self

    def data_scale(self, shape: Shape) -> float:
        return 1.0

    def vertex(self, direction: Array) -> Array:
        return np.eye(1, direction.size, int(direction.argmin())).reshape(direction.shape)

    def diameter(self, size: int) -> float:
        return 2**0.5

    def conjugate(self, u: Numbers) -> float:
        return upper(u.max())


@dataclass(frozen=True)
class Ball(Set):
    """This is the base of the constraints ‖x‖ ≤ radius. A subclass defines the norm.

    Args:
        radius: The greatest norm that x may have.
    """

    radius: float

    def check_parameters(self) -> None:
        if not 0 < self.radius < math.inf:
            raise InputError(
                f"{type(self).__name__} needs a positive radius, not {self.radius}. For x = 0, use Box(0, 0)."
            )

    def norm(self, x: Array) -> float:
        raise NotImplementedError

    def value(self, x: Array) -> float:
        return 0.0 if self.norm(x) <= self.radius * (1 + FEASIBILITY_TOLERANCE) else math.inf

    def data_scale(self, shape: Shape) -> float:
        return self.radius

    def diameter(self, size: int) -> float:
        return 2 * self.radius


@dataclass(frozen=True)
class L1Ball(Ball):
    """This is the constraint ‖x‖₁ ≤ radius.

    Example:
        >>> problems.L1Ball(1.0).prox(np.array([3.0, 1.0]), 1.0)
        array([1., 0.])
    """

    accepts_diagonal_step = True

    def norm(self, x: Array) -> float:
        return float(np.abs(x).sum())

    def prox(self, v: Array, t: Array | float) -> Array:
        if isinstance(t, np.ndarray) and self.norm(v) > self.radius:
            return np.sign(v) * self.radius * nearest_in_simplex(np.abs(v) / self.radius, t)
        return self.project(v)

    def prox_derivative(self, v: Array, t: float) -> Array:
        if self.norm(v) <= self.radius:
            return np.eye(len(v))
        signs = np.sign(self.project(v))
        return np.diag(np.abs(signs)) - np.outer(signs, signs) / np.count_nonzero(signs)

    def restricted_to(self, rows: Array) -> "L1Ball":
        return self

    def project(self, v: Array) -> Array:
        if self.norm(v) <= self.radius:
            return v
        return np.sign(v) * self.radius * Simplex().project(np.abs(v) / self.radius)

    def vertex(self, direction: Array) -> Array:
        return -self.radius * np.sign(direction) * Simplex().vertex(-np.abs(direction))

    def conjugate(self, u: Numbers) -> float:
        return upper(self.radius * abs(u).max())


@dataclass(frozen=True)
class L2Ball(Ball):
    """This is the constraint ‖x‖₂ ≤ radius.

    Example:
        >>> problems.L2Ball(1.0).prox(np.array([3.0, 4.0]), 1.0)
        array([0.6, 0.8])
    """

    accepts_diagonal_step = True

    def norm(self, x: Array) -> float:
        return float(np.sqrt(np.sum(x * x)))

    def prox(self, v: Array, t: Array | float) -> Array:
        if isinstance(t, np.ndarray) and self.norm(v) > self.radius:
            return nearest_on_sphere(v, t, self.radius)
        return self.project(v)

    def project(self, v: Array) -> Array:
        return v * (self.radius / max(self.norm(v), self.radius))

    def prox_derivative(self, v: Array, t: float) -> Array:
        length, identity = self.norm(v), np.eye(len(v))
        return identity if length <= self.radius else self.radius / length * (identity - np.outer(v, v) / length**2)

    def vertex(self, direction: Array) -> Array:
        length = self.norm(direction)
        return direction * (-self.radius / length) if length > 0 else np.zeros_like(direction)

    def conjugate(self, u: Numbers) -> float:
        return upper(self.radius * np.sqrt((u * u).sum()))
