"""Regularisers that are sums over the entries of x."""

import math
from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import Constraint, CoordinateForm
from optrun.problems.core import EPSILON, Array, Shape, dot, norm
from optrun.problems.linalg import symmetric_part
from optrun.problems.proofs.conjugates import Dual
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term, require_broadcast


def soft_threshold(v: Array, threshold: Array | float) -> Array:
    return v - np.minimum(np.maximum(v, -threshold), threshold)


def coordinate_form(
    shape: Shape,
    l1: Array | float = 0.0,
    l2: Array | float = 0.0,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
) -> CoordinateForm:
    """Flat, with an entry for each of x."""

    def spread(part: Array | float) -> Array:
        if np.ndim(part) == 0:
            return np.full(math.prod(shape), part, dtype=float)
        is_whole = np.size(part) == math.prod(shape)
        return np.array(part if is_whole else np.broadcast_to(part, shape), dtype=float).ravel()

    return CoordinateForm(*map(spread, (l1, l2, lower, upper)))


@dataclass(frozen=True)
class Zero:
    """g(x) = 0. It serves as a regulariser, and as the loss of a problem that has none.

    Example:
        >>> problems.Zero().prox(np.array([2.0, 3.0]), 1.0)
        array([2., 3.])
    """

    is_zero = is_indicator = True
    least_value = 0.0

    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, v: Array, t: float) -> Array:
        return v

    def subgradient(self, x: Array) -> Array:
        return np.zeros_like(x)

    gradient = subgradient

    def lipschitz(self) -> float:
        return 0.0

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return coordinate_form(shape)

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        return Dual(low=0.0, high=0.0)


@dataclass(frozen=True, eq=False)
class _WeightedAbsolute(Term):
    weights: Array | float

    def check_parameters(self) -> None:
        require_nonnegative(self, "weights")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        require_broadcast(self, shape, "weights")

    def value(self, x: Array) -> float:
        sizes = np.abs(x, dtype=float)
        sizes *= self.weights
        return float(sizes.sum())

    def subgradient(self, x: Array) -> Array:
        return self.weights * np.sign(x)


@dataclass(frozen=True, eq=False)
class L1(_WeightedAbsolute):
    """g(x) = Σ wⱼ|xⱼ|.

    Args:
        weights: One weight ρ for all entries, or one for each. A weight of zero leaves its entry free.

    Example:
        >>> problems.L1(0.5).prox(np.array([2.0, 0.3]), 1.0)
        array([1.5, 0. ])
    """

    def prox(self, v: Array, t: float) -> Array:
        return soft_threshold(v, t * self.weights)

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return coordinate_form(shape, l1=self.weights)

    def conjugate_prox(self, v: Array, sigma: float) -> Array:
        """The prox of σg*, which Moreau's identity would give more slowly."""
        return np.minimum(np.maximum(v, np.negative(self.weights)), self.weights)

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        weights = np.broadcast_to(self.weights, shape).ravel() if np.ndim(self.weights) else self.weights
        return Dual(low=np.negative(weights), high=weights)

    def gauge(self, u: Array) -> float:
        """The gauge of the penalised entries; the caller makes u vanish on the free ones."""
        weights = np.broadcast_to(self.weights, u.shape)
        return float(np.max(np.abs(u[weights > 0]) / weights[weights > 0], initial=0))

    def conjugate(self, u: Array) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class SymmetricL1(_WeightedAbsolute):
    """g(Θ) = Σ wᵢⱼ|Θᵢⱼ| over symmetric matrices, with a symmetric matrix of weights."""

    weights: Array

    def prox(self, v: Array, t: float) -> Array:
        return soft_threshold(symmetric_part(v), t * self.weights)

    def entry_weights(self) -> Array:
        return self.weights


@dataclass(frozen=True)
class ElasticNet(Term):
    """g(x) = l1‖x‖₁ + (l2/2)‖x‖². With l1 = 0 it is the squared ℓ₂ norm.

    Args:
        l1: The weight of the ℓ₁ norm.
        l2: The weight of the square.

    Example:
        >>> problems.ElasticNet(1.0, 1.0).prox(np.array([3.0, 0.5]), 1.0)
        array([1., 0.])
    """

    l1: float
    l2: float

    def check_parameters(self) -> None:
        require_nonnegative(self, "l1", "l2")

    def value(self, x: Array) -> float:
        return self.l1 * float(np.abs(x).sum()) + 0.5 * self.l2 * dot(x, x)

    def prox(self, v: Array, t: float) -> Array:
        return soft_threshold(v, t * self.l1) / (1 + t * self.l2)

    def subgradient(self, x: Array) -> Array:
        return self.l1 * np.sign(x) + self.l2 * x

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return coordinate_form(shape, l1=self.l1, l2=self.l2)

    def gauge(self, u: Array) -> float:
        return 0.0 if self.l2 else L1(self.l1).gauge(u)

    def conjugate(self, u: Array) -> float:
        excess = soft_threshold(u, self.l1)
        return dot(excess, excess) / (2 * self.l2) if self.l2 else 0.0


@dataclass(frozen=True, eq=False)
class Separable(Term):
    """g(x) = Σ l1ⱼ|xⱼ| + ½ l2ⱼxⱼ² over lowerⱼ ≤ xⱼ ≤ upperⱼ, where each coordinate has numbers of its own."""

    l1: Array
    l2: Array
    lower: Array
    upper: Array
    fields_that_may_be_nonfinite = ("lower", "upper")

    @property
    def constraint(self) -> Constraint | None:
        if np.isinf(self.upper).all() and (np.isinf(self.lower).all() or not self.lower.any()):
            return None if self.lower.any() else "orthant"
        return "box"

    def value(self, x: Array) -> float:
        if np.abs(x - self.project(x)).max() > 64 * EPSILON * np.abs(x).max():  # as for Box
            return np.inf
        return dot(self.l1, np.abs(x)) + 0.5 * dot(x, self.l2 * x)

    def project(self, v: Array) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def prox(self, v: Array, t: float) -> Array:
        return self.project(soft_threshold(v, t * self.l1) / (1 + t * self.l2))

    def subgradient(self, x: Array) -> Array:
        return self.l1 * np.sign(x) + self.l2 * x

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return coordinate_form(shape, self.l1, self.l2, self.lower, self.upper)

    @property
    def is_indicator(self) -> bool:
        return not (self.l1.any() or self.l2.any())

    def extent(self, shape: tuple[int, ...]) -> float:
        return extent_of_box(self.lower, self.upper, shape)


def extent_of_box(lower: Array | float, upper: Array | float, shape: tuple[int, ...]) -> float:
    """The size of the numbers that define a set, to which a distance from it is relative."""
    sizes = [np.where(np.isfinite(side), np.abs(side), 0.0) for side in (lower, upper)]
    return norm(np.broadcast_to(np.maximum(*sizes), shape))


@dataclass(frozen=True, eq=False)
class Ridge:
    """½ Σ wⱼxⱼ², as a piece of a loss."""

    weights: Array | float

    def value(self, x: Array) -> float:
        return 0.5 * dot(x, self.gradient(x))

    def gradient(self, x: Array) -> Array:
        return self.weights * x

    def prox(self, v: Array, t: float) -> Array:
        return v / (1 + t * self.weights)

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return coordinate_form(shape, l2=self.weights)


@dataclass(frozen=True, eq=False)
class NonNegativeL1:
    """g(x) = Σ wⱼxⱼ over x ≥ 0."""

    weights: Array

    def value(self, x: Array) -> float:
        return float((self.weights * x).sum()) if x.min() >= 0 else np.inf

    def prox(self, v: Array, t: float) -> Array:
        return np.maximum(v - t * self.weights, 0)

    def linear_weights(self) -> Array:
        return self.weights
