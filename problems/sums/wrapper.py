"""The base class of the terms that are built from other terms, such as `Scaled` and `Sum`."""

from typing import ClassVar

from optrun.problems.capabilities import (
    CanRescale,
    ConditionalTerm,
    Constrained,
    HasDataScale,
    is_convex,
    is_finite_everywhere,
    is_smooth,
    supports,
)
from optrun.problems.composite_terms import HasCompositeTerms, HasHiddenOperators
from optrun.problems.conic import HasConicForm
from optrun.problems.core import Function
from optrun.problems.proofs.conjugates import HasDualForm
from optrun.problems.terms import HasShapeCheck, HasWrappedTerms


class Wrapper(ConditionalTerm):
    """A wrapper has a capability if its class implements it and every wrapped term has it too.

    A subclass therefore writes each method as if the wrapped terms had the capability. For example, `Scaled` defines
    `lipschitz`, and solvers see that method only when the term that it wraps has a Lipschitz constant.
    """

    unconditional_capabilities: ClassVar[tuple[type, ...]] = (
        CanRescale,
        Constrained,
        HasCompositeTerms,
        HasConicForm,
        HasDataScale,
        HasDualForm,
        HasHiddenOperators,
        HasShapeCheck,
        HasWrappedTerms,
    )
    """The exceptions to that rule: the methods of these capabilities handle any wrapped term."""

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        """The terms that this one is built from."""
        raise NotImplementedError

    def can_provide(self, capability: type) -> bool:
        if capability in self.unconditional_capabilities:
            return True
        return all(supports(term, capability) for term in self.wrapped_terms)

    @property
    def smooth(self) -> bool:
        return all(map(is_smooth, self.wrapped_terms))

    @property
    def convex(self) -> bool:
        return all(map(is_convex, self.wrapped_terms))

    @property
    def finite_everywhere(self) -> bool:
        return all(map(is_finite_everywhere, self.wrapped_terms))
