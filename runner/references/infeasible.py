"""Detect a problem whose constraints on Lx no point satisfies."""

import math

from optrun.problems.certificates.budget import proof_budget
from optrun.problems.certificates.infeasible import proves_infeasible
from optrun.problems.core import Array, InputError
from optrun.problems.sums.form import CompositeForm

_CLEAR_GAIN = 0.9  # a proof is attempted only if infeasibility ≥ this × its value at the previous check
_SECONDS_PER_PROOF = 0.3


class InfeasibilityDetector:
    """The dual iterates of an infeasible problem diverge along a Farkas direction, which proves the infeasibility."""

    def __init__(self, form: CompositeForm) -> None:
        self._form = form
        self._last_dual: Array | None = None
        self._last_infeasibility = math.inf

    def observe(self, dual: Array | None, least_infeasibility: float) -> None:
        """Take an infeasible iterate's dual point, and raise InputError if its last change is a Farkas direction."""
        has_stalled = least_infeasibility >= _CLEAR_GAIN * self._last_infeasibility
        if has_stalled and dual is not None and self._last_dual is not None:
            self.test(dual - self._last_dual)
        self._last_dual = None if dual is None else dual.copy()
        self._last_infeasibility = least_infeasibility

    def test(self, direction: Array) -> None:
        """Raise InputError if the direction, which is packed like a dual point, proves that no point is feasible."""
        with proof_budget(_SECONDS_PER_PROOF):
            is_proved = proves_infeasible(self._form, direction)
        if is_proved:
            raise InputError("This problem is infeasible: it is proved that no x meets all its constraints.")


def no_feasible_point(least_infeasibility: float, *, out_of_time: bool, claimed_by_library: bool) -> InputError:
    """Return the error for a search that found no feasible point, and no proof that there is none."""
    ending = "used up reference.max_seconds" if out_of_time else "stopped getting nearer"
    verdict = "The problem may be infeasible, though that could not be proved."
    if claimed_by_library:
        verdict = "An interior-point solver reports that the problem is infeasible, though that could not be proved."
    return InputError(
        f"No x that meets the constraints was found: the search {ending}, and misses them by "
        f"{least_infeasibility:.1e} of their size. {verdict}"
    )
