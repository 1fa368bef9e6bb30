"""Check that a problem's lower bound on the optimal value F* never exceeds a value that the objective F attains."""

import math
from collections.abc import Callable

import numpy as np

from optrun.problems.baseline import baseline_of
from optrun.problems.problem import why_not_certified
from optrun.runner.checks.results import Result, failed, skipped
from optrun.runner.checks.sampling import Sampler
from optrun.runner.measuring.reference import TRIVIAL_GAP, Evidence, bound_function, explain_missing_bound, upper_value

_TOLERANCE = 1e-11  # the relative amount by which rounding may put the bound above F
_MIN_SCALE = 1e-6  # errors are relative to max(|F*|, _MIN_SCALE · a typical value of |F|), as F* may be zero
_POINTS_NEAR_MINIMISER = 8  # each is ten times closer than the one before


def check_lower_bound(sampler: Sampler, solve: Callable[[], Evidence]) -> Result:
    """Compare the lower bound, evaluated near the minimiser and far from it, with the best value of F.

    Args:
        sampler: The source of points, which also holds the problem.
        solve: A function that solves the problem, and returns the best x and the point that gave the best lower bound.
    """
    problem = sampler.problem
    # `lower_bound` computes a bound from a primal point x, and `dual_bound` computes one from a dual point.
    if problem.lower_bound is None and problem.dual_bound is None:
        cause = why_not_certified(problem, problem.x0)
        return skipped(f"the problem has no lower bound, so F* will not be certified: {cause}")
    evidence = solve()
    best_value = upper_value(problem, evidence)
    scale = max(abs(best_value), _MIN_SCALE * baseline_of(problem).size)
    bound = bound_function(problem, evidence)
    best_bound = bound(evidence.bound_point) if bound else -math.inf

    bounds = [best_bound]
    if problem.lower_bound:
        nearby = [sampler.point_near(evidence.x, sampler.radius * 0.1**j) for j in range(_POINTS_NEAR_MINIMISER)]
        bounds += [problem.lower_bound(x) for x in sampler.points + nearby]
    greatest = np.max(bounds)
    if not greatest <= best_value + _TOLERANCE * scale:
        return failed(f"the bound gave {greatest:.12g}, but F is {best_value:.12g} at the best point found")

    if best_bound == -math.inf:
        return skipped(f"F* will not be certified: {explain_missing_bound(problem, evidence)}")
    relative_gap = max((best_value - best_bound) / scale, 0.0)
    cause = why_not_certified(problem, evidence.x) if relative_gap > TRIVIAL_GAP else None
    if cause:
        return skipped(f"F* will not be certified: {cause}")
    return Result("ok", f"never above F; the relative duality gap at the best point found is {relative_gap:.1e}")
