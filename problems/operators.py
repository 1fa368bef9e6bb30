"""Hessians and their approximations, kept in factored form so that none needs a p × p matrix."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from optrun.problems.capabilities import Operator
from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import symmetric_part


@dataclass(frozen=True, eq=False)
class Gram:
    """Aᵀ diag(weights) A + shift·I. Quasi-Newton matrices have this form too, with weights of both signs."""

    matrix: Matrix
    weights: Array
    shift: float = 0.0

    def __matmul__(self, direction: Array) -> Array:
        product = self.matrix.T @ (self.weights * (self.matrix @ direction.ravel()))
        return product.reshape(direction.shape) + self.shift * direction

    def diagonal(self) -> Array:
        return (self.matrix * self.matrix).T @ self.weights + self.shift


@dataclass(frozen=True, eq=False)
class Kronecker:
    """W ⊗ W on symmetric matrices: D ↦ WDW."""

    factor: Array

    def __matmul__(self, direction: Array) -> Array:
        return symmetric_part(self.factor @ direction @ self.factor)


@dataclass(frozen=True, eq=False)
class MatrixFree:
    """An operator known only by its products."""

    apply: Callable[[Array], Array]

    def __matmul__(self, direction: Array) -> Array:
        return self.apply(direction)


def shifted(operator: Operator, shift: float) -> Operator:
    """operator + shift·I, keeping a Gram form."""
    if isinstance(operator, Gram):
        return replace(operator, shift=operator.shift + shift)
    return MatrixFree(lambda direction: operator @ direction + shift * direction)
