"""This module has `Sum`, and the base class that derives a prox for both `Sum` and `Precomposed`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from optrun.problems.capabilities import (
    Constraint,
    CoordinateForm,
    Coordinatewise,
    HasCoordinatewiseProx,
    HasGradient,
    HasHessian,
    HasLipschitz,
    HasLossProx,
    HasProjection,
    HasProx,
    HasSubgradient,
    IterativeProx,
    constraint_of,
    is_finite_everywhere,
    require,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import Conic, conic_form_of
from optrun.problems.core import Array, Function, InputError, Regulariser, Shape
from optrun.problems.maps.hessians import MatrixFree, as_dense
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.meter import Meter
from optrun.problems.proofs.conjugates import Dual, Unprovable, dual_of
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.vertex_sets import has_only_vertices
from optrun.problems.sums.form import CompositeForm, form_of, has_gradient, has_prox, merged_composite_terms
from optrun.problems.sums.inner_prox import InnerProx, missing_projection
from optrun.problems.sums.rescaling import rescale
from optrun.problems.sums.wrapper import Wrapper
from optrun.problems.terms import Term, check_shape


class Combination(Wrapper, Term):
    """This base class derives a prox, a constraint and a conjugate from the form g(x) + Σᵢ hᵢ(Lᵢx) of a term.

    If there are no hᵢ, the prox is that of g, which is exact. Otherwise an inner method computes it from the proxes of
    the hᵢ. The term has no prox if some hᵢ has none, or is a constraint, which an inexact prox would violate.
    """

    # These are provided whatever the summands are.
    unconditional_capabilities: ClassVar[tuple[type, ...]] = (*Wrapper.unconditional_capabilities, HasProjection)
    relative_gap = 0.02  # the inner method's duality gap may be this multiple of the squared length of the outer step
    meter: Meter
    _shape: Shape | None = None  # the shape of x, which is known once the term is part of a problem

    def value(self, x: Array) -> float:
        raise NotImplementedError

    def _form(self, shape: Shape) -> CompositeForm:
        forms = vars(self).setdefault("_forms", {})
        if shape not in forms:
            forms[shape] = form_of([self], shape)
        return forms[shape]

    def can_provide(self, capability: type) -> bool:
        if capability in (HasGradient, HasSubgradient):  # a nonsmooth loss's `gradient` returns a subgradient
            return all(supports(term, HasGradient) or supports(term, HasSubgradient) for term in self.wrapped_terms)
        if capability in (HasProx, HasLossProx):
            return self._shape is None or self._has_prox(self._form(self._shape))
        if capability is IterativeProx:
            return self._shape is None or bool(self._form(self._shape).composite_terms)
        if capability in (Coordinatewise, HasCoordinatewiseProx):
            if self._shape is None:
                return False
            form = self._form(self._shape)
            return not form.composite_terms and supports(form.proximal_term, capability)
        return super().can_provide(capability)

    @staticmethod
    def _has_prox(form: CompositeForm) -> bool:
        return not form.constraints and all(has_prox(term.function) for term in form.composite_terms)

    @property
    def smooth(self) -> bool:
        return all(map(has_gradient, self.wrapped_terms))

    @property
    def finite_everywhere(self) -> bool:
        return all(is_finite_everywhere(term) and not constraint_of(term) for term in self.wrapped_terms)

    @property
    def constraint(self) -> Constraint | None:
        """The constraint of g alone. Constraints among the hᵢ are not included."""
        return constraint_of(self._form(self._shape).proximal_term) if self._shape else None

    def project(self, v: Array) -> Array:
        g = self._form(v.shape).proximal_term
        return require(g, HasProjection).project(v) if constraint_of(g) else v

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        return require(self._form(shape).proximal_term, Coordinatewise).coordinate_form(shape)

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        form = self._form(shape)
        return None if form.composite_terms else conic_form_of(form.proximal_term, shape)

    def rescaled(self, scales: Array) -> tuple[Regulariser, Array] | None:
        form = self._form(scales.shape)
        return None if form.composite_terms else rescale(form.proximal_term, scales)

    def dual_form(self, shape: Shape) -> Dual:
        form = self._form(shape)
        if form.composite_terms:
            raise Unprovable(f"the conjugate of this {type(self).__name__} is known only term by term")
        return dual_of(form.proximal_term, shape)

    def prox(self, v: Array, t: float) -> Array:
        return self.prox_near(v, t, None)

    def prox_near(self, v: Array, t: float, reference_point: Array | None) -> Array:
        """Return an approximation z of the prox, whose duality gap is at most `relative_gap`·‖z − reference_point‖².

        `reference_point` is the outer method's current point. If it is None, z is accurate to rounding error.
        """
        form = self._form(v.shape)
        if not form.composite_terms:
            return form.proximal_term.prox(v, t)
        if form.constraints:
            raise InputError(f"This solver needs {missing_projection(form)}.")
        inner_methods = vars(self).setdefault("_inner_methods", {})  # each keeps its last dual point as a warm start
        if v.shape not in inner_methods:
            inner_methods[v.shape] = InnerProx(form, self.meter)
        return inner_methods[v.shape].solve(v, t, reference_point, self.relative_gap)


def refuse_set_without_prox(term: object) -> None:
    """Raise InputError if a term that is to be combined with others is a set that has only `vertex`."""
    if has_only_vertices(term):
        raise InputError(
            f"{type(term).__name__} has a vertex and no prox, so it cannot be part of a Sum or a Precomposed. Make it "
            "the whole regulariser, or give it prox(v, t), the projection on the set."
        )


def gradient_or_subgradient(term: Function, x: Array) -> Array:
    """Return the gradient of a loss or a subgradient of a regulariser."""
    if supports(term, HasGradient):
        return term.gradient(x)
    return require(term, HasSubgradient).subgradient(x)


@dataclass(frozen=True, eq=False, init=False)
class Sum(Combination):
    """This is the sum of any terms. It can serve as a regulariser or as a loss.

    Its prox is exact for some sums, such as ℓ₁ and a box. Otherwise an inner method computes it, if each term has a
    prox.

    Args:
        parts: The terms, each as a separate argument.
        terms: Further terms, in a tuple. `dataclasses.replace` passes them in this way.
        meter: The meter that counts the inner method's iterations. The runner sets it.

    Example:
        >>> problems.Sum(problems.L1(0.5), problems.Box(0.0, 1.0)).prox(np.array([3.0, 1.0]), 1.0)
        array([1. , 0.5])
    """

    terms: tuple[Function, ...]
    meter: Meter

    def __init__(self, *parts: Function, terms: tuple[Function, ...] = (), meter: Meter | None = None) -> None:
        vars(self).update(terms=(*parts, *terms), meter=meter or Meter())
        for term in self.terms:
            refuse_set_without_prox(term)
        if not (self.terms and all(hasattr(term, "value") for term in self.terms)):
            raise InputError("Sum takes one or more terms, each as an argument of its own: Sum(L1(0.1), Box(0, 1)).")

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        return self.terms

    def check_shape(self, shape: Shape) -> None:
        vars(self)["_shape"] = shape
        for term in self.terms:
            check_shape(term, shape)

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        return merged_composite_terms(self.terms, shape) or [CompositeTerm(Zero(), IDENTITY, shape)]

    def value(self, x: Array) -> float:
        return sum(float(term.value(x)) for term in self.terms)

    def gradient(self, x: Array) -> Array:
        return sum((gradient_or_subgradient(term, x) for term in self.terms), np.zeros(x.shape))

    subgradient = gradient

    def hessian(self, x: Array) -> MatrixFree:
        hessians = [require(term, HasHessian).hessian(x) for term in self.terms]
        return MatrixFree(
            lambda d: sum((hessian @ d for hessian in hessians), np.zeros(d.shape)),
            explicit=lambda: np.sum([as_dense(hessian, x.shape) for hessian in hessians], axis=0),
        )

    def lipschitz(self) -> float:
        constants: list[float] = [require(term, HasLipschitz).lipschitz() for term in self.terms]
        return sum(constants)
