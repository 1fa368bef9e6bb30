"""Decide which proofs to attempt at a candidate solution, so that proving costs no more than solving.

The global proof is tried first. The local one is added if that fails or stops improving. A global proof that needs a
factorisation is put off until the solver has done as much work, or until there is reason to think that it is the last.
"""

import math
from collections.abc import Callable

from optrun.problems.certificates.budget import TooExpensive, proof_budget
from optrun.problems.certificates.cutting_planes import needs_cutting_planes
from optrun.problems.certificates.dependence import DependentColumns, nearly_dependent_columns
from optrun.problems.proofs.conjugates import Unprovable
from optrun.runner.references.effort import work_of_proof
from optrun.runner.references.goal import Goal
from optrun.runner.references.incumbent import Incumbent
from optrun.solvers import Iterate
from optrun.solvers.tuned import work

_CHEAP_SECONDS = 0.05  # an estimated time that a proof may always take
_SECONDS_AFTER_THE_LIMIT = 0.3  # an estimated time that the last proofs may take when the time is already up
# The global gap has a gain when it falls below _GLOBAL_GAIN × its value at the last gain. The local proof is skipped
# while the solvers' work is at most _PATIENCE_MULTIPLE × their work at that gain, unless the global proof has failed.
_GLOBAL_GAIN, _PATIENCE_MULTIPLE = 0.5, 3.0
_RETRY_GAIN = 1e-2  # an expensive proof that failed is tried again when the local gap has been multiplied by this


class Proving:
    """This attempts proofs for an incumbent, and adds up their estimated work.

    Args:
        incumbent: The incumbent, which keeps the results.
        goal: The gaps that are aimed at.
        seconds_left: A function that returns the time until the limit. No proof that is expected to exceed it starts.
    """

    def __init__(self, incumbent: Incumbent, goal: Goal, seconds_left: Callable[[], float]) -> None:
        self.incumbent, self.goal, self.seconds_left = incumbent, goal, seconds_left
        self.work_per_proof = work_of_proof(incumbent.problem)
        self.work = 0.0
        self._factorising_seconds = 0.0
        self._work_for_cutting_planes = work.PER_SECOND * _CHEAP_SECONDS  # of the solvers, before the next attempt
        self._gap_at_gain, self._work_at_gain = math.inf, 0.0
        self._cause: Unprovable | None = None  # of the latest failure of a global proof that was not put off
        self._local_gap_at_failure: float | None = None  # when an expensive global proof last failed

    def is_sufficient(self, kind: str) -> bool:
        """Return whether the bound of this kind is as narrow as the runs need, or as rounding allows."""
        return self.goal.is_met_by(self.incumbent.of_kind(kind))

    @property
    def can_prove_globally(self) -> bool:
        """Whether the problem has a global proof that is not known to exceed the time limit or the memory."""
        failure = self.incumbent.global_failure
        is_too_expensive = isinstance(failure, TooExpensive) and failure.seconds > self.goal.max_seconds
        return self.incumbent.prover.has_global_formula and not is_too_expensive

    def prove(self, iterate: Iterate, solver_work: float, *, is_last: bool = False) -> None:
        """Attempt the proofs that are worthwhile at a feasible iterate.

        Args:
            iterate: The candidate.
            solver_work: The work of the solvers so far.
            is_last: Whether no better candidate is expected soon, so that an expensive proof should not be put off.
        """
        incumbent = self.incumbent
        earlier = incumbent.of_kind("global")
        if earlier.width <= earlier.resolution and not earlier.is_zero:
            return  # no bound could make the gap narrower
        if self.can_prove_globally:
            earned_seconds = solver_work / work.PER_SECOND - self._factorising_seconds
            self._prove_globally(iterate, max(_CHEAP_SECONDS, earned_seconds))
        if self.is_sufficient("global"):
            return
        if incumbent.of_kind("global").width < _GLOBAL_GAIN * self._gap_at_gain:
            self._gap_at_gain, self._work_at_gain = incumbent.of_kind("global").width, solver_work
        is_improving = solver_work <= _PATIENCE_MULTIPLE * self._work_at_gain and math.isfinite(self._gap_at_gain)
        if is_improving and incumbent.global_failure is None and not is_last:
            return
        self._prove_locally(iterate, solver_work, is_last=is_last)
        was_put_off = isinstance(incumbent.global_failure, TooExpensive) and self.can_prove_globally
        if was_put_off and (is_last or self.is_sufficient("local")) and self._may_succeed():
            self._prove_globally(iterate, math.inf)

    def _may_succeed(self) -> bool:
        """Return whether an expensive global proof has not failed yet, or failed at a far worse candidate."""
        failed_at = self._local_gap_at_failure
        return failed_at is None or self.incumbent.of_kind("local").width < _RETRY_GAIN * failed_at

    def _prove_globally(self, iterate: Iterate, seconds: float) -> None:
        incumbent = self.incumbent
        with proof_budget(min(seconds, self._seconds_available())) as budget:
            if iterate.dual is not None:
                incumbent.prove_globally(iterate.x, iterate.dual)
                self.work += self.work_per_proof
            # The bound from x alone is tried too, unless there are both a dual point and constraints on Lx.
            if incumbent.problem.lower_bound and (iterate.dual is None or incumbent.relaxation is None):
                incumbent.prove_globally(iterate.x, None)
                self.work += self.work_per_proof
        self._factorising_seconds += budget.spent
        self.work += work.PER_SECOND * budget.spent
        failure = incumbent.global_failure
        if failure is not None and not isinstance(failure, TooExpensive):
            self._cause = failure
            if budget.spent > _CHEAP_SECONDS:
                self._local_gap_at_failure = incumbent.of_kind("local").width

    def _prove_locally(self, iterate: Iterate, solver_work: float, *, is_last: bool) -> None:
        incumbent = self.incumbent
        incumbent.prove_locally(iterate.x, iterate.dual)
        self.work += self.work_per_proof
        is_due = is_last or solver_work >= self._work_for_cutting_planes
        if is_due and not self.is_sufficient("local") and needs_cutting_planes(incumbent.problem.form()):
            with proof_budget(self._seconds_available()) as budget:
                incumbent.prove_locally(incumbent.x, None, by_cutting_planes=True)
            self.work += work.PER_SECOND * budget.spent
            self._work_for_cutting_planes = max(2 * solver_work, solver_work + work.PER_SECOND * budget.spent)

    def _seconds_available(self) -> float:
        return max(self.seconds_left(), _SECONDS_AFTER_THE_LIMIT)

    def conclude(self) -> None:
        """Bar the local bound if the global proof failed because of nearly dependent columns.

        F may then fall a long way along their near-null direction, outside any box of a sensible size.
        """
        incumbent = self.incumbent
        if incumbent.global_failure is not None and self._cause is not None:
            incumbent.global_failure = self._cause  # a proof that was tried says more than one that was put off
        incumbent.finish()
        if incumbent.reference(self.goal.tolerance).kind != "local" or not isinstance(self._cause, DependentColumns):
            return
        with proof_budget(self._seconds_available()):
            cause = nearly_dependent_columns(incumbent.problem.form(), self._cause)
        if cause is not None:
            incumbent.hides_minimiser, incumbent.local_failure = True, cause
