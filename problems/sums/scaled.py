"""A positive multiple of a term."""

import math
from dataclasses import dataclass, replace

import numpy as np

from optrun.problems.capabilities import (
    AcceptsDiagonalStep,
    BoundedSet,
    CanRestrict,
    Constraint,
    CoordinateForm,
    Coordinatewise,
    HasConjugate,
    HasDataScale,
    HasGauge,
    HasGradient,
    HasHessian,
    HasLeastValue,
    HasLipschitz,
    HasProjection,
    HasProx,
    HasProxDerivative,
    HasSmoothHessian,
    HasStrongConvexity,
    HasSubgradient,
    HasVertex,
    Operator,
    SelfConcordant,
    constraint_of,
    is_indicator,
    is_zero,
    require,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm, composite_terms_of
from optrun.problems.conic import Conic, conic_form_of, scaled_by
from optrun.problems.core import Array, Function, InputError, Shape
from optrun.problems.maps.hessians import Gram, MatrixFree, as_dense
from optrun.problems.proofs.conjugates import Dual, HasDualForm, dual_of, scaled_box
from optrun.problems.proofs.intervals import enclose, lower, upper
from optrun.problems.proofs.minorants import AffineMinorant, HasAffineMinorant
from optrun.problems.sums.form import needs_linearisation
from optrun.problems.sums.rescaling import rescale
from optrun.problems.sums.wrapper import Wrapper
from optrun.problems.terms import Term, check_shape


@dataclass(frozen=True, eq=False)
class Scaled(Wrapper, Term):
    """This is the function x ↦ factor·g(x). Its gradient, prox, constants and constraint follow from those of g.

    Args:
        g: Any regulariser or loss.
        factor: A positive number.

    Example:
        >>> problems.Scaled(problems.L1(1.0), 3.0).value(np.ones(2))
        6.0
    """

    g: Function
    factor: float

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        return (self.g,)

    def can_provide(self, capability: type) -> bool:
        # A g with a gradient and no known conjugate is bounded by its linearisation, and so must its multiple be.
        return not needs_linearisation(self.g) if capability is HasDualForm else super().can_provide(capability)

    def check_parameters(self) -> None:
        if not self.factor > 0:
            raise InputError(f"Scaled needs a positive factor, not {self.factor}.")

    def check_shape(self, shape: Shape) -> None:
        check_shape(self.g, shape)

    def value(self, x: Array) -> float:
        return self.factor * self.g.value(x)

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        terms = composite_terms_of(self.g, shape)
        return [replace(term, function=Scaled(term.function, self.factor)) for term in terms]

    # Derivatives and their bounds.

    def gradient(self, x: Array) -> Array:
        return self.factor * require(self.g, HasGradient).gradient(x)

    def subgradient(self, x: Array) -> Array:
        return self.factor * require(self.g, HasSubgradient).subgradient(x)

    def hessian(self, x: Array) -> Operator:
        H = require(self.g, HasHessian).hessian(x)
        if isinstance(H, Gram):  # coordinate descent needs the structure Aᵀ diag(weights) A + diag(shift)
            return replace(H, weights=self.factor * H.weights, shift=self.factor * H.shift)
        return MatrixFree(lambda d: self.factor * (H @ d), explicit=lambda: self.factor * as_dense(H, x.shape))

    def lipschitz(self) -> float:
        return self.factor * require(self.g, HasLipschitz).lipschitz()

    def strong_convexity(self) -> float:
        return self.factor * require(self.g, HasStrongConvexity).strong_convexity()

    def hessian_lipschitz(self) -> float:
        return self.factor * require(self.g, HasSmoothHessian).hessian_lipschitz()

    def self_concordance(self) -> float:
        return require(self.g, SelfConcordant).self_concordance() / math.sqrt(self.factor)

    # The prox. There is no `prox_near`, so an iterative prox of g is solved to rounding error and counts as exact.

    def prox(self, v: Array, t: float) -> Array:
        return require(self.g, HasProx).prox(v, self.factor * t)

    def prox_derivative(self, v: Array, t: float) -> Array:
        return require(self.g, HasProxDerivative).prox_derivative(v, self.factor * t)

    @property
    def accepts_diagonal_step(self) -> bool:
        return supports(self.g, AcceptsDiagonalStep)

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        form = require(self.g, Coordinatewise).coordinate_form(shape)
        return form._replace(l1=self._product_from_below(form.l1), l2=self._product_from_below(form.l2))

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        parts = conic_form_of(self.g, shape)
        return None if parts is None else [scaled_by(part, self.factor) for part in parts]

    def restricted_to(self, rows: Array) -> "Scaled":
        return Scaled(require(self.g, CanRestrict).restricted_to(rows), self.factor)

    def rescaled(self, scales: Array) -> tuple["Scaled", Array] | None:
        if not supports(self.g, HasProx):
            return None
        g, scales = rescale(self.g, scales)
        return Scaled(g, self.factor), scales

    # A positive factor does not change the set on which g is finite.

    @property
    def is_zero(self) -> bool:
        return is_zero(self.g)

    @property
    def is_indicator(self) -> bool:
        return is_indicator(self.g)

    @property
    def constraint(self) -> Constraint | None:
        return constraint_of(self.g)

    def project(self, v: Array) -> Array:
        return require(self.g, HasProjection).project(v)

    def vertex(self, direction: Array) -> Array:
        return require(self.g, HasVertex).vertex(direction)

    def diameter(self, size: int) -> float:
        return require(self.g, BoundedSet).diameter(size)

    def data_scale(self, shape: Shape) -> float:
        return self.g.data_scale(shape) if supports(self.g, HasDataScale) else 0.0

    # Lower bounds, and the conjugate u ↦ factor·g*(u/factor).

    @property
    def least_value(self) -> float:
        return float(self._product_from_below(np.asarray(require(self.g, HasLeastValue).least_value, dtype=float)))

    def conjugate(self, u: Array) -> float:
        return self.factor * require(self.g, HasConjugate).conjugate(u / self.factor)

    def gauge(self, u: Array) -> float:
        return require(self.g, HasGauge).gauge(u / self.factor)

    def dual_form(self, shape: Shape) -> Dual:
        dual, factor = dual_of(self.g, shape), enclose(self.factor)
        low, high = scaled_box(dual, self.factor)
        return replace(
            dual,
            value=lambda u: upper(factor * dual.value(u / factor)),
            gauge=lambda u: dual.gauge(u / factor),
            level=dual.level * self.factor,
            low=low,
            high=high,
        )

    def affine_minorant(self, z: Array, subgradient: Array) -> AffineMinorant:
        minorant = require(self.g, HasAffineMinorant).affine_minorant(z, subgradient / self.factor)
        factor = enclose(self.factor)
        return AffineMinorant(lower(factor * minorant.intercept), factor * minorant.gradient, minorant.trusts)

    def _product_from_below(self, numbers: Array) -> Array:
        """Return factor·numbers, rounded down so that a lower bound that is derived from them stays valid."""
        is_exact = (numbers == 0) | (numbers == 1)
        return np.where(is_exact, self.factor * numbers, (enclose(numbers) * self.factor).low)
