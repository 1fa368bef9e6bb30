"""Finding a reference: run solver=auto, and keep the best value and the best bound that it leads to."""

from dataclasses import replace

import numpy as np

from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem, regulariser_form
from optrun.runner.config.schema import ReferenceBudget
from optrun.runner.measuring.counting import CountingMeter
from optrun.runner.measuring.deadline import GRACE_SECONDS, OutOfTime, deadline
from optrun.runner.measuring.reference import Evidence
from optrun.runner.measuring.stopwatch import Stopwatch
from optrun.runner.references.constrained import ConstrainedSearch
from optrun.runner.references.following import Search, Show
from optrun.solvers import ADMM, Auto
from optrun.solvers.core import unmet_need


def solve_for_reference(problem: Problem, budget: ReferenceBudget, show: Show = lambda *_: None) -> Evidence:
    """Go on until the gap is below the target, has stopped shrinking, or time is up."""
    stopwatch = Stopwatch()
    search = (ConstrainedSearch if problem.form().constraints else Search)(problem, budget.tol, show)
    own_problem = isolated(replace(problem, x0=search.evidence.x), CountingMeter(stopwatch, budget.max_seconds))
    limit = budget.max_seconds + GRACE_SECONDS

    def is_overdue() -> bool:
        return search.is_stepping and stopwatch.is_running and stopwatch.read() > limit

    with stopwatch.ignoring_overheads(), np.errstate(all="ignore"), deadline(limit, is_overdue):
        stopwatch.resume()
        try:
            search.follow(Auto(), own_problem)
            # ADMM solves with the loss exactly, so it gets through data on which sweeps and gradients crawl.
            if not search.is_good_enough and not (unmet_need(ADMM(), problem) or regulariser_form(problem).pieces):
                search.follow(ADMM(), replace(own_problem, x0=search.evidence.x))
        except OutOfTime:
            if not search.is_good_enough:
                return search.result(cut_short_at=budget.max_seconds)
    return search.result()
