"""Two extensions of a regulariser that linear models need: an unpenalised intercept, and the constraint x ≥ 0.

The intercept is the last entry of a vector x, or the last row of a matrix x. The other entries are the coefficients.
A coordinatewise regulariser stays coordinatewise under both extensions, so compiled solvers still accept it.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import scipy.linalg

from optrun.problems.capabilities import (
    CanRestrict,
    Constraint,
    CoordinateForm,
    Coordinatewise,
    HasProjection,
    HasProxDerivative,
    HasSubgradient,
    IterativeProx,
    constraint_of,
    is_packaged,
    project_onto_constraint,
    require,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm, composite_terms_of, has_no_operator
from optrun.problems.conic import Conic, conic_form_of_sum
from optrun.problems.core import Array, Function, Regulariser, Shape
from optrun.problems.maps.linear import IDENTITY, Selection, composed
from optrun.problems.proofs.conjugates import Dual, dual_of
from optrun.problems.regularisers.chain_variation import ChainVariation
from optrun.problems.regularisers.separable import L1, Separable, Zero
from optrun.problems.regularisers.sets import Box
from optrun.problems.sums.form import form_of
from optrun.problems.sums.rescaling import rescale
from optrun.problems.sums.rules import SeparableSum
from optrun.problems.sums.scaled import Scaled
from optrun.problems.sums.wrapper import Wrapper
from optrun.problems.terms import Term, check_shape


def with_last_row(numbers: Array, last: float) -> Array:
    """Return the array with one more entry or row, which is filled with `last`."""
    return np.concatenate([numbers, np.full((1, *numbers.shape[1:]), last)])


def with_intercept(g: Regulariser, shape: Shape, least: float = -math.inf) -> Regulariser:
    """Extend a regulariser of coefficients of this shape by an unpenalised intercept, which is at least `least`."""
    if type(g) is Zero and least == -math.inf:
        return g
    if type(g) is L1 and least == -math.inf:
        return L1(with_last_row(np.full(shape, g.weights, dtype=float), 0.0))
    if _can_be_replaced_by_its_form(g):
        form = require(g, Coordinatewise).coordinate_form(shape)
        return Separable(*_with_intercept_row(form, shape, least))
    if supports(g, HasSubgradient):
        return _WithInterceptAndSubgradient(g, least)
    return WithIntercept(g, least)


def nonnegative(g: Regulariser, size: int) -> Regulariser:
    """Add the constraint x ≥ 0 to a regulariser of a vector with `size` entries.

    Apart from the cases that are handled separately here, g must satisfy the condition that `NonNegative` states.
    """
    if _can_be_replaced_by_its_form(g):
        form = require(g, Coordinatewise).coordinate_form((size,))
        return Separable(*form._replace(lower=np.maximum(form.lower, 0)))
    if isinstance(g, ChainVariation):
        return replace(g, box=Box(max(g.box.lower, 0.0), g.box.upper))
    return g if constraint_of(g) == "simplex" else NonNegative(g)


def _can_be_replaced_by_its_form(g: Regulariser) -> bool:
    """Return whether g may be replaced by the `Separable` that has the same coordinate form."""
    # A user's term has to stay, so that its own methods run. Scaled has to stay because the fingerprints of stored
    # runs include its name.
    return supports(g, Coordinatewise) and is_packaged(type(g)) and not isinstance(g, Scaled)


def _with_intercept_row(form: CoordinateForm, shape: Shape, least: float) -> list[Array]:
    """Return the four arrays of the form, in the given shape and with one more row for the intercept."""
    for_intercept = (0.0, 0.0, least, math.inf)
    return [with_last_row(numbers.reshape(shape), last) for numbers, last in zip(form, for_intercept, strict=True)]


def _coefficient_shape(shape: Shape) -> Shape:
    return (shape[0] - 1, *shape[1:])


@dataclass(frozen=True, eq=False)
class WithIntercept(Wrapper, Term):
    """The function g(coefficients), with the constraint intercept ≥ least."""

    g: Regulariser
    least: float = -math.inf
    unconditional_capabilities: ClassVar[tuple[type, ...]] = (*Wrapper.unconditional_capabilities, HasProjection)
    relative_gap = 0.02  # required by IterativeProx; `prox_near` calls that of g, which uses g's own relative_gap

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        return (self.g,)

    def check_shape(self, shape: Shape) -> None:
        check_shape(self.g, _coefficient_shape(shape))

    @property
    def constraint(self) -> Constraint | None:
        return "other" if constraint_of(self.g) or self.least > -math.inf else None

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        inner_shape = _coefficient_shape(shape)
        if has_no_operator(self.g, inner_shape):
            return [CompositeTerm(self, IDENTITY, shape)]
        carrier_of_bound = CompositeTerm(Zero(), IDENTITY, inner_shape)  # becomes the constraint on the intercept
        return [self._extend(term, shape) for term in [*composite_terms_of(self.g, inner_shape), carrier_of_bound]]

    def expose_operators(self, shape: Shape) -> tuple[Regulariser, list[CompositeTerm]]:
        inner_shape = _coefficient_shape(shape)
        form = form_of([self.g], inner_shape).expose_operators()
        if not form.composite_terms:
            return self, []
        g = with_intercept(form.proximal_term, inner_shape, self.least)
        return g, [self._extend(term, shape) for term in form.composite_terms]

    def _extend(self, term: CompositeTerm, shape: Shape) -> CompositeTerm:
        """Turn a composite term of the coefficients into a composite term of the whole x, which has this shape."""
        inner_shape = _coefficient_shape(shape)
        if term.map is IDENTITY:
            function = with_intercept(term.function, inner_shape, self.least)  # type: ignore[arg-type]
            return CompositeTerm(function, IDENTITY, shape)
        is_coefficient = np.indices(shape)[0] < inner_shape[0]
        return replace(term, map=composed(term.map, Selection(is_coefficient, inner_shape), inner_shape))

    def value(self, x: Array) -> float:
        is_feasible = self.least == -math.inf or np.all(x[-1] >= self.least)
        return self.g.value(x[:-1]) if is_feasible else math.inf

    def _append_intercept(self, coefficients: Array, v: Array) -> Array:
        """Return the coefficients followed by the projection of the intercept of v."""
        return np.concatenate([coefficients, np.maximum(v[-1:], self.least)])

    def prox(self, v: Array, t: float) -> Array:
        return self._append_intercept(self.g.prox(v[:-1], t), v)

    def prox_near(self, v: Array, t: float, reference_point: Array) -> Array:
        coefficients = require(self.g, IterativeProx).prox_near(v[:-1], t, reference_point[:-1])
        return self._append_intercept(coefficients, v)

    def prox_derivative(self, v: Array, t: float) -> Array:
        for_coefficients = require(self.g, HasProxDerivative).prox_derivative(v[:-1], t)
        for_intercept = 1.0 if v[-1] > self.least else 0.0
        return scipy.linalg.block_diag(for_coefficients, for_intercept)

    def project(self, v: Array) -> Array:
        coefficients = project_onto_constraint(self.g, v[:-1])
        return self._append_intercept(coefficients, v)

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        inner_shape = _coefficient_shape(shape)
        form = require(self.g, Coordinatewise).coordinate_form(inner_shape)
        return CoordinateForm(*(numbers.ravel() for numbers in _with_intercept_row(form, inner_shape, self.least)))

    def dual_form(self, shape: Shape) -> Dual:
        return self._as_separable_sum(shape).dual_form(shape)

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        return self._as_separable_sum(shape).conic_form(shape)

    def _as_separable_sum(self, shape: Shape) -> SeparableSum:
        return SeparableSum((self.g, Box(self.least)), (shape[0] - 1, 1))

    def rescaled(self, scales: Array) -> tuple["WithIntercept", Array]:
        g, coefficient_scales = rescale(self.g, scales[:-1])
        intercept_scale = float(scales[-1:].mean())
        return WithIntercept(g, self.least / intercept_scale), with_last_row(coefficient_scales, intercept_scale)

    def restricted_to(self, rows: Array) -> "WithIntercept":
        """Restrict the term to some rows, which have to include the intercept."""
        return WithIntercept(require(self.g, CanRestrict).restricted_to(rows[:-1]), self.least)


@dataclass(frozen=True, eq=False)
class _WithInterceptAndSubgradient(WithIntercept):
    """This is `WithIntercept` for a g with a subgradient. Stored fingerprints name this separate class."""

    def subgradient(self, x: Array) -> Array:
        return np.concatenate([require(self.g, HasSubgradient).subgradient(x[:-1]), np.zeros_like(x[-1:])])


@dataclass(frozen=True, eq=False)
class NonNegative(Wrapper):
    """The function g over x ≥ 0, for a g that depends only on the |xⱼ| and does not decrease in any of them.

    For such a g, the prox is the prox of g at the positive part of v.
    """

    g: Regulariser
    unconditional_capabilities: ClassVar[tuple[type, ...]] = (*Wrapper.unconditional_capabilities, HasProjection)

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        return (self.g,)

    @property
    def constraint(self) -> Constraint:
        return "other" if constraint_of(self.g) else "orthant"

    def value(self, x: Array) -> float:
        return self.g.value(x) + Box(0.0).value(x)

    def prox(self, v: Array, t: float) -> Array:
        return self.g.prox(np.maximum(v, 0), t)

    def project(self, v: Array) -> Array:
        return project_onto_constraint(self.g, np.maximum(v, 0))

    def subgradient(self, x: Array) -> Array:
        return require(self.g, HasSubgradient).subgradient(x)

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        return conic_form_of_sum([self.g, Box(0.0)], shape)

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate, which is g* at the positive part of u."""
        dual = dual_of(self.g, shape)
        return replace(
            dual,
            value=lambda u: dual.value(np.maximum(u, 0)),
            gauge=lambda u: dual.gauge(np.maximum(u, 0)),
            low=-math.inf,
        )
