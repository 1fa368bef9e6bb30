"""Improve the reference from the iterates of a run that finds a better point than the search did."""

import math
from collections.abc import Callable

import numpy as np

from optrun.problems.core import Array
from optrun.runner.measuring import hang_limits
from optrun.runner.measuring.reference import Reference
from optrun.runner.references.goal import Goal
from optrun.runner.references.incumbent import Incumbent
from optrun.runner.references.proving import Proving
from optrun.runner.workers.heartbeat import Step
from optrun.solvers import Iterate

_NEGLIGIBLE_FRACTION = 0.01  # of `stop.tol`: a smaller gain would change no curve visibly
_PROOF_SPACING = 0.05  # after a proof at iteration k, the next is at iteration (1 + this)·k or later


class Improver:
    """This watches the iterates of one run, and offers them to the incumbent from the first that beats it.

    Args:
        get_incumbent: Returns the best points so far, which are updated. It is called only if a run beats them.
        goal: The accuracy that the run needs. Its time limit applies to each proof.
        reference: The reference at the start of the run.
    """

    def __init__(self, get_incumbent: Callable[[], Incumbent], goal: Goal, reference: Reference) -> None:
        self._get_incumbent, self.goal, self.reference = get_incumbent, goal, reference
        negligible = _NEGLIGIBLE_FRACTION * goal.tolerance if goal.tolerance else goal.target
        self._value_to_beat = reference.value - max(reference.rounding, negligible * reference.scale)
        self._proving: Proving | None = None  # made when an iterate first beats the reference
        self._unproved: Iterate | None = None
        self._next_proof = 0.0

    @property
    def incumbent(self) -> Incumbent:
        hang_limits.begin(Step.PREPARING)  # a proof may take much longer than measuring an iterate
        return self._get_incumbent()

    def observe(self, iteration: int, iterate: Iterate, value: float) -> Reference:
        """Return the reference after this iterate, at which F, without any constraints on Lx, is `value`."""
        reference = self.reference
        contradicts_bound = value < reference.global_bound - reference.rounding  # `Judge` reports that as a bug
        if (
            contradicts_bound
            or not -math.inf < value < self._value_to_beat
            or not self.incumbent.is_feasible(iterate.x)
        ):
            return reference
        self.incumbent.offer(iterate.x)
        self._unproved = Iterate(iterate.x, dual=self._dual_for(iterate))
        if iteration >= self._next_proof:
            self._next_proof = (1 + _PROOF_SPACING) * iteration
            self._prove(is_last=False)
        return self._updated()

    def finish(self) -> Reference:
        """Prove bounds from the last iterate that beat the original reference, and return the final reference."""
        if self._proving is None:
            return self.reference
        with np.errstate(all="ignore"):
            self._prove(is_last=True)
            self._proving.conclude()
            return self._updated()

    def _dual_for(self, iterate: Iterate) -> Array | None:
        """Return the iterate's dual point if it has the size that the composite form needs.

        Otherwise return the dual point of an earlier proof if there are constraints on Lx, and None if there are not.
        """
        size = sum(term.size for term in self.incumbent.problem.form().composite_terms)
        if iterate.dual is not None and np.size(iterate.dual) == size:
            return np.array(iterate.dual, dtype=float)
        proof = self.incumbent.local_proof or self.incumbent.global_proof
        return proof.dual if proof and self.incumbent.relaxation is not None else None

    def _prove(self, *, is_last: bool) -> None:
        if self._proving is None:
            self._proving = Proving(self.incumbent, self.goal, lambda: self.goal.max_seconds)
        if self._unproved is not None:
            self.incumbent.measure_noise()
            self._proving.prove(self._unproved, solver_work=0.0, is_last=is_last)

    def _updated(self) -> Reference:
        latest = self.incumbent.reference(self.goal.tolerance)
        if self.incumbent.relaxation is None or latest.value < self._value_to_beat:
            self.reference = latest
        return self.reference
