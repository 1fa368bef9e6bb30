"""The one place where a loss and a regulariser become a certificate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.capabilities import (
    HasAccurateFormulas,
    HasGradient,
    HasStrongConvexity,
    IterativeProx,
    is_convex,
    is_packaged,
    supports,
)
from optrun.problems.certificates.fenchel import FenchelBound
from optrun.problems.certificates.trusted import strongly_convex_bound
from optrun.problems.core import Array, Shape
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.sums.form import form_of, has_gradient
from optrun.problems.sums.specialised_bound import HasSpecialisedBound
from optrun.problems.terms import HasWrappedTerms


class Attempt(NamedTuple):
    """The result of one attempt to prove a lower bound on F*."""

    bound: float
    """A number that is at most F*. After a failure it is a trivial bound, such as 0 or −∞."""
    failure: Unprovable | None = None


@dataclass(frozen=True, eq=False)
class Certificate:
    """Maps a point to a number that is at most F*."""

    prove: Callable[[Array], float]
    floor: Callable[[], float] = lambda: -math.inf
    """A bound that needs no point, such as 0 for a sum of squares."""
    trusts: tuple[str, ...] = ()
    """The user's classes on whose formulas it rests."""
    from_dual: "Certificate | None" = None
    """The same bound from a solver's dual point, which on badly scaled data is often the sharper."""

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


def certificates(f: Any, g: Any, shape: Shape) -> tuple[Certificate | None, Certificate | None]:
    """The bound from x and the bound from a solver's dual point. Raises Unprovable if the terms allow neither."""
    if not (is_convex(f) and is_convex(g)):
        raise Unprovable("the problem is not convex")
    form = form_of([f, g], shape)
    own = tuple(name for term in (f, g) for name in users_classes(term))
    if supports(f, HasSpecialisedBound) and (sharper := f.specialised_bound(g, form)):
        certificate = Certificate(sharper.prove, trusts=own)
        return (None, certificate) if sharper.takes_dual else (certificate, None)

    both = () if supports(f, HasAccurateFormulas) else (type(f).__name__, type(g).__name__)
    try:
        bound = FenchelBound(form)
    except Unprovable as missing:
        if not supports(f, HasStrongConvexity) or supports(g, IterativeProx):
            raise
        return Certificate(partial(strongly_convex_bound, f, g, str(missing)), trusts=own or both), None

    trusts = tuple(dict.fromkeys(own + bound.trusts)) or (() if all(bound.duals) else both)
    functions = [piece.function for piece in form.composite_terms]
    has_slopes = all(supports(function, HasGradient) for function in functions)
    needs_dual = any(dual and not has_gradient(function) for function, dual in zip(functions, bound.duals, strict=True))
    from_dual = Certificate(bound.from_dual, bound.floor, trusts) if needs_dual or all(bound.duals) else None
    prove: Callable[[Array], float] = bound.from_point
    if users_classes(g) and supports(f, HasStrongConvexity) and not supports(g, IterativeProx):
        prove = partial(_fenchel_or_by_strong_convexity, bound, f, g)
    from_point = Certificate(prove, bound.floor, trusts, from_dual) if has_slopes else None
    return from_point, from_dual if needs_dual else None


def _fenchel_or_by_strong_convexity(bound: FenchelBound, f: Any, g: Any, x: Array) -> float:
    """A user's conjugate does not say which directions it leaves free, and may then prove nothing."""
    try:
        return bound.from_point(x)
    except Unprovable as cause:
        return strongly_convex_bound(f, g, str(cause), x)


def users_classes(term: Any) -> list[str]:
    if not is_packaged(type(term)):
        return [type(term).__name__]
    parts = term.wrapped_terms if supports(term, HasWrappedTerms) else ()
    return [name for part in parts for name in users_classes(part)]
