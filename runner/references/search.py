"""Finding a reference: run solver=auto, and keep the best value and the best bound that it leads to."""

import contextlib
import itertools
import math
from dataclasses import replace

import numpy as np

from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.runner.config.schema import ReferenceBudget
from optrun.runner.measuring.counting import CountingMeter
from optrun.runner.measuring.deadline import GRACE_SECONDS, OutOfTime, deadline
from optrun.runner.measuring.reference import Evidence
from optrun.runner.measuring.stopwatch import Stopwatch
from optrun.runner.references.constrained import ConstrainedSearch
from optrun.runner.references.following import OVERFLOW_ERRORS, Search, Show
from optrun.runner.references.unbounded import UnboundednessDetector
from optrun.solvers import Auto, NoProgress
from optrun.solvers.tuned.auto import expensive_solvers

_NANOSECONDS = 1e9  # in a second: about the unit of auto's work
# The limits of the test for unboundedness that follows a search which ran out of time.
_TEST_ITERATIONS = 512
_TEST_MAX_VARIABLES = 1000
_TEST_SECONDS = 5.0


def solve_for_reference(problem: Problem, budget: ReferenceBudget, show: Show = lambda *_: None) -> Evidence:
    """Go on until the gap is below the target, has stopped shrinking, or time is up."""
    stopwatch = Stopwatch()
    search = (ConstrainedSearch if problem.form().constraints else Search)(problem, budget.tol, show)
    own_problem = isolated(replace(problem, x0=search.evidence.x), CountingMeter(stopwatch, budget.max_seconds))
    limit = budget.max_seconds + GRACE_SECONDS
    is_out_of_time = False

    def is_overdue() -> bool:
        return search.is_stepping and stopwatch.is_running and stopwatch.read() > limit

    with stopwatch.exclude_overheads(), np.errstate(all="ignore"), deadline(limit, is_overdue):
        stopwatch.resume()
        try:
            search.follow(Auto(), own_problem)
            # A method that converges, but to an x that proves little, gives auto no cause to leave it.
            max_cost = _NANOSECONDS * budget.max_seconds
            for method in () if search.is_good_enough else expensive_solvers(own_problem, max_cost):
                search.follow(method, replace(own_problem, x0=search.evidence.x))
                if search.is_good_enough:
                    break
        except OutOfTime:
            is_out_of_time = not search.is_good_enough
    if not is_out_of_time:
        return search.result()
    if search.lower == -math.inf:
        _test_for_unboundedness(problem)
    return search.result(time_limit_reached=budget.max_seconds)


def _test_for_unboundedness(problem: Problem) -> None:
    """Raise InputError if a fixed number of iterations gives evidence that a small problem is unbounded below.

    Without this test, the diagnosis would depend on how far the search had come when its time ran out.
    """
    detector = UnboundednessDetector(problem)
    if not detector.is_active or problem.x0.size > _TEST_MAX_VARIABLES:
        return
    stopwatch = Stopwatch()
    own_problem = isolated(problem, CountingMeter(stopwatch, _TEST_SECONDS))
    with stopwatch.exclude_overheads(), np.errstate(all="ignore"):
        stopwatch.resume()
        with contextlib.suppress(OutOfTime, NoProgress, *OVERFLOW_ERRORS):
            iterates = itertools.islice(Auto().iterate(own_problem), _TEST_ITERATIONS)
            for iteration, iterate in enumerate(iterates, start=1):
                detector.observe(iteration, iterate.x)
                own_problem.meter.charge()  # raises OutOfTime after _TEST_SECONDS
        detector.finish()
