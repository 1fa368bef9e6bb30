"""This module defines the base class of linear operators L, and the simplest operators.

Solvers need the products Lx and Lᵀy, and the norm of L. Certificates also need an interval that contains the exact Lᵀy.
"""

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

EntrySelector = Callable[[Array], Array]  # the type of `accurate` in `LinearMap.enclosed_adjoint`


def norm_upper_bound(v: Array) -> float:
    """Return an upper bound on ‖v‖₂ that allows for rounding, and does not overflow."""
    greatest = float(np.abs(v).max(initial=0))
    if greatest == 0:
        return 0.0
    return greatest * norm(v / greatest) * (1 + float(gamma(v.size)))


class LinearMap:
    """This is a linear operator. Each `L @ x` and `L.T @ y` is counted in the solver's costs.

    A subclass defines `apply`, `adjoint` and `norm`, which are not counted. To be used in a certificate it also defines
    either `roundings` or `enclosed_adjoint`.
    """

    # Subclasses set these three as class attributes, fields or properties, so their types are left open.
    products: Any = 1
    """The number of products that one application counts as. It is 0 for an operator that only moves entries."""
    has_exact_entries: Any = False
    """Whether the product with a unit vector has no rounding error."""
    trusts: Any = ()
    """The names of the user's operators inside this one, which a certificate has to assume are correct."""

    def apply(self, x: Array) -> Array:
        """Return Lx."""
        raise NotImplementedError

    def adjoint(self, y: Array) -> Array:
        """Return Lᵀy."""
        raise NotImplementedError

    def norm(self) -> float:
        """Return an upper estimate of ‖L‖₂, for choosing step sizes."""
        raise NotImplementedError

    def __matmul__(self, x: Array) -> Array:
        count_products(self.products)
        return self.apply(x)

    @cached_property
    def T(self) -> "LinearMap":
        return _Adjoint(self)

    def matrix(self, shape: Shape) -> Matrix | None:
        """Return the matrix of L on flattened arrays, for an x of this shape, or None if it is not available."""
        return None

    # The remaining methods are for certificates.

    def proved_norm(self) -> float:
        """Return a number that is certain to be at least ‖L‖₂. It may be much larger."""
        return self.norm() * (1 + 1e-10)

    def column_norms(self) -> Array | float:
        """Return an upper bound on the norm of each column of L, or one bound for all."""
        return self.proved_norm()

    def roundings(self, size: int) -> int | None:
        """Return a k such that the computed Lᵀy has an error of at most gamma(k)·‖L‖‖y‖, if y has `size` entries.

        gamma(k) bounds the relative error after k floating-point operations. None means that no such k is known.
        """
        return None

    def bounded_adjoint(self, y: Array) -> tuple[Array, float]:
        """Return Lᵀy flattened, and a bound on the norm of its rounding error."""
        if self.roundings(y.size) is None:
            product = self.enclosed_adjoint(y)
            return product.middle, norm_upper_bound(product.radius)
        return self.adjoint(y).ravel(), self.error_of(y)

    def error_of(self, y: Array) -> float:
        """Return the bound that `roundings` gives on the norm of the error of a product with y."""
        return float(gamma(self.roundings(y.size) or 0)) * self.proved_norm() * norm_upper_bound(y) + TINY * y.size

    def enclosed_adjoint(self, y: Array, accurate: EntrySelector | None = None) -> Interval:
        """Return an interval that contains Lᵀy, flattened.

        `accurate` takes a first estimate of Lᵀy, and returns a mask of the entries that are needed to the last bit. An
        operator may ignore it.
        """
        return around(*self.bounded_adjoint(y))


@dataclass(frozen=True, eq=False)
class _Adjoint(LinearMap):
    """This is the adjoint Lᵀ of an operator."""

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
    """This is the operator x ↦ factor·x."""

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

    def least_singular_value(self, shape: Shape) -> float:
        """Return a lower bound on the least singular value."""
        return abs(self.factor) * (1 - EPSILON)

    def enclosed_adjoint(self, y: Array, accurate: EntrySelector | None = None) -> Interval:
        return enclose(y.ravel()) if self.factor == 1 else self.factor * enclose(y.ravel())


IDENTITY = Multiple(1.0)


@dataclass(frozen=True, eq=False)
class Selection(LinearMap):
    """This operator returns the entries of x at which the mask `chosen` is true, reshaped to `shape`."""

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

    def enclosed_adjoint(self, y: Array, accurate: EntrySelector | None = None) -> Interval:
        return enclose(self.adjoint(y).ravel())


@dataclass(frozen=True, eq=False)
class Composition(LinearMap):
    """This is the operator x ↦ outer(inner(x)), where inner(x) has the shape `between`."""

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
        has_selection = isinstance(self.outer, Selection) or isinstance(self.inner, Selection)
        return has_selection and self.outer.has_exact_entries and self.inner.has_exact_entries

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
        intermediate, first_error = self.outer.bounded_adjoint(y)
        product, second_error = self.inner.bounded_adjoint(intermediate.reshape(self.between))
        return product, (first_error * self.inner.proved_norm() + second_error) * (1 + 2 * EPSILON)


def composed(outer: LinearMap, inner: LinearMap, between: Shape) -> LinearMap:
    """Return the composition of two operators, leaving out an identity."""
    if outer is IDENTITY:
        return inner
    return outer if inner is IDENTITY else Composition(outer, inner, between)
