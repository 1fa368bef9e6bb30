"""A composite term is a function composed with a linear operator, h(Lx). Every loss and regulariser is a sum of them.

For example, total variation is the ℓ₁ norm composed with a difference operator, and the loss of a linear model is a
function of the predictions Ax, so L is the data matrix. Primal-dual methods and dual bounds work on h and L separately.
"""

import math
from dataclasses import dataclass
from typing import Protocol, TypeVar

from optrun.problems.capabilities import capability, supports
from optrun.problems.core import Function, Regulariser, Shape
from optrun.problems.maps.linear import IDENTITY, LinearMap

AnyFunction = TypeVar("AnyFunction", bound=Function)


@dataclass(frozen=True, eq=False)
class CompositeTerm:
    """The term h(Lx), where h has a prox or a gradient.

    Attributes:
        function: The function h.
        map: The linear operator L.
        shape: The shape of Lx.
        unit: `Iterate.dual` holds this term's dual variable divided by this number. For a mean over n samples it is
            1/n, so that the stored entries are the derivatives of the samples' losses.
    """

    function: Function
    map: LinearMap
    shape: Shape
    unit: float = 1.0

    @property
    def size(self) -> int:
        """The number of entries of Lx."""
        return math.prod(self.shape)


@capability(internal=True)
class HasCompositeTerms(Function, Protocol):
    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        """Return composite terms that add up to this term, for an x of this shape."""


@capability(internal=True)
class HasHiddenOperators(Regulariser, Protocol):
    """The term has an exact prox, but can also be written with linear operators, as primal-dual methods prefer."""

    def expose_operators(self, shape: Shape) -> tuple[Regulariser, list[CompositeTerm]]:
        """Return g and the composite terms of the decomposition g(x) + Σᵢ hᵢ(Lᵢx)."""


def uncounted(term: AnyFunction) -> AnyFunction:
    """Return the term without the wrapper that counts its oracle calls, if it has one."""
    inner = getattr(term, "uncounted", None)
    return inner if type(inner) is type(term) else term


def composite_terms_of(term: Function, shape: Shape) -> list[CompositeTerm]:
    """Decompose any term. One that declares no decomposition is a single composite term whose L is the identity.

    The results are not counted: a solver that calls their oracles has to charge those calls to `problem.meter`.
    """
    term = uncounted(term)
    if supports(term, HasCompositeTerms):
        return term.composite_terms(shape)
    return [CompositeTerm(term, IDENTITY, shape)]


def has_no_operator(term: Function, shape: Shape) -> bool:
    """Return whether the term decomposes into a single function of x, with no linear operator."""
    decomposition = composite_terms_of(term, shape)
    return len(decomposition) == 1 and decomposition[0].map is IDENTITY
