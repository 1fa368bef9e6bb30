"""These regularisers are separable: each is a sum of functions of single entries of x.

Beside its value and its prox, a regulariser has the methods of its capabilities, which `capabilities/proximal.py`
documents.
"""

import math
from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import Constraint, CoordinateForm
from optrun.problems.core import EPSILON, Array, Shape, dot, norm
from optrun.problems.linalg import symmetric_part
from optrun.problems.proofs.conjugates import Dual
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term, require_broadcast

FEASIBILITY_TOLERANCE = 64 * EPSILON  # the relative violation that rounding may cause in a mean of feasible points


def soft_threshold(v: Array, threshold: Array | float) -> Array:
    """Return sign(v)·max(|v| − threshold, 0), which is the prox of the ℓ₁ norm."""
    return v - np.minimum(np.maximum(v, -threshold), threshold)


def coordinate_form(
    shape: Shape,
    l1: Array | float = 0.0,
    l2: Array | float = 0.0,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
) -> CoordinateForm:
    """Return the `CoordinateForm` with these coefficients, each expanded to one number for every entry of x."""

    def expand(part: Array | float) -> Array:
        if np.ndim(part) == 0:
            return np.full(math.prod(shape), part, dtype=float)
        if np.size(part) != math.prod(shape):
            part = np.broadcast_to(part, shape)
        return np.array(part, dtype=float).ravel()

    return CoordinateForm(*map(expand, (l1, l2, lower, upper)))


@dataclass(frozen=True)
class Zero:
    """This is the zero function. Use it as the regulariser or the loss of a problem that has none.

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

    def dual_form(self, shape: Shape) -> Dual:
        return Dual(low=0.0, high=0.0)


@dataclass(frozen=True, eq=False)
class _WeightedAbsolute(Term):
    """This is the base of the terms whose value is Σⱼ wⱼ|xⱼ|."""

    weights: Array | float

    def check_parameters(self) -> None:
        require_nonnegative(self, "weights")

    def check_shape(self, shape: Shape) -> None:
        require_broadcast(self, shape, "weights")

    def value(self, x: Array) -> float:
        magnitudes = np.abs(x, dtype=float)
        magnitudes *= self.weights
        return float(magnitudes.sum())

    def subgradient(self, x: Array) -> Array:
        return self.weights * np.sign(x)


@dataclass(frozen=True, eq=False)
class L1(_WeightedAbsolute):
    """This is the weighted ℓ₁ norm g(x) = Σⱼ wⱼ|xⱼ|.

    Args:
        weights: The weights w: one number, or one for each entry of x. An entry with the weight zero is not penalised.

    Example:
        >>> problems.L1(0.5).prox(np.array([2.0, 0.3]), 1.0)
        array([1.5, 0. ])
    """

    def prox(self, v: Array, t: float) -> Array:
        return soft_threshold(v, t * self.weights)

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return coordinate_form(shape, l1=self.weights)

    def conjugate_prox(self, v: Array, sigma: float) -> Array:
        return np.minimum(np.maximum(v, np.negative(self.weights)), self.weights)

    def dual_form(self, shape: Shape) -> Dual:
        weights = np.broadcast_to(self.weights, shape).ravel() if np.ndim(self.weights) else self.weights
        return Dual(low=np.negative(weights), high=weights)

    def gauge(self, u: Array) -> float:
        """Return the dual norm of u, ignoring the entries that are not penalised."""
        weights = np.broadcast_to(self.weights, u.shape)
        return float(np.max(np.abs(u[weights > 0]) / weights[weights > 0], initial=0))

    def conjugate(self, u: Array) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class SymmetricL1(_WeightedAbsolute):
    """This is g(Θ) = Σᵢⱼ wᵢⱼ|Θᵢⱼ| over symmetric matrices Θ. The matrix of weights is symmetric too."""

    weights: Array

    def prox(self, v: Array, t: float) -> Array:
        return soft_threshold(symmetric_part(v), t * self.weights)

    def entry_weights(self) -> Array:
        return self.weights


@dataclass(frozen=True)
class ElasticNet(Term):
    """This is the elastic net penalty g(x) = l1·‖x‖₁ + (l2/2)·‖x‖₂². With l1 = 0 it is the ridge penalty.

    Args:
        l1: The weight of the ℓ₁ norm.
        l2: The weight of the squared ℓ₂ norm.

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
        return 0.0 if self.l2 > 0 else L1(self.l1).gauge(u)

    def conjugate(self, u: Array) -> float:
        excess = soft_threshold(u, self.l1)
        return dot(excess, excess) / (2 * self.l2) if self.l2 > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Separable(Term):
    """This is g(x) = Σⱼ (l1ⱼ|xⱼ| + ½ l2ⱼxⱼ²) over lowerⱼ ≤ xⱼ ≤ upperⱼ. All four arrays have the shape of x."""

    l1: Array
    l2: Array
    lower: Array
    upper: Array
    fields_that_may_be_nonfinite = ("lower", "upper")

    @property
    def constraint(self) -> Constraint | None:
        return box_constraint(self.lower, self.upper)

    def value(self, x: Array) -> float:
        if np.abs(x - self.project(x)).max() > FEASIBILITY_TOLERANCE * np.abs(x).max():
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

    def data_scale(self, shape: Shape) -> float:
        return scale_of_box(self.lower, self.upper, shape)


def box_constraint(lower: Array | float, upper: Array | float) -> Constraint | None:
    """Return the kind of constraint that lower ≤ x ≤ upper is, or None if all the bounds are infinite."""
    if np.any(np.isfinite(upper)):
        return "box"
    if not np.any(lower):
        return "orthant"
    return "box" if np.any(np.isfinite(lower)) else None


def scale_of_box(lower: Array | float, upper: Array | float, shape: Shape) -> float:
    """Return the Euclidean norm of the array that holds, for each entry, the largest magnitude of a finite bound."""
    magnitudes = [np.where(np.isfinite(bound), np.abs(bound), 0.0) for bound in (lower, upper)]
    return norm(np.broadcast_to(np.maximum(*magnitudes), shape))


@dataclass(frozen=True, eq=False)
class Ridge:
    """This is the ridge term ½ Σⱼ wⱼxⱼ² of a loss, as a function of its own."""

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
    """This is g(x) = Σⱼ wⱼxⱼ over x ≥ 0, which is the weighted ℓ₁ norm on the non-negative orthant."""

    weights: Array

    def value(self, x: Array) -> float:
        return float((self.weights * x).sum()) if x.min() >= 0 else np.inf

    def prox(self, v: Array, t: float) -> Array:
        return np.maximum(v - t * self.weights, 0)

    def linear_weights(self) -> Array:
        return self.weights
