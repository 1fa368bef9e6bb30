"""Indicators of convex sets: zero inside, +∞ outside, with the projection as the prox."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optrun.problems.capabilities import Constraint, CoordinateForm
from optrun.problems.core import EPSILON, Array, InputError
from optrun.problems.intervals import Numbers, upper
from optrun.problems.regularisers.separable import coordinate_form
from optrun.problems.terms import Term

_SLACK = 64 * EPSILON  # an average of feasible points is feasible only to rounding


@dataclass(frozen=True)
class Box(Term):
    """lower ≤ xⱼ ≤ upper. Either side may be infinite."""

    lower: float = -math.inf
    upper: float = math.inf

    def check_parameters(self) -> None:
        if not self.lower <= self.upper:
            raise InputError(f"The box is empty: its lower side {self.lower:g} is above its upper side {self.upper:g}.")

    @property
    def constraint(self) -> Constraint | None:
        sides = (self.lower, self.upper)
        return None if sides == (-math.inf, math.inf) else "orthant" if sides == (0, math.inf) else "box"

    def value(self, x: Array) -> float:
        least, greatest = x.min(), x.max()
        slack = _SLACK * max(-least, greatest)
        return 0.0 if self.lower - slack <= least and greatest <= self.upper + slack else math.inf

    def project(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def prox(self, v: Array, t: float) -> Array:
        return self.project(v)

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def coordinate_form(self, size: int) -> CoordinateForm:
        return coordinate_form(size, lower=self.lower, upper=self.upper)

    def vertex(self, slope: Array) -> Array:
        return np.where(slope > 0, self.lower, self.upper)

    def diameter(self, size: int) -> float:
        return (self.upper - self.lower) * size**0.5

    def gauge(self, u: Array) -> float:
        return 0.0

    def conjugate(self, u: Array) -> float:
        return float(np.sum(self.upper * u[u > 0]) + np.sum(self.lower * u[u < 0]))


@dataclass(frozen=True, eq=False)
class Corner(Term):
    """x ≥ lower, with a side for each entry."""

    lower: Array
    constraint: ClassVar[Constraint] = "other"

    def value(self, x: Array) -> float:
        return 0.0 if np.all(x >= self.lower - _SLACK * np.abs(x).max()) else math.inf

    def project(self, v: Array) -> Array:
        return np.maximum(v, self.lower)

    def prox(self, v: Array, t: float) -> Array:
        return self.project(v)

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def coordinate_form(self, size: int) -> CoordinateForm:
        return coordinate_form(size, lower=self.lower)


@dataclass(frozen=True)
class Simplex:
    """x ≥ 0 with Σxⱼ = 1."""

    @property
    def constraint(self) -> Constraint:
        return "simplex"

    def value(self, x: Array) -> float:
        return 0.0 if x.min() >= -_SLACK and abs(x.sum() - 1) <= 1e-12 else math.inf

    def project(self, v: Array) -> Array:
        """max(v − θ, 0), where θ is the largest of (sum of the k greatest entries − 1)/k."""
        v = v - v.max()  # a common offset changes nothing but the rounding
        totals = np.cumsum(np.sort(v, axis=None)[::-1])
        z = np.maximum(v - np.max((totals - 1) / np.arange(1, v.size + 1)), 0)
        return z / z.sum()

    def prox(self, v: Array, t: float) -> Array:
        return self.project(v)

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def gauge(self, u: Numbers) -> float:
        return 0.0

    def vertex(self, slope: Array) -> Array:
        return np.eye(1, slope.size, int(slope.argmin())).reshape(slope.shape)

    def diameter(self, size: int) -> float:
        return 2**0.5

    def conjugate(self, u: Numbers) -> float:
        return upper(u.max())


@dataclass(frozen=True)
class _Ball(Term):
    radius: float

    @property
    def constraint(self) -> Constraint:
        return "other"

    def size(self, x: Array) -> float:
        raise NotImplementedError

    def project(self, v: Array) -> Array:
        raise NotImplementedError

    def value(self, x: Array) -> float:
        return 0.0 if self.size(x) <= self.radius * (1 + _SLACK) else math.inf

    def prox(self, v: Array, t: float) -> Array:
        return self.project(v)

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    def gauge(self, u: Numbers) -> float:
        return 0.0


@dataclass(frozen=True)
class L1Ball(_Ball):
    """‖x‖₁ ≤ radius."""

    def size(self, x: Array) -> float:
        return float(np.abs(x).sum())

    def project(self, v: Array) -> Array:
        return (
            v if self.size(v) <= self.radius else np.sign(v) * self.radius * Simplex().project(np.abs(v) / self.radius)
        )

    def vertex(self, slope: Array) -> Array:
        return -self.radius * np.sign(slope) * Simplex().vertex(-np.abs(slope))

    def diameter(self, size: int) -> float:
        return 2 * self.radius

    def conjugate(self, u: Numbers) -> float:
        return upper(self.radius * abs(u).max())


@dataclass(frozen=True)
class L2Ball(_Ball):
    """‖x‖₂ ≤ radius."""

    def size(self, x: Array) -> float:
        return float(np.sqrt(np.sum(x * x)))

    def project(self, v: Array) -> Array:
        return v * (self.radius / max(self.size(v), self.radius))

    def vertex(self, slope: Array) -> Array:
        return slope * (-self.radius / (self.size(slope) or 1.0))

    def diameter(self, size: int) -> float:
        return 2 * self.radius

    def conjugate(self, u: Numbers) -> float:
        return upper(self.radius * np.sqrt((u * u).sum()))
