"""The reference: a value F(x*) and a proved lower bound, between which F* lies."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrun.problems.core import EPSILON, Array, InputError, Problem
from optrun.problems.memo import isolated
from optrun.runner import interrupts
from optrun.runner.config.schema import ReferenceBudget
from optrun.runner.counting import CountingMeter, OutOfTime
from optrun.runner.stopwatch import Stopwatch
from optrun.solvers import Auto, Iterate, NoProgress

_ZERO = 1e-13  # of F(x⁰) − F*: an F* this small is zero to rounding
_NARROWEST = 1e-14  # both ends of a certificate are rounded sums, and can agree by chance
_CHECK_SPACING = 1.04  # a bound can cost many cheap iterations, so it is taken at ever longer intervals
_NEAR_ROUNDING = 1e-10  # a gap this small that stops shrinking is as small as it will get
_MOST_UNIMPROVED = 5000


@dataclass(frozen=True, eq=False)
class Evidence:
    """The points from which both ends of the certificate can be computed again."""

    x: Array
    witness: Array
    """The point that gave the best lower bound."""
    witness_is_dual: bool = False
    cut_short_at: float = math.inf
    """The budget in seconds, if it ran out."""


@dataclass(frozen=True, eq=False)
class Reference:
    evidence: Evidence
    value: float
    lower_bound: float
    """−∞ where the problem has none."""
    start_value: float

    @property
    def certified(self) -> bool:
        return self.lower_bound > -math.inf

    @cached_property
    def scale(self) -> float:
        """The divisor of relative suboptimality: |F*|, or F(x⁰) − F* where F* is zero to rounding."""
        drop = self.start_value - self.value
        return abs(self.value) if abs(self.value) > _ZERO * drop else drop or 1.0

    @cached_property
    def rounding(self) -> float:
        """A generous allowance for the error in evaluating F near x*, where terms may cancel."""
        return 1e-12 * self.scale + 64 * EPSILON * math.sqrt(abs(self.start_value)) * math.sqrt(abs(self.value))

    @property
    def width(self) -> float:
        """The relative suboptimality below which nothing is proved."""
        gap = self.value - self.lower_bound if self.certified else 0.0
        return max(gap / self.scale, _NARROWEST)


def from_evidence(problem: Problem, evidence: Evidence) -> Reference:
    """Evaluate both ends afresh, so that no stored number is ever trusted."""
    bound = problem.dual_bound if evidence.witness_is_dual else problem.lower_bound
    lower = float(bound(evidence.witness)) if bound else -math.inf
    return _reference(evidence, problem.objective(evidence.x), lower, problem.objective(problem.x0))


def _reference(evidence: Evidence, value: float, lower: float, start_value: float) -> Reference:
    reference = Reference(evidence, value, min(lower, value) if lower > -math.inf else -math.inf, start_value)
    if lower > value + reference.rounding:
        raise InputError(
            f"The problem's lower bound is wrong: it gave {lower:.15g}, yet F reaches {value:.15g}. "
            "A bound must come from a feasible dual point; `optrun check` tests it."
        )
    return reference


def solve_for_reference(problem: Problem, budget: ReferenceBudget) -> Evidence:
    """Run solver=auto until the gap is below the target, has stopped shrinking, or time is up."""
    stopwatch = Stopwatch()
    iterates = Auto().iterate(isolated(problem, CountingMeter(stopwatch, budget.max_seconds)))
    search = _Search(problem, budget.tol)
    iteration = next_check = 0
    latest = Iterate(problem.x0)
    with stopwatch.ignoring_overheads(), np.errstate(all="ignore"):
        stopwatch.resume()
        try:
            while iteration < next_check or not search.is_over(iteration, latest):
                if interrupts.received():
                    raise KeyboardInterrupt
                if iteration >= next_check:
                    next_check = max(iteration + 1, int(iteration * _CHECK_SPACING))
                latest, iteration = next(iterates), iteration + 1
        except OutOfTime:
            if not search.is_over(iteration, latest):
                return search.evidence(cut_short_at=budget.max_seconds)
        except (NoProgress, StopIteration):
            search.is_over(iteration, latest)
    return search.evidence()


class _Search:
    """The best value and the best bound so far."""

    def __init__(self, problem: Problem, target: float) -> None:
        self.problem, self.target = problem, target
        self.x = self.witness = problem.x0
        self.value = self.start_value = problem.objective(problem.x0)
        self.lower, self.witness_is_dual = -math.inf, False
        self.progress_mark, self.marked_at = math.inf, 0
        self.last_iteration = math.inf

    def evidence(self, cut_short_at: float = math.inf) -> Evidence:
        return Evidence(self.x, self.witness, self.witness_is_dual, cut_short_at)

    def is_over(self, iteration: int, iterate: Iterate) -> bool:
        value = self.problem.objective(iterate.x)
        # F stops changing long before x does, so a tie goes to the later point.
        if value <= self.value + 4 * EPSILON * abs(self.value):
            self.x, self.value = iterate.x.copy(), value
        if math.isfinite(value):
            self._try_bound(iterate)
        reference = _reference(self.evidence(), self.value, self.lower, self.start_value)
        if reference.certified and reference.width <= self.target:
            # Where the gap is quadratic in the error of x, a few more steps are needed to settle x* too.
            self.last_iteration = min(self.last_iteration, iteration + (2 + iteration // 4) * (iteration > 0))
            return self.target > _NEAR_ROUNDING or iteration >= self.last_iteration

        gap = self.value - self.lower if reference.certified else self.value
        if gap < self.progress_mark - (0.1 if reference.certified else 4 * EPSILON) * abs(gap):
            self.progress_mark, self.marked_at = gap, iteration
        idle = iteration - self.marked_at
        if reference.certified and reference.width <= _NEAR_ROUNDING:
            return idle > 3 + iteration // 2
        return idle > min(_MOST_UNIMPROVED, 200 + 3 * self.marked_at)

    def _try_bound(self, iterate: Iterate) -> None:
        use_dual = self.problem.dual_bound is not None and iterate.dual is not None
        bound = self.problem.dual_bound if use_dual else self.problem.lower_bound
        point = iterate.dual if use_dual else iterate.x
        if bound and point is not None and (lower := float(bound(point))) > self.lower:
            self.lower, self.witness, self.witness_is_dual = lower, point.copy(), use_dual
