"""Prove a local lower bound for any convex problem F(x) = g(x) + Σᵢ hᵢ(Lᵢx).

Each term lies above an affine function: hᵢ(w) ≥ cᵢ + yᵢᵀw, and g(x) ≥ c₀ + y₀ᵀx. Adding these inequalities gives

    F(x) ≥ D + rᵀx for every x,    where D = Σ cᵢ and r = y₀ + Σ Lᵢᵀyᵢ.

The vector r is the dual residual. A bound on F* itself needs r = 0 exactly. But on a box |xⱼ − x̂ⱼ| ≤ K·Rⱼ around an
approximate minimiser x̂,

    F(x) ≥ D + rᵀx̂ − K·Σ |rⱼ|Rⱼ,

which is a bound on F* if a minimiser lies in the box. It costs one product with each adjoint Lᵢᵀ, and is evaluated in
interval arithmetic. `box.py` chooses the radii Rⱼ.
"""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import HasGradient, HasProx, HasSubgradient, require, supports
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Function, Shape
from optrun.problems.maps.linear import IDENTITY, norm_upper_bound
from optrun.problems.proofs.conjugates import Dual, Unprovable, dual_of, has_conjugate
from optrun.problems.proofs.intervals import Interval, Numbers, around, enclose, lower, upper
from optrun.problems.proofs.minorants import (
    AffineMinorant,
    HasAffineMinorant,
    minorant_from_conjugate,
    minorant_from_gradient,
    minorant_from_prox,
)
from optrun.problems.sums.form import CompositeForm, has_gradient, has_prox, needs_linearisation

BOX_FACTOR = 10.0
"""The factor K of the box on which the local bound is reported."""


class LocalBound(NamedTuple):
    """This states that F(x) ≥ at_centre − K·decrease wherever |xⱼ − x̂ⱼ| ≤ K·Rⱼ for all j, for any factor K."""

    at_centre: float
    decrease: float

    @property
    def value(self) -> float:
        """The lower bound on the box with the factor `BOX_FACTOR`."""
        return lower(self.at_centre - BOX_FACTOR * enclose(self.decrease))

    def greatest_factor(self, level: float) -> float:
        """Return the greatest K for which F ≥ level is proved on the box, or 0 if it is not proved even at x̂."""
        if level > self.at_centre:
            return 0.0
        return (self.at_centre - level) / self.decrease if self.decrease > 0 else math.inf


@dataclass(frozen=True, eq=False)
class ObjectiveMinorant:
    """This states that F(x) ≥ intercept + (r + e)ᵀx for every x, for some r in `residual` and ‖e‖ ≤ `residual_error`.

    The vector e holds the rounding errors of operators for which only the norm of that error is known.
    """

    intercept: float
    residual: Interval
    residual_error: float
    trusts: tuple[str, ...]
    """The names of the terms and operators whose formulas are assumed to be correct."""

    def on_box(self, centre: Array, radii: Array) -> LocalBound:
        """Return the bound on the boxes around `centre` whose half-widths are multiples of `radii`."""
        x, radii, error = centre.ravel(), radii.ravel(), enclose(self.residual_error)
        at_centre: Numbers = self.intercept + (self.residual * x).sum() - error * norm_upper_bound(x)
        decrease: Numbers = (abs(self.residual) * radii).sum() + error * norm_upper_bound(radii)
        if not math.isfinite(lower(at_centre) + upper(decrease)):
            return LocalBound(-math.inf, 0.0)
        return LocalBound(lower(at_centre), upper(decrease))


class LocalProver:
    """This builds affine minorants of one objective from approximate solutions."""

    def __init__(self, form: CompositeForm) -> None:
        self.form = form
        self.terms = [*form.composite_terms, CompositeTerm(form.proximal_term, IDENTITY, form.shape)]
        self._conjugates = [_exact_conjugate(term.function, term.shape) for term in self.terms]

    def minorant(self, x: Array, dual: Array | None = None) -> ObjectiveMinorant:
        """Return the minorant of F that an approximate solution gives, or raise Unprovable.

        Args:
            x: An approximate minimiser.
            dual: A solver's `Iterate.dual`. Without it, each yᵢ is a gradient or a subgradient of hᵢ at Lᵢx.
        """
        terms = self.form.composite_terms
        points = [term.map.apply(x) for term in terms]
        if dual is None:
            guesses = [_some_subgradient(term.function, z) for term, z in zip(terms, points, strict=True)]
        else:
            guesses = self.form.unpacked(dual)
            # For a term without a conjugate, `Iterate.dual` holds the point at which to take its tangent.
            points = [
                block if needs_linearisation(term.function) else z
                for term, block, z in zip(terms, guesses, points, strict=True)
            ]
        return self.sum_of_minorants([*points, x], guesses)

    def sum_of_minorants(self, points: Sequence[Array], guesses: Sequence[Array]) -> ObjectiveMinorant:
        """Return the minorant of F for a point zᵢ and a guess at a subgradient yᵢ of each of `terms`.

        If the guess for the last term g is left out, it is −Σ Lᵢᵀyᵢ, which makes the dual residual as small as g
        allows.
        """
        residual: Numbers = enclose(np.zeros(math.prod(self.form.shape)))
        intercept, residual_error = enclose(0.0), enclose(0.0)
        trusts: list[str] = []
        for index, (term, z) in enumerate(zip(self.terms, points, strict=True)):
            guess = guesses[index] if index < len(guesses) else -residual.middle.reshape(term.shape)
            if not (np.isfinite(z).all() and np.isfinite(guess).all()):
                raise Unprovable("a term has no finite gradient at the best point found")
            minorant = _minorant_of_term(term.function, self._conjugates[index], z, guess)
            product, error = _enclosed_adjoint(term, minorant.gradient)
            intercept, residual = intercept + minorant.intercept, residual + product
            residual_error = residual_error + error
            trusts += [*minorant.trusts, *term.map.trusts]
        if not math.isfinite(lower(intercept) + upper(abs(residual).max(0.0))):
            raise Unprovable("a term has no finite value or gradient at the best point found")
        return ObjectiveMinorant(lower(intercept), residual, upper(residual_error), tuple(dict.fromkeys(trusts)))


def _exact_conjugate(h: Function, shape: Shape) -> Dual | None:
    """Return the conjugate of h if optrun has a formula for it that can be evaluated on intervals."""
    if not has_conjugate(h):
        return None
    try:
        conjugate = dual_of(h, shape)
    except Unprovable:
        return None
    return None if conjugate.trusts else conjugate  # `trusts` names the user's formulas that it relies on


def _some_subgradient(h: Function, z: Array) -> Array:
    if supports(h, HasGradient):
        return h.gradient(z)
    return h.subgradient(z) if supports(h, HasSubgradient) else np.zeros(z.shape)


def _minorant_of_term(h: Function, conjugate: Dual | None, z: Array, guess: Array) -> AffineMinorant:
    """Return a minorant of h, from the source that needs the fewest assumptions."""
    if supports(h, HasAffineMinorant):
        return h.affine_minorant(z, guess)
    if conjugate is not None:
        with contextlib.suppress(Unprovable):
            return minorant_from_conjugate(conjugate, enclose(guess.ravel()))
    if has_prox(h) and not (has_gradient(h) or needs_linearisation(h)):
        return minorant_from_prox(require(h, HasProx), z, guess)
    if supports(h, HasGradient):
        return minorant_from_gradient(h, z)
    raise Unprovable(f"{type(h).__name__} has neither a gradient nor a prox")


def _enclosed_adjoint(term: CompositeTerm, y: Interval) -> tuple[Interval, float]:
    """Return an interval and a radius, such that Lᵀy is within that distance of the interval for every y."""
    L = term.map
    if L is IDENTITY:
        return y, 0.0
    middle, uncertainty = y.middle.reshape(term.shape), enclose(norm_upper_bound(y.radius))
    if L.has_exact_entries and not L.trusts:  # `trusts` is empty unless L contains a user's operator
        return L.enclosed_adjoint(middle) + around(0.0, (uncertainty * L.column_norms()).high), 0.0
    product, error = L.bounded_adjoint(middle)
    return enclose(product), upper(error + uncertainty * L.proved_norm())
