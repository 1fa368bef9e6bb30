"""The rows of solver=auto's table of methods, and the rule that selects the rows for a problem."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from optrun.solvers.core import Iterate
from optrun.solvers.tuned.scheduler import Candidate
from optrun.solvers.tuned.traits import Traits


class Tier(Enum):
    """The place of a method in the order in which methods are offered to the scheduler."""

    SPECIALIST = auto()
    """A method for one structure. The first specialist that applies is the only method to run."""
    CHEAP = auto()
    """A method whose steps cost a few products. These come first, in the order of the table."""
    EXPENSIVE = auto()
    """A method that factorises a matrix or solves a subproblem. These come last, in order of estimated cost."""


@dataclass(frozen=True)
class Method:
    """One row of the table of methods.

    Args:
        name: The name that users read in the trace and in run.json.
        tier: The method's place in the order of candidates.
        applies: A test of whether the method should be considered for a problem.
        cost: The estimated cost of solving a problem to which the method applies, as in `Candidate`.
        iterates: A function that yields the method's iterates on a problem.
        replaces: The names of the methods that are not considered where this one is.
        set_up: For a method that must be set up before its cost can be estimated, a function that returns the result.
            That result is passed to `iterates` before the problem, so that the set-up is not repeated.
        converges_linearly: See `Candidate`.
        is_initial_phase: See `Candidate`.
    """

    name: str
    tier: Tier
    applies: Callable[[Traits], bool]
    cost: Callable[[Traits], float]
    iterates: Callable[..., Iterator[Iterate]]
    replaces: tuple[str, ...] = ()
    set_up: Callable[[Traits], object] | None = None
    converges_linearly: bool = False
    is_initial_phase: bool = False

    def candidate(self, traits: Traits) -> Candidate:
        """Return this method with its estimated cost on a problem to which it applies."""
        iterates = partial(self.iterates, self.set_up(traits)) if self.set_up else self.iterates
        return Candidate(self.name, iterates, self.cost(traits), self.converges_linearly, self.is_initial_phase)


def candidates(table: Sequence[Method], traits: Traits) -> Iterator[Candidate]:
    """Yield the methods of the table that apply to a problem, in the order in which the scheduler takes them.

    A method is tested, and its cost is estimated, only when the iteration reaches it.
    """
    specialist = next(_selected(table, Tier.SPECIALIST, traits), None)
    if specialist is not None:
        yield specialist
        return
    yield from _selected(table, Tier.CHEAP, traits)
    yield from expensive_candidates(table, traits)


def expensive_candidates(table: Sequence[Method], traits: Traits) -> list[Candidate]:
    """Return the expensive methods of the table that apply to a problem, cheapest first."""
    return sorted(_selected(table, Tier.EXPENSIVE, traits), key=lambda candidate: candidate.cost)


def _selected(table: Sequence[Method], tier: Tier, traits: Traits) -> Iterator[Candidate]:
    """Yield the methods of one tier that apply, except those replaced by another method that applies."""
    for method in table:
        if method.tier is not tier or not method.applies(traits):
            continue
        if not any(method.name in other.replaces and other.applies(traits) for other in table):
            yield method.candidate(traits)
