"""Check that a problem's lower bound on the optimal value F* never exceeds a value that the objective F attains."""

from collections.abc import Callable

import numpy as np

from optrun.problems.baseline import baseline_of
from optrun.problems.certificates.budget import proof_budget
from optrun.problems.problem import why_no_global_bound
from optrun.runner.checks.results import Result, failed, skipped
from optrun.runner.checks.sampling import Sampler
from optrun.runner.references.incumbent import TRIVIAL_GAP, Incumbent

_TOLERANCE = 1e-11  # the relative amount by which rounding may put the bound above F
_MIN_SCALE = 1e-6  # errors are relative to max(|F*|, _MIN_SCALE · a typical value of |F|), as F* may be zero
_PROOF_SECONDS = 10.0  # the estimated time of all factorisations at the sampled points
_POINTS_NEAR_MINIMISER = 8  # each is ten times closer than the one before


def check_lower_bound(sampler: Sampler, solve: Callable[[], Incumbent]) -> Result:
    """Compare the lower bound, evaluated near the minimiser and far from it, with the best value of F.

    Args:
        sampler: The source of points, which also holds the problem.
        solve: A function that solves the problem, and returns the best point and the best lower bounds.
    """
    problem = sampler.problem
    # `lower_bound` computes a bound from a primal point x, and `dual_bound` computes one from a dual point.
    if problem.lower_bound is None and problem.dual_bound is None:
        return skipped(f"the problem has no global lower bound, so F* gets a local one: {why_no_global_bound(problem)}")
    incumbent = solve()
    by_global = incumbent.of_kind("global")
    scale = max(abs(by_global.value), _MIN_SCALE * baseline_of(problem).size)

    bounds = [by_global.global_bound]
    if problem.lower_bound:
        nearby = [sampler.point_near(by_global.x, sampler.radius * 0.1**j) for j in range(_POINTS_NEAR_MINIMISER)]
        with proof_budget(_PROOF_SECONDS):
            bounds += [problem.lower_bound(x) for x in sampler.points + nearby]
    greatest = np.max(bounds)
    if not greatest <= by_global.value + _TOLERANCE * scale:
        return failed(f"the bound gave {greatest:.12g}, but F is {by_global.value:.12g} at the best point found")

    reference = incumbent.reference(tolerance=TRIVIAL_GAP)
    if not reference.certified:
        return skipped(f"F* will not be certified globally: {reference.why_not_global}")
    relative_gap = max((by_global.value - by_global.global_bound) / scale, 0.0)
    return Result("ok", f"never above F; the relative duality gap at the best point found is {relative_gap:.1e}")
