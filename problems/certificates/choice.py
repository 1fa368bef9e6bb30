"""Choose how to prove a lower bound on the minimum F* of f + g, for a loss f and a regulariser g.

The loss may supply a bound for its own kind of problem. Otherwise the Fenchel bound is used, which needs the conjugates
of the terms. Where those are not known, the vertices of a user's set or a strongly convex loss still give a bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import (
    HasAccurateFormulas,
    HasGradient,
    HasStrongConvexity,
    HasVertex,
    IterativeProx,
    is_convex,
    is_packaged,
    require,
    supports,
)
from optrun.problems.certificates.fenchel import FenchelBound
from optrun.problems.certificates.frank_wolfe_gap import frank_wolfe_bound
from optrun.problems.certificates.trusted import strongly_convex_bound
from optrun.problems.core import Array, Loss, Regulariser, Shape
from optrun.problems.proofs.conjugates import Unprovable, has_conjugate
from optrun.problems.regularisers.vertex_sets import has_only_vertices
from optrun.problems.sums.form import form_of, has_gradient, needs_linearisation
from optrun.problems.sums.specialised_bound import HasSpecialisedBound
from optrun.problems.terms import HasWrappedTerms


class Attempt(NamedTuple):
    """The result of one attempt to prove a lower bound on F*."""

    bound: float
    """A number that is at most F*. After a failure it is a trivial bound, such as 0 or −∞."""
    failure: Unprovable | None = None


@dataclass(frozen=True, eq=False)
class Certificate:
    """This is a function from a point to a number that is proved to be at most F*."""

    prove: Callable[[Array], float]
    """Returns the bound for a point, or raises Unprovable."""
    floor: Callable[[], float] = lambda: -math.inf
    """Returns a bound that needs no point, such as 0 for a sum of squares."""
    trusts: tuple[str, ...] = ()
    """What the proof assumes to be correct, such as the formulas of a user's classes."""
    from_dual: "Certificate | None" = None
    """The same bound from a solver's dual point, which is often tighter on badly scaled data."""
    estimate: Callable[[Array], float] | None = None
    """Does the same as `prove` in floating point, if there is a faster way to do that."""

    def in_floating_point(self) -> "Certificate":
        """Return a faster version of this function, whose result may exceed F* by a rounding error."""
        return self if self.estimate is None else Certificate(self.estimate, self.floor, self.trusts)

    @cached_property
    def _floor(self) -> float:
        return self.floor()

    def attempt(self, point: Array) -> Attempt:
        """Return the lower bound that the point proves, and the reason if the proof failed."""
        point = np.asarray(point, dtype=float)
        bound, failure = -math.inf, None
        with np.errstate(all="ignore"):
            try:
                if not np.isfinite(point).all():
                    raise Unprovable("the point is not finite")
                bound = self.prove(point)
            except Unprovable as error:
                failure = error.with_traceback(None)  # a traceback would keep the proof's arrays alive
            finite_bounds = [each for each in (bound, self._floor) if math.isfinite(each)]
        return Attempt(max(finite_bounds, default=-math.inf), failure)

    def __call__(self, point: Array) -> float:
        return self.attempt(point).bound


def certificates(f: Loss, g: Regulariser, shape: Shape) -> tuple[Certificate | None, Certificate | None]:
    """Return the certificates for minimising f + g over an x of this shape.

    Returns:
        The certificate that takes x, and the one that takes a solver's dual point. The first is None if x does not
        determine the dual variables, and the second is None if it does.

    Raises:
        Unprovable: If the terms allow no certificate.
    """
    if not (is_convex(f) and is_convex(g)):
        raise Unprovable("the problem is not convex")
    form = form_of([f, g], shape)
    if has_only_vertices(g) or (users_classes(g) and supports(g, HasVertex) and not has_conjugate(g)):
        operators = [name for term in form.composite_terms for name in term.map.trusts]
        prove = partial(frank_wolfe_bound, f, require(g, HasVertex))
        return Certificate(prove, trusts=(*users_classes(f), *users_classes(g), *operators)), None
    specialised = f.specialised_bound(g, form) if supports(f, HasSpecialisedBound) else None
    if specialised is not None:
        certificate = Certificate(specialised.prove, trusts=(*users_classes(f), *users_classes(g)))
        return (None, certificate) if specialised.takes_dual else (certificate, None)
    try:
        bound = FenchelBound(form)
    except Unprovable as failure:
        if not supports(f, HasStrongConvexity) or supports(g, IterativeProx):
            raise
        prove = partial(strongly_convex_bound, f, g, Unprovable(str(failure)))
        return Certificate(prove, trusts=(*users_classes(f), *users_classes(g)) or _inexact_classes(f, g)), None
    return _fenchel_certificates(bound, f, g)


def _fenchel_certificates(
    bound: FenchelBound, f: Loss, g: Regulariser
) -> tuple[Certificate | None, Certificate | None]:
    """Return the result of `certificates` for a problem that has a Fenchel bound."""
    trusts = tuple(dict.fromkeys([*users_classes(f), *users_classes(g), *bound.trusts]))
    if not trusts and bound.tangent_functions:
        trusts = _inexact_classes(f, g)
    functions = [term.function for term in bound.form.composite_terms]
    needs_dual = any(not has_gradient(h) and not needs_linearisation(h) for h in functions)

    from_dual = None
    if needs_dual or not bound.tangent_functions:
        from_dual = Certificate(bound.from_dual, bound.floor, trusts, estimate=partial(bound.from_dual, rigorous=False))
    from_point = None
    if all(supports(h, HasGradient) for h in functions):
        prove: Callable[..., float] = bound.from_point
        if users_classes(g) and supports(f, HasStrongConvexity) and not supports(g, IterativeProx):
            prove = partial(_fenchel_or_strongly_convex_bound, bound, f, g)
        from_point = Certificate(prove, bound.floor, trusts, from_dual, estimate=partial(prove, rigorous=False))
    return from_point, from_dual if needs_dual else None


def _inexact_classes(f: Loss, g: Regulariser) -> tuple[str, ...]:
    """Return the class names of f and g, unless the rounding errors of f are known to be within the assumed size."""
    return () if supports(f, HasAccurateFormulas) else (type(f).__name__, type(g).__name__)


def _fenchel_or_strongly_convex_bound(
    bound: FenchelBound, f: HasStrongConvexity, g: Regulariser, x: Array, *, rigorous: bool = True
) -> float:
    """Return the Fenchel bound at x, or the bound from strong convexity if that fails.

    The conjugate of a user's g does not describe the equations of its domain, so the Fenchel bound can fail at every x.
    """
    try:
        return bound.from_point(x, rigorous=rigorous)
    except Unprovable as failure:
        return strongly_convex_bound(f, g, failure, x)


def users_classes(term: object) -> list[str]:
    """Return the names of the classes in the term, or in the terms that it wraps, that optrun does not define."""
    if not is_packaged(type(term)):
        return [type(term).__name__]
    parts = term.wrapped_terms if supports(term, HasWrappedTerms) else ()
    return [name for part in parts for name in users_classes(part)]
