"""A term composed with an affine map."""

from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import HasHessian, HasLipschitz, require
from optrun.problems.composite_terms import CompositeTerm, composite_terms_of
from optrun.problems.core import Array, Function, InputError, Matrix, Shape
from optrun.problems.maps.hessians import MatrixFree
from optrun.problems.maps.linear import IDENTITY, LinearMap, composed
from optrun.problems.maps.matrices import as_map
from optrun.problems.meter import Meter, count_products
from optrun.problems.sums.combinations import Combination, gradient_or_subgradient, refuse_set_without_prox
from optrun.problems.sums.orthogonal import (
    OrthogonalComposition,
    is_orthogonal,
    shifted_function,
    value_within_rounding,
)
from optrun.problems.sums.rows import with_equilibrated_rows
from optrun.problems.terms import check_shape, real_matrix, require_broadcast


@dataclass(frozen=True, eq=False, init=False)
class Precomposed(Combination):
    """This is the function x ↦ h(Lx + y). It can serve as a regulariser or as a loss.

    Args:
        h: Any term.
        L: A nonzero number, a matrix, a sparse matrix, or an operator like SciPy's `LinearOperator`.
        y: A number, or an array with the shape of Lx.
        g: Another name for `h`.
        alpha: Another name for `L`.
        meter: The meter that counts the iterations of the inner method for the prox. The runner sets it.

    Example:
        >>> jumps = problems.Precomposed(problems.L1(1.0), np.diff(np.eye(3), axis=0))
        >>> jumps.value(np.array([0.0, 2.0, 1.0]))
        3.0
    """

    h: Function
    L: Matrix
    y: Array | float
    meter: Meter

    def __init__(
        self,
        h: Function | None = None,
        L: Matrix = None,
        y: Array | float = 0.0,
        *,
        g: Function | None = None,
        alpha: float | None = None,
        meter: Meter | None = None,
    ) -> None:
        vars(self).update(h=g if h is None else h, L=alpha if L is None else L, y=y, meter=meter or Meter())
        self.__post_init__()

    def check_parameters(self) -> None:
        refuse_set_without_prox(self.h)
        if not hasattr(self.h, "value") or self.L is None:
            raise InputError("Precomposed takes a term and then its operator, as in Precomposed(L1(0.5), D).")
        if isinstance(self.L, LinearMap):
            return
        if isinstance(self.L, int | float):
            if self.L == 0:
                raise InputError("Precomposed needs an alpha other than zero.")
            return
        if callable(self.L) and not hasattr(self.L, "shape"):
            raise InputError(
                "Precomposed needs the adjoint of its operator too: use scipy.sparse.linalg.LinearOperator."
            )
        vars(self)["L"] = real_matrix(self.L, "The L of Precomposed")
        if len(self.L.shape) != 2:
            raise InputError(f"The L of Precomposed must be a matrix, and it has the shape {self.L.shape}.")

    @property
    def g(self) -> Function:
        return self.h

    @property
    def alpha(self) -> Matrix:
        return self.L

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        return (self.h,)

    def _operator(self, shape: Shape) -> tuple[LinearMap, Shape]:
        """Return L as an operator on an x of this shape, and the shape of Lx."""
        operators = vars(self).setdefault("_operators", {})
        if shape not in operators:
            L = as_map(self.L, shape)
            with np.errstate(invalid="ignore"):
                image = L.apply(np.ones(shape))
            if not np.isfinite(image).all():
                raise InputError("The L of Precomposed holds NaN or an infinity.")
            operators[shape] = L, image.shape
        return operators[shape]

    def check_shape(self, shape: Shape) -> None:
        _, image_shape = self._operator(shape)
        vars(self)["_shape"] = shape  # `Combination` needs the shape of x to tell whether there is a prox
        require_broadcast(self, image_shape, "y")
        check_shape(self.h, image_shape)

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        L, image_shape = self._operator(shape)
        equilibrated = with_equilibrated_rows(self.h, L, self.y, image_shape)
        if equilibrated:
            return [equilibrated]
        terms = []
        for inner in composite_terms_of(self.h, image_shape):
            if inner.map is IDENTITY and is_orthogonal(L):  # the prox stays exact, so L need not be split off
                terms.append(CompositeTerm(OrthogonalComposition(inner.function, L, self.y), IDENTITY, shape))
            else:
                function = shifted_function(inner, np.broadcast_to(self.y, image_shape).astype(float))
                terms.append(CompositeTerm(function, composed(inner.map, L, image_shape), inner.shape, inner.unit))
        return terms

    def value(self, x: Array) -> float:
        L, _ = self._operator(x.shape)
        return value_within_rounding(self.h, L @ x, self.y)

    def gradient(self, x: Array) -> Array:
        L, _ = self._operator(x.shape)
        return L.T @ gradient_or_subgradient(self.h, L @ x + self.y)

    subgradient = gradient

    def hessian(self, x: Array) -> MatrixFree:
        """Return LᵀHL, where H is the Hessian of h at Lx + y."""
        L, _ = self._operator(x.shape)
        H = require(self.h, HasHessian).hessian(L @ x + self.y)

        def product(direction: Array) -> Array:
            return L.T @ (H @ (L @ direction))

        congruence = H.between if isinstance(H, MatrixFree) else None  # a formula for LᵀHL, if h has one
        if congruence is None or not isinstance(self.L, np.ndarray) or x.ndim != 1:
            return MatrixFree(product)

        def as_matrix() -> Array:
            count_products(x.size)
            return congruence(self.L)

        return MatrixFree(product, as_matrix)

    def lipschitz(self) -> float:
        L, _ = self._operator(self._shape or np.shape(self.L)[1:])
        return require(self.h, HasLipschitz).lipschitz() * L.norm() ** 2
