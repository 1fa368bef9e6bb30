"""Following a solver towards a reference: keeping its best value and its best bound, and knowing when to stop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from optrun.problems.baseline import feasible_near
from optrun.problems.capabilities import is_finite_everywhere
from optrun.problems.core import EPSILON, Array, norm
from optrun.problems.problem import Problem, bound_from_dual, finite_objective
from optrun.runner import interrupts
from optrun.runner.measuring.reference import Evidence, Reference, lazy_baseline, measured_noise
from optrun.runner.references.unbounded import UnboundednessDetector
from optrun.solvers import Iterate, NoProgress, Solver

_CHECK_SPACING = 1.04  # F can cost many cheap iterations, so it is taken at ever longer intervals
_FALLING = 1e-9  # of F: while a check gains this much, a bound could prove no more, and is put off
_NEAR_ROUNDING = 1e-10  # a gap this small that stops shrinking is as small as it will get
_STILL = 1e-13  # a relative move of x
_MOST_UNIMPROVED = 5000
_FAR_START = 1e3  # times |F| at the origin
_MOST_SHRINKINGS = 30
OVERFLOW_ERRORS = (ZeroDivisionError, OverflowError, np.linalg.LinAlgError)

Show = Callable[[int, Reference], None]


def _sound_start(problem: Problem, start_value: float) -> tuple[Array, float]:
    """x⁰ and its F; or a point nearer the origin, if x⁰ is far worse. F* is not to depend on how bad a start is."""
    if not problem.x0.any():
        return problem.x0, start_value
    with np.errstate(all="ignore"):
        nearer = feasible_near(problem, 0.0) if is_finite_everywhere(problem.loss) else _best_shrinking(problem)
        value = problem.objective(nearer)
    is_far = value != 0 and start_value > _FAR_START * abs(value)
    return (nearer, value) if is_far else (problem.x0, start_value)


def _best_shrinking(problem: Problem) -> Array:
    """The origin may be outside the domain of F, so x⁰ is divided by ten for as long as that helps."""
    x, value = problem.x0, problem.objective(problem.x0)
    for _ in range(_MOST_SHRINKINGS):
        if not (lower := problem.objective(x / 10)) < value:
            break
        x, value = x / 10, lower
    return x


def _hessians_in(problem: Problem) -> float:
    return getattr(problem.meter, "hess", 0.0)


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
        least_gain = 1.0 if gap < _NEAR_ROUNDING * reference.scale else 0.1  # rounding alone gives small gains
        if is_better := gap < self.gap - least_gain * abs(gap) or (by_value and fell):
            self.iteration, self.gap, self.value = iteration, gap, reference.value
        return is_better


class Search:
    def __init__(self, problem: Problem, target: float, show: Show) -> None:
        self.problem, self.target, self.show = problem, target, show
        self.start_value, self.baseline = finite_objective(problem, problem.x0), lazy_baseline(problem)
        start, self.value = _sound_start(problem, self.start_value)
        self.evidence, self.is_stepping = Evidence(start, start), False
        self.lower, self.noise, self.move, self.noise_at = -math.inf, 0.0, math.inf, math.nan
        self.has_own_bound = any(
            each and getattr(each, "trusts", True) for each in (problem.lower_bound, problem.dual_bound)
        )

    @property
    def reference(self) -> Reference:
        return Reference(self.evidence, self.value, self.lower, self.start_value, self.baseline, self.noise)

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

    @property
    def _is_still(self) -> bool:
        return self.move <= _STILL * norm(self.evidence.x)

    def _steps_to_settle(self, iteration: int) -> int:
        """Where the gap is quadratic in the error of x*, as many steps again settle x* too.

        Two more expose a user's bound that is too high, and often take a loose target much further.
        """
        is_fine = self.target < _NEAR_ROUNDING
        return 2 * (self.has_own_bound or not is_fine) + iteration * (is_fine and not self._is_still)

    def _is_stuck(self, iteration: int, progress: _Progress) -> bool:
        if not self.is_good_enough:
            return iteration - progress.iteration > min(_MOST_UNIMPROVED, 200 + 3 * progress.iteration)
        return iteration - progress.iteration > (iteration // 50 if self._is_still else 3 + iteration // 2)

    def follow(self, solver: Solver, problem: Problem) -> None:
        iterates, unmeasured = solver.iterate(problem), cast(Iterate | None, Iterate(problem.x0))
        iteration, last_iteration, bound_due, progress = 0, math.inf, 16, _Progress()
        detector = UnboundednessDetector(self.problem)
        try:
            while iteration < last_iteration and not self._is_stuck(iteration, progress):
                hessians = _hessians_in(problem)
                for _ in range(max(1, int(iteration * (_CHECK_SPACING - 1)))):
                    unmeasured = iterate = self._step(iterates)
                    iteration += 1
                    problem.meter.charge()  # which ends the search if its time is up
                    if interrupts.received():
                        raise KeyboardInterrupt
                    if iterate.dual is not None and _hessians_in(problem) > hessians:
                        break  # a dear step, whose dual point may be the best that there will be
                if self.lower == -math.inf:
                    detector.observe(iteration, iterate.x)
                before = self.value
                self.take_value(iterate)
                is_falling = before - self.value > max(_FALLING, self.target) * abs(self.value)
                is_settling = last_iteration < math.inf and not self._is_still
                if self.has_own_bound or iteration >= bound_due or not (is_falling or is_settling):
                    self.take_bound(iterate)
                    unmeasured, bound_due = None, max(bound_due, 2 * iteration)
                    if not progress.notes(iteration, self.reference):
                        self._measure_noise()
                    if self.is_gaining(iteration):
                        progress.iteration = iteration
                else:
                    progress.iteration = iteration
                if self._is_on_target:
                    last_iteration = min(last_iteration, iteration + self._steps_to_settle(iteration))
                self.show(iteration, self.reference)
        except (NoProgress, StopIteration, *OVERFLOW_ERRORS):
            pass
        finally:
            if unmeasured and not interrupts.received():
                self.take_value(unmeasured)
                self.take_bound(unmeasured)
        if self.lower == -math.inf:
            detector.finish()

    def is_gaining(self, iteration: int) -> bool:
        """In a way that the value and the bound do not show."""
        return False

    def result(self, time_limit_reached: float = math.inf) -> Evidence:
        return replace(self.evidence, time_limit_reached=time_limit_reached)

    def _step(self, iterates: Iterator[Iterate]) -> Iterate:
        """Only the solver may be cut off at the deadline: what it has found must still be measured."""
        self.is_stepping = True
        try:
            return next(iterates)
        finally:
            self.is_stepping = False

    def _measure_noise(self) -> None:
        if not abs(self.value - self.noise_at) <= 1e-3 * abs(self.value):  # it is the same all about one point
            self.noise, self.noise_at = measured_noise(self.problem, self.evidence.x), self.value

    def take_value(self, iterate: Iterate) -> None:
        # F stops changing long before x does, so a tie goes to the later point.
        if -math.inf < (value := self.problem.objective(iterate.x)) <= self.value + 4 * EPSILON * abs(self.value):
            self.move = norm(iterate.x - self.evidence.x)
            self.evidence, self.value = replace(self.evidence, x=iterate.x.copy()), value

    def take_bound(self, iterate: Iterate) -> None:
        reference = self.reference
        if reference.certified and reference.width <= reference.resolution and not reference.is_zero:
            return  # no bound could make it narrower
        for is_dual, bound, point in (
            (True, bound_from_dual(self.problem), iterate.dual),
            (False, self.problem.lower_bound, iterate.x),
        ):
            if bound and point is not None and np.isfinite(point).all() and (lower := float(bound(point))) > self.lower:
                self.lower = lower
                self.evidence = replace(
                    self.evidence, bound_point=point.copy(), bound_point_is_dual=is_dual, known_bound=lower
                )
