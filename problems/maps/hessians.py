"""Hessians and their approximations, kept in factored form so that none needs a p × p matrix."""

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
    """Aᵀ diag(weights) A + diag(shift). Quasi-Newton matrices have this form too, with weights of both signs."""

    matrix: Matrix
    weights: Array
    shift: Any = 0.0
    """One number, or one for each column."""
    is_of_data: bool = False
    """Whether A is a map of the problem, so that its products are counted."""

    def count(self, products: float) -> None:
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
        """As a dense matrix, on some of the columns. Rows without weight cost nothing."""
        A = self.matrix if isinstance(columns, slice) else self.matrix[:, columns]
        rows = slice(None) if self.weights.all() else np.flatnonzero(self.weights)
        A, weights = A[rows], self.weights[rows, None]
        self.count(A.shape[1] * A.size / (self.matrix.size or 1))
        H = dense(A.T @ (A.multiply(weights) if scipy.sparse.issparse(A) else weights * A))
        H.flat[:: len(H) + 1] += np.broadcast_to(self.shift, self.matrix.shape[1])[columns]
        return H


@dataclass(frozen=True, eq=False)
class Kronecker:
    """W ⊗ W on symmetric matrices: D ↦ WDW."""

    factor: Array

    def __matmul__(self, direction: Array) -> Array:
        W = self.factor
        is_diagonal = np.count_nonzero(W != 0) == len(W)  # as at the usual start
        return symmetric_part(direction * np.outer(W.diagonal(), W.diagonal()) if is_diagonal else W @ direction @ W)


@dataclass(frozen=True, eq=False)
class MatrixFree:
    """An operator known only by its products."""

    apply: Callable[[Array], Array]
    explicit: Callable[[], Array] | None = None
    """A quicker way to its matrix than a product with each unit vector."""
    between: Callable[[Array], Array] | None = None
    """A quicker way to AᵀHA, for a dense A."""

    def __matmul__(self, direction: Array) -> Array:
        return self.apply(direction)


def as_dense(operator: Any, shape: Shape) -> Array:
    """Its matrix on flattened arrays of this shape."""
    size = math.prod(shape)
    require_memory(size**2, f"A dense Hessian in {size:,} variables")
    if isinstance(operator, np.ndarray) or scipy.sparse.issparse(operator):
        return np.array(dense(operator), dtype=float)
    if getattr(operator, "explicit", None):
        return operator.explicit()
    return symmetric_part(np.array([(operator @ unit.reshape(shape)).ravel() for unit in np.eye(size)]))


def shifted(operator: Operator, shift: Array | float) -> Operator:
    """operator + diag(shift), keeping a Gram form."""
    if isinstance(operator, Gram):
        return replace(operator, shift=operator.shift + shift)
    return MatrixFree(lambda direction: operator @ direction + shift * direction)


def rescaled_operator(operator: Operator, unit: Array | float) -> Operator:
    """The same second derivative with respect to x/unit."""
    return MatrixFree(lambda direction: unit * (operator @ (unit * direction)))
