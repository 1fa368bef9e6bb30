"""Limit the time and the memory of a proof.

Most proofs cost a few products with each operator. A step that costs more, such as a factorisation, first calls
`require_affordable` with an estimate. The estimates come from counts of operations and never from the clock, so the
same proofs are attempted in every run.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.support.limits import memory_limit

_MEMORY_FRACTION = 0.5  # of the memory that the process may use; the rest is for the problem and its solver


class TooExpensive(Unprovable):
    """A proof was not attempted, because it would take about `seconds`, which is ∞ if the memory is too small."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


@dataclass
class ProofBudget:
    """The estimated seconds that the expensive steps of a proof may take, and those that they have taken."""

    seconds: float
    spent: float = 0.0


_budget: ContextVar[ProofBudget | None] = ContextVar("proof_budget", default=None)


@contextmanager
def proof_budget(seconds: float) -> Iterator[ProofBudget]:
    """Limit the proofs within a `with` block to about this many seconds in all.

    Outside any block there is no limit on time. An inner block has its own limit, and is not charged to the outer one.
    """
    budget = ProofBudget(seconds)
    token = _budget.set(budget)
    try:
        yield budget
    finally:
        _budget.reset(token)


def require_affordable(step: str, seconds: float, n_bytes: float = 0.0) -> None:
    """Charge a step of a proof to the current budget, or raise TooExpensive if it does not fit.

    Args:
        step: What is about to be done, as the subject of a sentence, such as "factorising 4,096 columns".
        seconds: Its estimated time.
        n_bytes: Its estimated memory.
    """
    if n_bytes > 0 and n_bytes > _MEMORY_FRACTION * memory_limit():  # finding the limit reads files
        raise TooExpensive(f"{step} would need about {n_bytes / 1e9:,.1f} GB of memory", math.inf)
    budget = _budget.get()
    if budget is None:
        return
    if budget.spent + seconds > budget.seconds:
        raise TooExpensive(f"{step} would take about {seconds:,.0f} s", budget.spent + seconds)
    budget.spent += seconds
