"""The scheduler of solver=auto, which divides the work among the methods that apply to a problem.

The methods run in time slices, and each slice goes to the method with the least estimated remaining cost. Before a
method starts, that estimate is its cost in the table of `portfolio.py`. Afterwards it is extrapolated from the linear
rate at which the method's iterates converge. Costs are in the units of `work.py`. They come from operation counts and
never from the clock, so a rerun makes the same choices.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from optrun.problems.core import Array, norm
from optrun.problems.meter import Meter
from optrun.problems.problem import Problem
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tuned import work

_SLICE_GROWTH = 1.4  # each time slice multiplies a method's total cost by at least this factor
_SHORTEST_SLICE = 1e6  # keeps the cost of scheduling negligible
_COST_OF_ESTIMATING = 4e6  # the typical cost of estimating the costs of all remaining candidates
_TARGET_ERROR = 1e-7  # the relative error in x to which the remaining cost is extrapolated
# A method's *trial*, in which it is not interrupted, lasts until it has spent _TRIAL_MULTIPLE times its estimated cost,
# or _TRIAL_MULTIPLE_IF_LINEAR times if it converges linearly.
_TRIAL_MULTIPLE, _TRIAL_MULTIPLE_IF_LINEAR = 1.5, 0.5
_MAX_REMAINING_RATIO = 2.0  # the remaining cost is estimated as at most this multiple of the cost so far
_SLICES_FOR_RATE = 3  # the convergence rate is measured over this many of the latest slices
_PASSES_PER_ITERATE = 5  # elementwise operations on x, for the scheduler's own bookkeeping
# While a method's objective value is above the best so far, the work between two evaluations of that value is that of
# _PRODUCTS_PER_COMPARISON products plus _PASSES_PER_COMPARISON elementwise operations on x.
_PRODUCTS_PER_COMPARISON, _PASSES_PER_COMPARISON = 10, 100

Algorithm = Callable[[Problem], Iterator[Iterate]]
"""A function that yields the iterates of a method on a problem."""


@dataclass(frozen=True)
class Candidate:
    """A method that applies to the problem at hand, with its estimated cost on that problem.

    Args:
        name: The name that the method's iterates carry.
        iterates: The method itself.
        cost: The typical cost of solving the problem. A method of infinite cost starts last, unless it is the first
            candidate, and once started is never interrupted.
        converges_linearly: Whether the early rate of convergence predicts the later rate, as for a gradient method.
            Newton's method speeds up near the solution, and therefore gets a longer trial.
        is_initial_phase: Whether the method is dropped as soon as another one starts.
    """

    name: str
    iterates: Algorithm
    cost: float
    converges_linearly: bool = False
    is_initial_phase: bool = False


class _Slice(NamedTuple):
    """A finished time slice of one method."""

    spent_before: float
    """The method's total cost when the slice began."""
    error: float
    """The relative distance that x moved during the slice, which estimates the error of x when the slice began."""


class _Run:
    """The state of one candidate: its suspended generator, its cost so far and its history of convergence."""

    def __init__(self, candidate: Candidate, meter: Meter, product_cost: float) -> None:
        self.candidate = candidate
        self.account = work.Account(meter, product_cost)
        self.iterates: Iterator[Iterate] | None = None
        self.x: Array | None = None
        self.slices: list[_Slice] = []

    def advance(self) -> Iterate:
        """Return the method's next iterate, labelled with its name. Raise NoProgress if the method has ended."""
        assert self.iterates is not None
        try:
            iterate = self.account.next_of(self.iterates)
        except StopIteration:
            raise NoProgress from None
        self.account.add(work.of_vector_operations(_PASSES_PER_ITERATE, iterate.x.size))
        return replace(iterate, method=self.candidate.name)

    def end_slice(self, spent_before: float, x: Array) -> None:
        """Record how far the method moved in the time slice that has just ended at x."""
        if self.x is not None:
            self.slices.append(_Slice(spent_before, norm(x - self.x) / (norm(x) or 1.0)))
        self.x = x

    def remaining_cost(self) -> float:
        """Estimate the further cost of reaching the target error, assuming that error ∝ exp(−rate · cost).

        The estimate is zero during the method's trial, so that the scheduler does not interrupt the trial.
        """
        candidate, spent = self.candidate, self.account.spent
        if self.iterates is None:
            return candidate.cost
        trial_multiple = _TRIAL_MULTIPLE_IF_LINEAR if candidate.converges_linearly else _TRIAL_MULTIPLE
        if spent < candidate.cost * trial_multiple:
            return 0.0
        upper_limit = spent * _MAX_REMAINING_RATIO
        rate = self._convergence_rate()
        if rate is None:
            return upper_limit
        last = self.slices[-1]
        log_reduction_needed = math.log(last.error / _TARGET_ERROR) - rate * (spent - last.spent_before)
        return min(upper_limit, max(log_reduction_needed, 1.0) / rate)

    def _convergence_rate(self) -> float | None:
        """Return the fastest recent decrease of log(error) per unit of cost, or None if the error has not decreased."""
        if not self.slices:
            return None
        *earlier, last = self.slices[-_SLICES_FOR_RATE:]
        rates = [
            math.log(old.error / last.error) / (last.spent_before - old.spent_before)
            for old in earlier
            if 0 < last.error < old.error
        ]
        return max(rates, default=None)

    def is_slow(self) -> bool:
        """Return whether this method is slow enough to justify estimating the costs of the other candidates."""
        if self.account.spent <= _COST_OF_ESTIMATING:
            return False
        return self.remaining_cost() > _COST_OF_ESTIMATING + self.candidate.cost


def schedule(problem: Problem, candidates: Iterator[Candidate]) -> Iterator[Iterate]:
    """Run the candidates in time slices, and yield the iterates of whichever is ahead.

    Args:
        problem: The problem to solve.
        candidates: The methods to choose from, beginning with the one to start. The others are taken from the iterator
            only if the first is slow or ends, because estimating their costs takes work too.

    Raises:
        NoProgress: When every candidate has ended, with the reason that the last one gave.
    """
    first = next(candidates, None)
    if first is None:
        raise NoProgress("none of the methods of solver=auto applies to this problem")
    product_cost = work.of_costliest_product(problem)
    leader = _Run(first, problem.meter, product_cost)  # the run that made the best iterate
    runs = [leader]
    best = Iterate(problem.x0, method=first.name)
    reason = "no method can make progress"
    while runs:
        run = min(runs, key=_Run.remaining_cost)
        if run.iterates is None:
            run.iterates = run.candidate.iterates(_warm_started(problem, best.x))
            runs = [other for other in runs if other is run or not other.candidate.is_initial_phase]
        try:
            for iterate, is_ahead in _run_time_slice(problem, run, None if run is leader else best):
                best = iterate
                if is_ahead:
                    leader = run
                yield iterate
        except NoProgress as end:
            runs.remove(run)
            reason = str(end) or reason
        if run.is_slow() or not runs:
            runs += [_Run(candidate, problem.meter, product_cost) for candidate in candidates]
    raise NoProgress(reason)


def _warm_started(problem: Problem, x: Array) -> Problem:
    """Return the problem with x as its starting point, unless it has a constraint on some Lx.

    With such a constraint, x without its Lagrange multipliers is no better a start than x⁰.
    """
    if x is problem.x0 or problem.form().constraints:
        return problem
    return replace(problem, x0=x)


def _run_time_slice(problem: Problem, run: _Run, best: Iterate | None) -> Iterator[tuple[Iterate, bool]]:
    """Run one method for one time slice, and yield the iterates to report, each with whether this method made it.

    Until the method's objective value is as low as that of `best`, `best` is reported in place of its iterates, so
    that a change of method does not make the curve rise. The method's dual points are passed on all the same. If the
    problem has a constraint on some Lx, the method's own iterates are always reported.

    Args:
        problem: The problem to solve.
        run: The method to run.
        best: The best iterate so far, or None if this method made it.
    """
    account = run.account
    spent_before = account.spent
    slice_end = max(_SLICE_GROWTH * spent_before, spent_before + _SHORTEST_SLICE)
    # Objective values cannot be compared between points that violate a constraint on Lx by different amounts.
    value_to_beat = None if best is None or problem.form().constraints else problem.objective(best.x)
    next_comparison = spent_before
    is_last = False
    while not is_last:
        iterate = run.advance()
        is_last = account.spent >= slice_end
        if value_to_beat is not None and (is_last or account.spent >= next_comparison):
            next_comparison = account.spent + _PRODUCTS_PER_COMPARISON * account.work_per_product
            next_comparison += work.of_vector_operations(_PASSES_PER_COMPARISON, iterate.x.size)
            if problem.objective(iterate.x) <= value_to_beat:
                value_to_beat = None
        if value_to_beat is None:
            yield iterate, True
        elif best is not None and (is_last or iterate.dual is not None):
            yield replace(best, dual=iterate.dual), False
    run.end_slice(spent_before, iterate.x)
