"""Search for the reference of a convex problem, by running solvers and proving bounds from their iterates.

The solvers run in turn until the duality gap is sufficient: PIQP and Clarabel for a quadratic program, then
`solver=auto`, each of auto's expensive methods alone, those two libraries for any other problem that they accept, and
auto from the user's x⁰. Once the gap is sufficient (`Goal.sufficient`), the search spends a little more on reaching
`reference.tol` and on making x* itself accurate. A *check* offers an iterate to the incumbent, and may prove bounds.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from optrun.problems.core import Array, norm
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.runner import interrupts
from optrun.runner.measuring.counting import CountingMeter
from optrun.runner.measuring.deadline import GRACE_SECONDS, OutOfTime, deadline
from optrun.runner.measuring.reference import Reference
from optrun.runner.measuring.stopwatch import Stopwatch
from optrun.runner.references.effort import NEAR_ROUNDING, Progress
from optrun.runner.references.goal import Goal
from optrun.runner.references.incumbent import Incumbent
from optrun.runner.references.infeasible import InfeasibilityDetector, no_feasible_point
from optrun.runner.references.proving import Proving
from optrun.runner.references.unbounded import OVERFLOW_ERRORS, UnboundednessDetector, check_for_unboundedness
from optrun.solvers import Auto, Iterate, NoProgress, Solver
from optrun.solvers.programs.library import (
    InfeasibilityClaim,
    LibrarySolver,
    UnboundednessClaim,
    is_quadratic_program,
    library_applies,
)
from optrun.solvers.tuned import work
from optrun.solvers.tuned.auto import expensive_solvers

ShowProgress = Callable[[int, Incumbent], None]
"""A function that is called at each check, with the number of iterations so far."""

_CHECK_SPACING = 0.04  # F can cost many cheap iterations, so a check at iteration k is followed by one at 1.04·k
_FIRST_PROOF = 16  # while F is falling, bounds are proved at this iteration and each time that it has doubled
_FALLING = 1e-9  # F is falling if a check finds it lower by this fraction, as no bound could then be narrower
_STILL = 1e-13  # x has settled when it moves by less than this fraction of its norm
_CONFIRMING_ITERATIONS = 2  # these expose a user's bound that is too high, and often take a loose target much further
_NOISE_MULTIPLE = 100  # a value of F below this multiple of its rounding error is zero
_ROUNDING_MARGIN = 10  # a gap within this factor of the resolution of F is no reason to try another solver
# If the gap becomes sufficient at the work W, the search ends at max((1 + _EXTRA_WORK_FRACTION)·W, _SMALL_WORK).
_EXTRA_WORK_FRACTION = 0.1
_SMALL_WORK = 0.25 * work.PER_SECOND
# Routine proofs may cost _FREE_PROOF_WORK + _PROOF_WORK_FRACTION × the work of the solvers.
_FREE_PROOF_WORK = 0.05 * work.PER_SECOND
_PROOF_WORK_FRACTION = 0.25
_LEAST_ITERATIONS_FOR_GLOBAL = 30  # with a sufficient local bound, a solver gets these to improve the global one


def search(incumbent: Incumbent, goal: Goal, start: Array, show: ShowProgress = lambda *_: None) -> None:
    """Improve the incumbent until its gap is small enough, has stopped shrinking, or the time is up.

    Args:
        incumbent: What is known so far. It is updated, and its `ending` says how the search ended.
        goal: The gaps to aim at, and the time limit.
        start: The point from which the first solver starts.
        show: A function that displays the progress.

    Raises:
        InputError: If the problem is infeasible, or probably unbounded below.
    """
    with np.errstate(all="ignore"):
        _Search(incumbent, goal, show).run(start)


class _Search:
    """The state of one search."""

    def __init__(self, incumbent: Incumbent, goal: Goal, show: ShowProgress) -> None:
        self.incumbent, self.goal, self.show = incumbent, goal, show
        self.problem = incumbent.problem
        self.stopwatch = Stopwatch()
        self.proving = Proving(incumbent, goal, lambda: goal.max_seconds - self.stopwatch.read())
        # The solvers stop early enough to leave time for a global and a local proof at their last iterate.
        reserve = min(2 * self.proving.work_per_proof / work.PER_SECOND, goal.max_seconds / 2)
        self.meter = CountingMeter(self.stopwatch, goal.max_seconds - reserve)
        self.infeasibility = InfeasibilityDetector(self.problem.form())
        self.has_feasible_point = incumbent.is_feasible(incumbent.x)
        self.is_claimed_infeasible = False
        self.is_stepping = False
        self.iterations = 0
        self.work_of_last_step = 0.0
        self.proved_last: Iterate | None = None  # the iterate of the latest proof, if that gave a sufficient gap
        self.work_limit = math.inf  # finite once the gap is sufficient

    @property
    def work(self) -> float:
        return self.meter.work + self.proving.work

    @property
    def kind_sought(self) -> str:
        return "global" if self.proving.can_prove_globally else "local"

    def _is_narrow(self, kind: str) -> bool:
        """Return whether a bound is sufficient, or so close to rounding that another solver would gain nothing."""
        reference = self.incumbent.of_kind(kind)
        return reference.width <= max(self.goal.sufficient, NEAR_ROUNDING, _ROUNDING_MARGIN * reference.resolution)

    def run(self, start: Array) -> None:
        incumbent = self.incumbent
        limit = self.meter.max_seconds + GRACE_SECONDS
        is_out_of_time = False

        def is_overdue() -> bool:  # only a solver may be cut off, because what it has found must still be measured
            return self.is_stepping and self.stopwatch.is_running and self.stopwatch.read() > limit

        with self.stopwatch.exclude_overheads(), deadline(limit, is_overdue):
            self.stopwatch.resume()
            try:
                for solver, problem in self._solvers(start):
                    self._follow(solver, problem)
                    if self._is_narrow(self.kind_sought):
                        break
            except OutOfTime:
                is_out_of_time = True
            self.proving.conclude()
        is_narrow = self._is_narrow(incumbent.reference(self.goal.tolerance).kind)
        if is_out_of_time and not (is_narrow and self._is_narrow(self.kind_sought)):
            incumbent.ending = "out_of_time"
        else:
            incumbent.ending = "accurate" if self.proving.is_sufficient(self.kind_sought) else "stalled"
        incumbent.seconds_allowed = self.goal.max_seconds
        if is_out_of_time and incumbent.reference(self.goal.tolerance).kind == "none":
            check_for_unboundedness(self.problem)
        if not self.has_feasible_point:
            raise no_feasible_point(
                incumbent.infeasibility, out_of_time=is_out_of_time, claimed_by_library=self.is_claimed_infeasible
            )

    def _solvers(self, start: Array) -> Iterator[tuple[Solver, Problem]]:
        """Yield the solvers to run, each with its own copy of the problem, which holds its starting point."""
        incumbent = self.incumbent
        problem = isolated(replace(self.problem, x0=start, x_star=None), self.meter)
        is_program = is_quadratic_program(problem)
        if is_program:
            yield LibrarySolver(), problem
            if self._is_narrow("local") or self.is_claimed_infeasible:
                return  # the library's dual point is as good as any for the global proof
        yield Auto(), problem
        # A method that converges, but to an x that proves little, gives auto no cause to leave it.
        for method in expensive_solvers(problem, max_cost=work.PER_SECOND * self.goal.max_seconds):
            yield method, replace(problem, x0=incumbent.x if self.has_feasible_point else start)
        if self._is_narrow("local"):
            return
        if not is_program and library_applies(problem):
            yield LibrarySolver(), problem
        if not np.array_equal(start, self.problem.x0):  # the user's start may be the only one that works
            yield Auto(), replace(problem, x0=self.problem.x0.copy())

    def _follow(self, solver: Solver, problem: Problem) -> None:
        """Run one solver for as long as that is worthwhile, and prove bounds from some of its iterates."""
        incumbent = self.incumbent
        iterates, iterate = solver.iterate(problem), Iterate(problem.x0)
        progress, unboundedness = Progress(self.work), UnboundednessDetector(self.problem)
        latest_dual: Array | None = None
        iteration, next_check, next_proof, last_iteration = 0, 1, _FIRST_PROOF, math.inf
        try:
            while iteration < last_iteration and not self._should_leave(iteration, progress):
                hessians = self.meter.hess
                iterate = self._step(iterates)
                iteration += 1
                # A step that factorises a matrix is expensive, and its dual point may be the best that there will be.
                has_expensive_dual = iterate.dual is not None and (
                    self.meter.hess > hessians or solver == LibrarySolver()
                )
                if iterate.dual is not None:
                    latest_dual = iterate.dual
                elif incumbent.relaxation is None:  # some solvers report a dual point only every few iterations
                    iterate = replace(iterate, dual=latest_dual)
                if iteration < next_check and not has_expensive_dual:
                    continue
                next_check = iteration + max(1, int(_CHECK_SPACING * iteration))
                if not incumbent.of_kind("global").certified:
                    unboundedness.observe(iteration, iterate.x)
                is_falling = self._offer(iterate)
                is_settling = math.isfinite(last_iteration) and not self._is_still()
                is_due = iteration >= next_proof or incumbent.prover.trusts_a_formula or not (is_falling or is_settling)
                if is_due and (has_expensive_dual or self._can_afford_proof()):
                    self._prove(iterate)
                    next_proof = max(next_proof, 2 * iteration)
                    if not progress.update(incumbent, iteration, self.work):
                        incumbent.measure_noise()
                elif not is_due:
                    progress.iteration = iteration
                last_iteration = min(last_iteration, self._last_iteration(iteration))
                self.show(self.iterations, incumbent)
        except InfeasibilityClaim as claim:
            if not self.has_feasible_point:  # rounded data can be infeasible by less than the tolerance
                self.infeasibility.test(claim.direction)
            self.is_claimed_infeasible = not self.has_feasible_point
        except UnboundednessClaim as claim:
            unboundedness.test_direction(claim.direction)
        except (NoProgress, StopIteration, *OVERFLOW_ERRORS):
            pass
        except OutOfTime:
            self._take_last(iterate)
            raise
        self._take_last(iterate)
        if not (incumbent.of_kind("global").certified or self._is_narrow("local")):
            unboundedness.finish()

    def _step(self, iterates: Iterator[Iterate]) -> Iterate:
        """Return the solver's next iterate. Raise OutOfTime if the time is up, and KeyboardInterrupt after a signal."""
        if interrupts.received():
            raise KeyboardInterrupt
        if self.iterations:
            self.meter.check_time()
        self.is_stepping, earlier_work = True, self.meter.work
        try:
            iterate = next(iterates)
        finally:
            self.is_stepping = False
        self.iterations += 1
        self.work_of_last_step = self.meter.work - earlier_work
        return iterate

    def _offer(self, iterate: Iterate) -> bool:
        """Offer a point to the incumbent, and return whether F is still falling too fast for a bound to be narrow."""
        incumbent = self.incumbent
        earlier_value = incumbent.value
        incumbent.offer(iterate.x)
        least_fall = max(_FALLING, self.goal.sufficient) * incumbent.of_kind("global").scale
        return incumbent.relaxation is None and earlier_value - incumbent.value > least_fall

    def _can_afford_proof(self) -> bool:
        return self.proving.work <= _FREE_PROOF_WORK + _PROOF_WORK_FRACTION * self.meter.work

    def _prove(self, iterate: Iterate, *, is_last: bool = False) -> None:
        """Prove bounds from a feasible iterate. From any other, try to prove that no point is feasible."""
        if self.incumbent.is_feasible(iterate.x):
            self.has_feasible_point = True
            self.proving.prove(iterate, self.meter.work, is_last=is_last)
            self.proved_last = iterate if self.proving.is_sufficient(self.kind_sought) else None
        elif not self.has_feasible_point:
            self.infeasibility.observe(iterate.dual, self.incumbent.infeasibility)

    def _take_last(self, iterate: Iterate) -> None:
        """Offer a solver's last iterate, and prove bounds from it unless that has been done or is not needed."""
        with contextlib.suppress(*OVERFLOW_ERRORS):
            self._offer(iterate)
            if iterate is not self.proved_last and (self.incumbent.relaxation is not None or not self._is_on_target()):
                self._prove(iterate, is_last=True)

    def _is_still(self) -> bool:
        return self.incumbent.moves[1] <= _STILL * norm(self.incumbent.x)

    def _is_on_target(self) -> bool:
        """Return whether the gap has reached `reference.tol`.

        A tiny F* is taken for zero until it is proved not to be, and its gap looks narrow long before it is. Such a
        value therefore has to fall to its own rounding error.
        """
        reference = self.incumbent.of_kind(self.kind_sought)
        return reference.width <= self.goal.target and not _may_be_tiny(reference)

    def _last_iteration(self, iteration: int) -> float:
        """Return the iteration at which to stop if the gap is on target, and otherwise ∞. Also set `work_limit`."""
        reference = self.incumbent.of_kind(self.kind_sought)
        if self.proving.is_sufficient(self.kind_sought) and not _may_be_tiny(reference):
            self.work_limit = min(self.work_limit, max((1 + _EXTRA_WORK_FRACTION) * self.work, _SMALL_WORK))
        if not self._is_on_target():
            return math.inf
        if self.goal.target >= NEAR_ROUNDING:
            return iteration + _CONFIRMING_ITERATIONS
        # The gap may be quadratic in the error of x. As many iterations again then make x as accurate as F is now.
        settling_iterations = 0 if self._is_still() else iteration
        confirming_iterations = _CONFIRMING_ITERATIONS if self.incumbent.prover.trusts_a_formula else 0
        return iteration + settling_iterations + confirming_iterations

    def _should_leave(self, iteration: int, progress: Progress) -> bool:
        """Return whether the current solver has done all that is worth its cost."""
        if self.work + self.work_of_last_step > self.work_limit:
            return True
        idle_iterations = iteration - progress.iteration
        if self._is_narrow(self.kind_sought) and iteration > 0:
            return idle_iterations > (_CHECK_SPACING * iteration / 2 if self._is_still() else 3 + iteration // 2)
        if self._is_narrow("local") and iteration - progress.global_iteration > _LEAST_ITERATIONS_FOR_GLOBAL:
            # Only the global bound is missing. It gets as much work again as it had at its last gain.
            idle_work = self.work - progress.global_work
            if idle_work > max(progress.global_work, _SMALL_WORK):
                return True
        return progress.has_stalled(has_feasible_point=self.has_feasible_point)


def _may_be_tiny(reference: Reference) -> bool:
    """Return whether F* is taken for zero, although F is still far above its own rounding error."""
    return reference.is_zero and reference.value > _NOISE_MULTIPLE * reference.noise
