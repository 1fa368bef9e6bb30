"""A linear map: its product, its adjoint, its norm, and an adjoint product with its rounding enclosed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix, Shape, norm
from optrun.problems.meter import count_products
from optrun.problems.proofs.intervals import TINY, Interval, around, enclose
from optrun.problems.proofs.verified import gamma


def length_above(v: Array) -> float:
    """An upper bound on ‖v‖₂."""
    greatest = float(np.abs(v).max(initial=0))
    return greatest and greatest * norm(v / greatest) * (1 + float(gamma(v.size)))


class LinearMap:
    """``L @ x`` and ``L.T @ y`` are counted. A subclass gives ``apply``, ``adjoint`` and ``norm``, which are not."""

    products: Any = 1
    """What one product counts as: 0 for a map that only rearranges."""
    has_exact_entries: Any = False
    """Whether its product with a unit vector is free of rounding."""
    trusts: Any = ()
    """The user's code on which it rests."""

    def apply(self, x: Array) -> Array:
        raise NotImplementedError

    def adjoint(self, y: Array) -> Array:
        raise NotImplementedError

    def norm(self) -> float:
        """An upper estimate of ‖L‖₂, for choosing steps."""
        raise NotImplementedError

    def __matmul__(self, x: Array) -> Array:
        count_products(self.products)
        return self.apply(x)

    @cached_property
    def T(self) -> "LinearMap":
        return _Adjoint(self)

    def matrix(self, shape: Shape) -> Matrix | None:
        """Its matrix on flattened arrays, if that is at hand."""
        return None

    # The rest serves proofs. A subclass gives either `roundings`, or its own `enclosed_adjoint`.

    def proved_norm(self) -> float:
        """An upper bound on ‖L‖₂, however loose."""
        return self.norm() * (1 + 1e-10)

    def column_norms(self) -> Array | float:
        return self.proved_norm()

    def roundings(self, size: int) -> int | None:
        """A k for which the error of Lᵀy is at most k roundings of ‖L‖‖y‖, in norm."""
        return None

    def bounded_adjoint(self, y: Array) -> tuple[Array, float]:
        """Lᵀy flattened, and a bound on the norm of its error."""
        if self.roundings(y.size) is None:
            product = self.enclosed_adjoint(y)
            return product.middle, length_above(product.radius)
        return self.adjoint(y).ravel(), self.error_of(y)

    def error_of(self, y: Array) -> float:
        """A bound on the norm of the rounding error of a product with y, from ``roundings``."""
        return float(gamma(self.roundings(y.size) or 0)) * self.proved_norm() * length_above(y) + TINY * y.size

    def enclosed_adjoint(self, y: Array, accurate: Callable[[Array], Array] | None = None) -> Interval:
        """Lᵀy flattened. `accurate` marks, from a first estimate, the entries that are wanted to the last bit."""
        return around(*self.bounded_adjoint(y))


@dataclass(frozen=True, eq=False)
class _Adjoint(LinearMap):
    of: LinearMap

    def __matmul__(self, x: Array) -> Array:
        count_products(self.of.products)
        return self.of.adjoint(x)

    @property
    def products(self) -> float:
        return self.of.products

    def apply(self, x: Array) -> Array:
        return self.of.adjoint(x)

    def adjoint(self, y: Array) -> Array:
        return self.of.apply(y)

    def norm(self) -> float:
        return self.of.norm()


@dataclass(frozen=True)
class Multiple(LinearMap):
    """x ↦ factor·x."""

    factor: float
    products = 0
    has_exact_entries = True

    def apply(self, x: Array) -> Array:
        return x if self.factor == 1 else self.factor * x

    def adjoint(self, y: Array) -> Array:
        return self.apply(y)

    def inverse(self, z: Array) -> Array:
        return z if self.factor == 1 else z / self.factor

    def norm(self) -> float:
        return abs(self.factor)

    def matrix(self, shape: Shape) -> Matrix:
        return self.factor * scipy.sparse.eye_array(math.prod(shape), format="csc")

    def least_gain(self, shape: Shape) -> float:
        """A σ with ‖Lx‖ ≥ σ‖x‖."""
        return abs(self.factor) * (1 - EPSILON)

    def enclosed_adjoint(self, y: Array, accurate: Any = None) -> Interval:
        return enclose(y.ravel()) if self.factor == 1 else self.factor * enclose(y.ravel())


IDENTITY = Multiple(1.0)


@dataclass(frozen=True, eq=False)
class Selection(LinearMap):
    """The entries of x where `chosen` is true, in an array of the given shape or else in a vector."""

    chosen: Array
    shape: Shape = (-1,)
    products: float = 0
    has_exact_entries = True

    def apply(self, x: Array) -> Array:
        return x[self.chosen].reshape(self.shape)

    def adjoint(self, y: Array) -> Array:
        x = np.zeros(self.chosen.shape)
        x[self.chosen] = y.ravel()
        return x

    def norm(self) -> float:
        return 1.0

    def matrix(self, shape: Shape) -> Matrix:
        return scipy.sparse.eye_array(self.chosen.size, format="csr")[np.flatnonzero(self.chosen)].tocsc()

    def enclosed_adjoint(self, y: Array, accurate: Any = None) -> Interval:
        return enclose(self.adjoint(y).ravel())


@dataclass(frozen=True, eq=False)
class Composition(LinearMap):
    """x ↦ outer(inner(x)). `between` is the shape of inner(x)."""

    outer: LinearMap
    inner: LinearMap
    between: Shape

    @cached_property
    def products(self) -> float:
        return self.outer.products + self.inner.products

    @property
    def trusts(self) -> tuple[str, ...]:
        return (*self.outer.trusts, *self.inner.trusts)

    @property
    def has_exact_entries(self) -> bool:
        is_picking = isinstance(self.outer, Selection) or isinstance(self.inner, Selection)
        return is_picking and self.outer.has_exact_entries and self.inner.has_exact_entries

    def apply(self, x: Array) -> Array:
        return self.outer.apply(self.inner.apply(x))

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y))

    def norm(self) -> float:
        return self.outer.norm() * self.inner.norm()

    def matrix(self, shape: Shape) -> Matrix | None:
        outer, inner = self.outer.matrix(self.between), self.inner.matrix(shape)
        return None if outer is None or inner is None else outer @ inner

    def proved_norm(self) -> float:
        return self.outer.proved_norm() * self.inner.proved_norm() * (1 + EPSILON)

    def bounded_adjoint(self, y: Array) -> tuple[Array, float]:
        halfway, first_error = self.outer.bounded_adjoint(y)
        product, second_error = self.inner.bounded_adjoint(halfway.reshape(self.between))
        return product, (first_error * self.inner.proved_norm() + second_error) * (1 + 2 * EPSILON)


def composed(outer: LinearMap, inner: LinearMap, between: Shape) -> LinearMap:
    return inner if outer is IDENTITY else outer if inner is IDENTITY else Composition(outer, inner, between)
