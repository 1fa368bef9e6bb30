"""The accuracy that a job needs of its reference, and the ways in which a search for that accuracy can end."""

from dataclasses import dataclass
from typing import Literal

from optrun.runner.measuring.reference import Reference

Ending = Literal["accurate", "stalled", "out_of_time"]
"""A search ends when the gap is small enough, when no method reduces it any further, or when its time is up."""

_MARGIN_BELOW_TOLERANCE = 10


@dataclass(frozen=True)
class Goal:
    """The relative duality gaps at which a search for the reference may stop, and its time limit.

    Attributes:
        target: The key `reference.tol`. The search stops at this gap.
        tolerance: The key `stop.tol`, to which the runs are measured. It is 0 for runs that have no tolerance.
        max_seconds: The key `reference.max_seconds`.
    """

    target: float = 1e-12
    tolerance: float = 0.0
    max_seconds: float = 300.0

    @property
    def sufficient(self) -> float:
        """The gap that is small enough for the runs. Once it is reached, the search spends little more."""
        return max(self.target, self.tolerance / _MARGIN_BELOW_TOLERANCE)

    def is_met_by(self, reference: Reference) -> bool:
        """Return whether the reference's gap is sufficient, or as narrow as rounding allows."""
        return reference.width <= max(self.sufficient, reference.resolution)
