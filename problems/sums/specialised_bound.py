"""A loss may know a lower bound on F* for its own kind of problem that is tighter than the general Fenchel bound."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from optrun.problems.capabilities import capability
from optrun.problems.core import Array, Function, Loss
from optrun.problems.sums.form import CompositeForm


class SpecialisedBound(NamedTuple):
    prove: Callable[[Array], float]
    """A function from a point to a number that is at most F*."""
    takes_dual: bool = False
    """Whether that point is a solver's dual point, and not x."""


@capability(internal=True)
class HasSpecialisedBound(Loss, Protocol):
    def specialised_bound(self, regulariser: Function, form: CompositeForm) -> SpecialisedBound | None:
        """Return the bound for the problem with this regulariser and this composite form, or None if there is none."""
