"""Finding a reference: run solver=auto, and keep the best value and the best bound that it leads to."""

import math
from dataclasses import dataclass, replace

import numpy as np

from optrun.problems.core import EPSILON, Problem, norm
from optrun.problems.memo import isolated
from optrun.runner import interrupts
from optrun.runner.config.schema import ReferenceBudget
from optrun.runner.measuring.counting import CountingMeter, OutOfTime
from optrun.runner.measuring.stopwatch import Stopwatch
from optrun.runner.references.value import Evidence, Reference, measured_noise
from optrun.solvers import ADMM, Auto, Iterate, NoProgress, Solver
from optrun.solvers.core import unmet_need

_CHECK_SPACING = 1.04  # a bound can cost many cheap iterations, so it is taken at ever longer intervals
_NEAR_ROUNDING = 1e-10  # a gap this small that stops shrinking is as small as it will get
_MOST_UNIMPROVED = 5000


def solve_for_reference(problem: Problem, budget: ReferenceBudget) -> Evidence:
    """Go on until the gap is below the target, has stopped shrinking, or time is up."""
    stopwatch, search = Stopwatch(), _Search(problem, budget.tol)
    own_problem = isolated(problem, CountingMeter(stopwatch, budget.max_seconds))
    with stopwatch.ignoring_overheads(), np.errstate(all="ignore"):
        stopwatch.resume()
        try:
            search.follow(Auto(), own_problem)
            # ADMM solves with the loss exactly, so it gets through data on which sweeps and gradients crawl.
            if not search.is_good_enough and not unmet_need(ADMM(), problem):
                search.follow(ADMM(), replace(own_problem, x0=search.evidence.x))
        except OutOfTime:
            if not search.is_good_enough:
                return replace(search.evidence, cut_short_at=budget.max_seconds)
    return search.evidence


@dataclass
class _Progress:
    """The last iteration at which the certificate, or else the value, became clearly better."""

    iteration: int = 0
    gap: float = math.inf
    value: float = math.inf

    def notes(self, iteration: int, reference: Reference) -> bool:
        gap = reference.value - reference.lower_bound
        # A gap that is wide may be all the bound's doing, and then says nothing of how the value goes.
        by_value = not gap < 1e-2 * reference.scale
        fell = reference.value < self.value - 4 * EPSILON * abs(reference.value)
        if is_better := gap < self.gap - 0.1 * abs(gap) or (by_value and fell):
            self.iteration, self.gap, self.value = iteration, gap, reference.value
        return is_better


class _Search:
    def __init__(self, problem: Problem, target: float) -> None:
        self.problem, self.target = problem, target
        self.evidence = Evidence(problem.x0, problem.x0)
        self.value = self.start_value = problem.objective(problem.x0)
        self.lower, self.noise, self.move = -math.inf, 0.0, math.inf
        self._consider(Iterate(problem.x0))

    @property
    def reference(self) -> Reference:
        return Reference(self.evidence, self.value, self.lower, self.start_value, self.noise)

    @property
    def is_good_enough(self) -> bool:
        reference = self.reference
        return reference.certified and reference.width <= max(self.target, _NEAR_ROUNDING, 10 * reference.resolution)

    @property
    def _is_on_target(self) -> bool:
        """A tiny F* passes for zero, and then looks certified long before it is. Only rounding ends that."""
        reference = self.reference
        is_settled = self.value <= 100 * self.noise or not reference.is_zero
        return reference.certified and reference.width <= self.target and is_settled

    def _steps_to_settle(self, iteration: int) -> int:
        """Where the gap is quadratic in the error of x*, as many steps again settle x* too. Two more are taken in
        any case, to expose a bound that is too high."""
        is_moving = self.target < _NEAR_ROUNDING and self.move > 1e-13 * norm(self.evidence.x)
        return 2 + iteration * is_moving

    def _is_stuck(self, iteration: int, progress: _Progress) -> bool:
        patience = 3 + iteration // 2 if self.is_good_enough else min(_MOST_UNIMPROVED, 200 + 3 * progress.iteration)
        return iteration - progress.iteration > patience

    def follow(self, solver: Solver, problem: Problem) -> None:
        unchecked, iterates = None, solver.iterate(problem)
        iteration, last_iteration, progress = 0, math.inf, _Progress()
        try:
            while iteration < last_iteration and not self._is_stuck(iteration, progress):
                for _ in range(max(1, int(iteration * (_CHECK_SPACING - 1)))):
                    unchecked, iteration = next(iterates), iteration + 1
                    if interrupts.received():
                        raise KeyboardInterrupt
                self._consider(unchecked)
                unchecked = None
                if not progress.notes(iteration, self.reference):
                    self.noise = measured_noise(self.problem, self.evidence.x, self.value)
                if self._is_on_target:
                    last_iteration = min(last_iteration, iteration + self._steps_to_settle(iteration))
        except (NoProgress, StopIteration):
            pass
        finally:
            if not interrupts.received():
                self._consider(unchecked)

    def _consider(self, iterate: Iterate | None) -> None:
        if iterate is None or not math.isfinite(value := self.problem.objective(iterate.x)):
            return
        # F stops changing long before x does, so a tie goes to the later point.
        if value <= self.value + 4 * EPSILON * abs(self.value):
            self.move = norm(iterate.x - self.evidence.x)
            self.evidence, self.value = replace(self.evidence, x=iterate.x.copy()), value
        reference = self.reference
        if reference.certified and reference.width <= reference.resolution and not reference.is_zero:
            return  # no bound could make it narrower
        use_dual = self.problem.dual_bound is not None and iterate.dual is not None
        bound = self.problem.dual_bound if use_dual else self.problem.lower_bound
        point = iterate.dual if use_dual else iterate.x
        if bound and point is not None and (lower := float(bound(point))) > self.lower:
            self.evidence, self.lower = replace(self.evidence, witness=point.copy(), witness_is_dual=use_dual), lower
