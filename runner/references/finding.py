"""Find the reference of a problem from the start, or continue from what the cache holds."""

import math
from functools import partial

import numpy as np

from optrun.problems.baseline import feasible_near
from optrun.problems.capabilities import HasVertex, require
from optrun.problems.certificates.choice import Certificate
from optrun.problems.core import Array, InputError, norm
from optrun.problems.instances.given_start import moved_inside
from optrun.problems.problem import Problem, finite_objective, is_convex_problem
from optrun.problems.regularisers.vertex_sets import has_only_vertices, nearest_point
from optrun.runner.measuring.reference import Reference
from optrun.runner.references.goal import Goal
from optrun.runner.references.incumbent import Incumbent
from optrun.runner.references.search import ShowProgress, search

_FAR_START = 1e3  # a start is drawn towards the origin if that divides F by more than this
_MAX_SHRINKINGS = 30  # by a factor of ten each
_SAME_MINIMISER = 1e-6  # two points of equal F that are closer than this, relatively, approximate one minimiser


def standard_start(problem: Problem) -> Array | None:
    """Return the point from which the search starts, or None if F may be finite only near x⁰.

    It is a packaged problem's default start, or else the first of 0, 1 and the identity matrix at which F and ∇f are
    finite, after 0 and 1 have been moved into the domain of g. In two cases it is x⁰: for a nonconvex problem, whose
    solution depends on the start, and for a set that has only `vertex`, which may be unable to test membership.
    """
    if not is_convex_problem(problem) or has_only_vertices(problem.regulariser):
        return problem.x0
    shape = problem.x0.shape
    if problem._default_start is not None and problem._default_start.shape == shape:
        return problem._default_start
    candidates = [partial(feasible_near, problem, 0.0), partial(feasible_near, problem, 1.0)]
    if len(shape) == 2 and shape[0] == shape[1]:
        candidates.append(partial(np.eye, shape[0]))
    for make_point in candidates:
        try:
            with np.errstate(all="ignore"):
                point = make_point()
                if math.isfinite(finite_objective(problem, point)) and np.isfinite(problem.loss.gradient(point)).all():
                    return point
        except (ArithmeticError, ValueError, RuntimeWarning):  # a user's term need not be defined there
            continue
    return None


def find_reference(
    problem: Problem,
    goal: Goal,
    *,
    known: Incumbent | None = None,
    hint: Array | None = None,
    show: ShowProgress = lambda *_: None,
) -> Incumbent:
    """Search for the reference of a convex problem.

    Args:
        problem: The problem, whose terms must not be shared with a solver. Its `x_star`, if any, is the first
            candidate.
        goal: The accuracy that is needed, and the time limit.
        known: The result of an earlier search, which this one continues.
        hint: A point that is probably near a minimiser, such as that of the previous problem on a regularisation path.
        show: A function that displays the progress.

    Returns:
        The best point and the best bounds. `Incumbent.reference` turns them into a reference.
    """
    if known is not None:
        start = known.reference(goal.tolerance).x
    else:
        start = _first_point(problem, hint if problem.x_star is None else problem.x_star)
    incumbent = known or Incumbent(problem, start)
    search(incumbent, goal, start, show)
    if problem.x_star is not None:
        with np.errstate(all="ignore"):
            _prefer_given_minimiser(incumbent, problem.x_star, goal)
    return incumbent


def checked_reference(incumbent: Incumbent, tolerance: float) -> Reference:
    """Return the incumbent's reference, or raise InputError if its global bound is above a value of F."""
    by_global = incumbent.of_kind("global")
    if by_global.global_bound <= by_global.value + by_global.rounding:
        return incumbent.reference(tolerance)
    contradiction = f"it gave {by_global.global_bound:.15g}, but F is {by_global.value:.15g} at the best point found"
    problem = incumbent.problem
    # A `Certificate` is a bound that optrun derived from the terms, as opposed to a function that the user passed.
    is_derived = all(isinstance(bound, Certificate | None) for bound in (problem.lower_bound, problem.dual_bound))
    if is_derived and by_global.trusts:
        raise InputError(
            f"A formula of {' or '.join(by_global.trusts)} must be wrong. The lower bound on F* is computed from these "
            f"formulas, and {contradiction}. Run `optrun check` on the problem to test each formula."
        )
    raise InputError(
        f"The problem's lower bound is wrong: {contradiction}. A bound must come from a feasible dual point. "
        "Run `optrun check` on the problem to test the bound."
    )


def _first_point(problem: Problem, candidate: Array | None) -> Array:
    """Return the candidate, moved into the domain of F, or else the standard start.

    The standard start is used if there is no candidate of the right shape, or if F is finite at both and lower there.
    """
    start = standard_start(problem)
    if start is None:
        start = _drawn_towards_origin(problem, problem.x0)
    if candidate is None or candidate.shape != start.shape:
        return start
    if has_only_vertices(problem.regulariser):
        candidate = nearest_point(require(problem.regulariser, HasVertex), candidate).point
    candidate = moved_inside(problem, candidate)
    with np.errstate(all="ignore"):
        return start if problem.objective(start) < problem.objective(candidate) < math.inf else candidate


def _drawn_towards_origin(problem: Problem, x: Array) -> Array:
    """Divide x by ten for as long as that lowers F, if the result is far better than x."""
    with np.errstate(all="ignore"):
        best, best_value = x, problem.objective(x)
        for _ in range(_MAX_SHRINKINGS):
            value = problem.objective(best / 10)
            if not value < best_value:
                break
            best, best_value = best / 10, value
        return best if problem.objective(x) > _FAR_START * abs(best_value) > 0 else x


def _prefer_given_minimiser(incumbent: Incumbent, x_star: Array, goal: Goal) -> None:
    """Measure distances from the user's point if it is as good as the best, as there may be several minimisers."""
    reference = incumbent.reference(goal.tolerance)
    if not excess_of(x_star, incumbent, reference) <= _tie_of(reference, incumbent):
        return
    distance = norm(x_star - reference.x)
    # The distance estimates the error of a nearby point. A distant one is another minimiser, and is taken as exact.
    incumbent.given_minimiser = x_star, distance if distance <= _SAME_MINIMISER * norm(x_star) else 0.0


def _tie_of(reference: Reference, incumbent: Incumbent) -> float:
    """Return the relative error within which a point is as good as x*. With constraints on Lx, it is the gap."""
    return reference.resolution if incumbent.relaxation is None else reference.floor


def excess_of(x: Array, incumbent: Incumbent, reference: Reference) -> float:
    """Return the relative suboptimality of a point, or its relative infeasibility if that is greater."""
    if incumbent.relaxation is None:
        excess = (incumbent.problem.objective(x) - reference.value) / reference.scale
        # On a set that has only `vertex`, a lower F may be the only sign that x is outside.
        return abs(excess) if has_only_vertices(incumbent.problem.regulariser) else excess
    value, infeasibility = incumbent.relaxation.at(x)
    return max(abs(value - reference.value) / reference.scale, infeasibility)
