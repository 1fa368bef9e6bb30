"""Keep the reference of one problem for the jobs that share it: load it or search for it, print it, and improve it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import perf_counter
from typing import NoReturn

import numpy as np

from optrun.problems.core import Array, InputError, norm
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.problems.support.fingerprint import fingerprint
from optrun.runner.arithmetic import arithmetic_for
from optrun.runner.checks.causes import Suspicion, fault_in_own_terms
from optrun.runner.checks.precision import single_precision_fault
from optrun.runner.config.targets import describe_exception
from optrun.runner.console import Console
from optrun.runner.measuring.metrics import COMBINED, STATIONARITY
from optrun.runner.measuring.reference import NoOptimum, Reference, lazy_baseline, nonconvex_reference
from optrun.runner.references import cache, messages
from optrun.runner.references.finding import checked_reference, find_reference, standard_start
from optrun.runner.references.goal import Goal
from optrun.runner.references.improving import Improver
from optrun.runner.references.incumbent import Incumbent
from optrun.runner.storage.record import DEFAULT_ERROR_COLUMN, ReferenceRecord
from optrun.solvers import Auto


@dataclass(frozen=True)
class SavedReference:
    """What a keeper knows, in a form that can be sent to another process with the same problem.

    Attributes:
        fingerprint: The hash of the problem, with `standard_start` in place of its starting point.
        points: The best points, from which the bounds can be proved again. None if the search failed.
        reference: The reference, without its `baseline`, which refers to the problem. None if a user's solver has run
            in the process that improved it, so that it must be proved again from `points`.
        goal: The goal for which the reference was obtained.
        minimiser: The result of `known_minimiser`.
        faults: The results of `ReferenceKeeper.fault` so far.
        error: The reason why the problem has no reference.
        was_cached: Whether the next run reports the reference as cached.
        was_improved: Whether a run has found a better point than the search did.
    """

    fingerprint: str
    points: dict[str, Array] | None
    reference: Reference | None
    goal: Goal | None
    minimiser: Array | None
    faults: dict[Suspicion, str | None]
    error: str | None
    was_cached: bool
    was_improved: bool


def _unknown_baseline() -> NoReturn:
    raise AssertionError("a saved reference gets its baseline from `ReferenceKeeper.restore`")


class ReferenceKeeper:
    """This provides the reference of a problem, and computes it only when it is first needed.

    Args:
        problem: The problem.
        problem_fingerprint: The hash of its loss, its regulariser and its starting point.
        console: Where the reference, its warnings and the progress of the search are printed.
        threads: The number of threads for the search.
        hint: The minimiser of a similar problem, from which the search starts.
    """

    def __init__(
        self, problem: Problem, problem_fingerprint: str, console: Console, *, threads: int, hint: Array | None
    ) -> None:
        self._problem, self._problem_fingerprint, self._console = problem, problem_fingerprint, console
        self._threads, self._hint = threads, hint
        self._incumbent: Incumbent | None = None
        self._saved_points: dict[str, Array] | None = None  # stands for `_incumbent` until that is needed
        self._saved_minimiser: Array | None = None
        self._reference: Reference | None = None
        self._goal: Goal | None = None  # the goal for which `_reference` was obtained
        self._was_cached = self._was_improved = False
        self._error: InputError | None = None
        self._faults: dict[Suspicion, str | None] = {}

    @cached_property
    def _fingerprint(self) -> str:
        """A hash of the problem in which the standard start takes the place of x⁰."""
        problem = self._problem
        start = standard_start(isolated(problem))
        if start is None:
            start = np.zeros(problem.x0.shape)
        if np.array_equal(start, problem.x0):
            return self._problem_fingerprint  # so that large data are not hashed again
        return fingerprint(problem.loss, problem.regulariser, start)

    @property
    def _cache_key(self) -> str:
        x_star = self._problem.x_star  # which decides the x* of a problem with several minimisers
        return self._fingerprint if x_star is None else fingerprint(self._fingerprint, x_star)

    @property
    def known_minimiser(self) -> Array | None:
        """The minimiser, if the reference has already been computed and has a bound. Otherwise None."""
        if self._reference is None:
            return self._saved_minimiser
        return self._reference.x if self._reference.kind != "none" else None

    def has_reference_for(self, goal: Goal) -> bool:
        """Return whether `reference(goal)` has nothing to compute."""
        return self._reference is not None and goal == self._goal

    def save(self, *, is_trusted: bool) -> SavedReference | None:
        """Return what is known of the reference, or None if nothing is.

        Unless `is_trusted`, the reference and the faults are left out, so the receiver proves the bounds again.
        """
        points = self._saved_points if self._incumbent is None else cache.to_arrays(self._incumbent)
        if points is None and self._error is None:
            return None
        reference = self._reference if is_trusted else None
        return SavedReference(
            fingerprint=self._fingerprint,
            points=points,
            reference=replace(reference, baseline=_unknown_baseline) if reference else None,
            goal=self._goal,
            minimiser=self.known_minimiser,
            faults=dict(self._faults) if is_trusted else {},
            error=str(self._error) if self._error else None,
            was_cached=self._was_cached,
            was_improved=self._was_improved,
        )

    def restore(self, saved: SavedReference) -> None:
        """Take over what another process knows of the reference, without proving anything again."""
        self._fingerprint, self._goal, self._faults = saved.fingerprint, saved.goal, dict(saved.faults)
        self._incumbent, self._saved_points, self._saved_minimiser = None, saved.points, saved.minimiser
        self._reference = replace(saved.reference, baseline=lazy_baseline(self._problem)) if saved.reference else None
        self._error = InputError(saved.error) if saved.error else None
        self._was_cached, self._was_improved = saved.was_cached, saved.was_improved

    @property
    def _has_points(self) -> bool:
        return self._incumbent is not None or self._saved_points is not None

    def _get_incumbent(self, goal: Goal) -> Incumbent:
        """Return the best points and their proofs. Points from another process are proved again on first use."""
        if self._incumbent is None:
            assert self._saved_points is not None
            with np.errstate(all="ignore"):
                self._incumbent = cache.from_arrays(self._saved_points, isolated(self._problem), goal)
        return self._incumbent

    def fault(self, suspicion: Suspicion) -> str | None:
        """Return a description of an error in the user's own terms, or None. `suspicion` selects the checks to run."""
        if suspicion not in self._faults:
            self._faults[suspicion] = fault_in_own_terms(self._problem, suspicion)
        return self._faults[suspicion]

    def reference(self, goal: Goal) -> Reference:
        """Return a reference that meets the goal as far as possible, and print it if it is new."""
        if self._reference is not None and goal == self._goal:
            return self._reference
        self._reference = nonconvex_reference(isolated(self._problem))
        if self._reference is None:
            self._reference = self._obtain(goal)
        else:
            self._console.say_once(
                "reference: NO PROVED OPTIMUM, as the problem is not convex. stop.tol is for the gradient mapping"
            )
        self._goal = goal
        return self._reference

    def _obtain(self, goal: Goal) -> Reference:
        if self._error:  # The other jobs on this problem need not wait for the same failure.
            raise self._error
        started = perf_counter()
        try:
            with arithmetic_for(self._threads, Auto(), self._problem), np.errstate(all="ignore"):
                if not self._has_points or not cache.is_enough(self._get_incumbent(goal), goal):
                    problem = isolated(self._problem)
                    find = partial(self._find, problem, goal)
                    self._incumbent, self._was_cached = cache.obtain(problem, self._cache_key, goal, find)
                reference = checked_reference(self._get_incumbent(goal), goal.tolerance)
        except MemoryError as error:  # This failure is not remembered, because the next job may have enough memory.
            raise InputError(f"{describe_exception(error)} while computing the reference F*") from error
        except Exception as error:
            reason = self.fault(Suspicion.CERTIFICATE) or describe_exception(error)
            self._error = InputError(f"the problem has no reference F*, so no solver ran: {reason}")
            raise self._error from error
        origin = "from the cache" if self._was_cached else f"computed in {perf_counter() - started:.2f} s"
        return self._checked_and_printed(reference, self._get_incumbent(goal), goal, origin)

    def _find(self, problem: Problem, goal: Goal, known: Incumbent | None) -> Incumbent:
        """Search for the reference while printing the progress."""
        precision_fault = single_precision_fault(problem)
        if precision_fault:  # said before the search, which rounding errors can prolong to its time limit
            self._console.warn(f"F* cannot be certified, as {precision_fault}.")
        self._console.detail(
            "reference: computing F* and its certificate" if known is None else "reference: continuing from the cache"
        )
        with self._console.status_lines("  reference: starting") as update:

            def show(iterations: int, incumbent: Incumbent) -> None:
                update(partial(_describe_progress, iterations, incumbent, goal))

            return find_reference(problem, goal, known=known, hint=self._hint, show=show)

    def _checked_and_printed(self, reference: Reference, incumbent: Incumbent, goal: Goal, origin: str) -> Reference:
        """Print the reference with its warnings, and return it, without its bound if a user's term fails a check."""
        is_doubtful = not reference.certified or messages.accuracy_warning(reference, incumbent, goal)
        fault = self.fault(Suspicion.CERTIFICATE if is_doubtful else Suspicion.NONE)
        if fault:
            # More time would not help, so the warning must not suggest it.
            reference = replace(
                reference, kind="none", global_bound=-math.inf, why_not_global=fault, trusts=(), out_of_time=False
            )
        self._console.say_once(messages.summarise(reference), f" ({origin})")
        if reference.kind == "local":
            self._console.say_once(messages.explain_local_bound(reference, goal.tolerance))
        for warn in (messages.accuracy_warning, messages.x_star_warning):
            if warning := warn(reference, incumbent, goal):
                self._console.warn(warning)
        return reference

    def new_improver(self, goal: Goal, reference: Reference) -> Improver | None:
        """Return the object that improves the reference from a run's iterates, or None.

        There is none if the problem has no F*, or if a check has found a fault in the user's terms.
        """
        if not self._has_points or any(self._faults.values()):
            return None
        return Improver(partial(self._get_incumbent, goal), goal, reference)

    def accept_improvement(self, improved: Reference, goal: Goal) -> ReferenceRecord:
        """Use and cache the reference that a run has improved, and return what that run's run.json should say of it."""
        assert self._incumbent is not None and self._reference is not None
        earlier = self._reference
        cache.store(self._cache_key, self._incumbent)
        gain = (earlier.value - improved.value) / improved.scale
        origin = f"improved by {gain:.1e}, as this run found a better point"
        self._reference = self._checked_and_printed(improved, self._incumbent, goal, origin)
        self._was_cached, self._was_improved = False, True
        # The run's distances were measured from the earlier point.
        return replace(self.describe(goal), minimiser_error=norm(improved.x - earlier.x) + improved.minimiser_error)

    def describe(self, goal: Goal) -> ReferenceRecord:
        """Return what run.json says about the reference. Every job after the first reports the reference as cached."""
        reference = self.reference(goal)
        error_column = DEFAULT_ERROR_COLUMN  # the column of the trace to which `stop.tol` applies
        if isinstance(reference, NoOptimum):
            error_column = STATIONARITY
        elif self._problem.form().constraints:
            error_column = COMBINED
        was_cached, self._was_cached = self._was_cached, True
        has_weaker_bound = not reference.certified and math.isfinite(reference.global_bound)
        return ReferenceRecord(
            value=reference.value,
            kind=reference.kind,
            lower_bound=reference.lower_bound,
            certified=reference.certified,
            global_lower_bound=reference.global_bound if has_weaker_bound else None,
            box_factor=reference.box_factor(goal.tolerance or reference.width),
            why_not_global=reference.why_not_global,
            trusts=reference.trusts,
            scale=reference.scale,
            scale_kind=reference.scale_kind,
            width=None if reference.kind == "none" else reference.width,
            resolution=reference.resolution,
            minimiser_error=reference.minimiser_error,
            fingerprint=self._fingerprint,
            improved=self._was_improved,
            out_of_time=reference.out_of_time,
            cached=was_cached,
            error_column=error_column,
        )


def _describe_progress(iterations: int, incumbent: Incumbent, goal: Goal) -> str:
    reference = incumbent.reference(goal.tolerance)
    accuracy = "no bound yet" if reference.kind == "none" else messages.describe_accuracy(reference)
    return f"  reference: iteration {iterations:,}, F = {reference.value:.13g}, {accuracy}"
