"""These classes represent Hessians and their approximations as operators, without forming their full matrices."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import Operator
from optrun.problems.core import Array, Matrix, Shape
from optrun.problems.linalg import dense, symmetric_part
from optrun.problems.meter import count_products
from optrun.problems.support.limits import require_memory


@dataclass(frozen=True, eq=False)
class Gram:
    """This is the operator Aᵀ diag(weights) A + diag(shift).

    It is the Hessian of a linear model. Quasi-Newton matrices have this form too, with weights of both signs.
    """

    matrix: Matrix
    weights: Array
    shift: Any = 0.0
    """One number, or one for each column of A."""
    is_of_data: bool = False
    """Whether A is the problem's data matrix, whose products are counted."""

    def count(self, products: float) -> None:
        """Add this many products to the solver's costs, if A is the data matrix."""
        if self.is_of_data:
            count_products(products)

    @cached_property
    def _transposed(self) -> Matrix:
        """The transpose is kept, as SciPy takes as long to transpose a small sparse matrix as to multiply by it."""
        return self.matrix.T

    def __matmul__(self, direction: Array) -> Array:
        self.count(2)
        product = self._transposed @ (self.weights * (self.matrix @ direction.ravel()))
        return product.reshape(direction.shape) + self.shift * direction

    def diagonal(self) -> Array:
        self.count(1)
        A = self.matrix
        if scipy.sparse.issparse(A):
            return type(A)((A.data**2, A.indices, A.indptr), A.shape).T @ self.weights + self.shift
        return np.einsum("ij,ij,i->j", A, A, self.weights) + self.shift

    def explicit(self, columns: Array | slice = slice(None)) -> Array:
        """Return the dense matrix of the operator, restricted to these columns of A."""
        A = self.matrix if isinstance(columns, slice) else self.matrix[:, columns]
        rows = slice(None) if self.weights.all() else np.flatnonzero(self.weights)
        A, weights = A[rows], self.weights[rows, None]
        self.count(A.shape[1] * A.size / (self.matrix.size or 1))  # the work in units of one product with all of A
        H = dense(A.T @ (A.multiply(weights) if scipy.sparse.issparse(A) else weights * A))
        H.flat[:: len(H) + 1] += np.broadcast_to(self.shift, self.matrix.shape[1])[columns]
        return H


@dataclass(frozen=True, eq=False)
class Kronecker:
    """This is the operator D ↦ WDW on symmetric matrices, whose matrix is the Kronecker product W ⊗ W."""

    factor: Array

    def __matmul__(self, direction: Array) -> Array:
        W = self.factor
        is_diagonal = np.count_nonzero(W != 0) == len(W)  # as it is at the default starting point
        return symmetric_part(direction * np.outer(W.diagonal(), W.diagonal()) if is_diagonal else W @ direction @ W)


@dataclass(frozen=True, eq=False)
class MatrixFree:
    """This is a symmetric operator H that is defined by a function for its products."""

    apply: Callable[[Array], Array]
    explicit: Callable[[], Array] | None = None
    """A function that returns the matrix of H, if that is faster than a product with each unit vector."""
    between: Callable[[Array], Array] | None = None
    """A function that returns AᵀHA for a dense A, if that is faster than a product with each column."""

    def __matmul__(self, direction: Array) -> Array:
        return self.apply(direction)


def as_dense(operator: Any, shape: Shape) -> Array:
    """Return the matrix of a symmetric operator on arrays of this shape, flattened."""
    size = math.prod(shape)
    require_memory(size**2, f"A dense Hessian in {size:,} variables")
    if isinstance(operator, np.ndarray) or scipy.sparse.issparse(operator):
        return np.array(dense(operator), dtype=float)
    if getattr(operator, "explicit", None):
        return operator.explicit()
    return symmetric_part(np.array([(operator @ unit.reshape(shape)).ravel() for unit in np.eye(size)]))


def shifted(operator: Operator, shift: Array | float) -> Operator:
    """Return operator + diag(shift). A `Gram` stays a `Gram`."""
    if isinstance(operator, Gram):
        return replace(operator, shift=operator.shift + shift)
    return MatrixFree(lambda direction: operator @ direction + shift * direction)


def rescaled_operator(operator: Operator, scale: Array | float) -> Operator:
    """Return the Hessian with respect to x/scale, given the Hessian with respect to x."""
    return MatrixFree(lambda direction: scale * (operator @ (scale * direction)))
