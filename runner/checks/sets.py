"""Check the linear minimisation oracle `vertex` of a set, on which the Frank–Wolfe gap relies."""

import numpy as np

from optrun.problems.capabilities import HasVertex, require
from optrun.problems.core import InputError, dot, norm
from optrun.problems.problem import Problem
from optrun.problems.regularisers.vertex_sets import has_only_vertices, nearest_point
from optrun.runner.checks.results import LOOSE_TOLERANCE, Result, failed, passed_if
from optrun.runner.checks.sampling import Sampler
from optrun.runner.config.targets import describe_exception

_TOLERANCE = 1e-12  # relative to ‖d‖·max ‖vertex‖ for a direction d, or to ‖nearest point‖ for the distance of x⁰
_RANDOM_DIRECTIONS = 10
_PERTURBATION = 0.1  # nearby directions have nearby vertices, which expose an oracle that is only roughly right


def check_vertex(sampler: Sampler, loose: bool) -> Result:
    """Check that vertex(d) is in the set, and that the vertex of no other direction has a smaller product with d.

    With `loose`, the tolerance is so wide that an inexact oracle passes, and only a wrong one fails.
    """
    problem = sampler.problem
    convex_set = require(problem.regulariser, HasVertex)
    directions = [sampler.direction() for _ in range(_RANDOM_DIRECTIONS)]
    directions += [-d for d in directions] + [d + _PERTURBATION * sampler.direction() for d in directions]
    vertices = []
    for direction in directions:
        argument = direction.copy()
        vertex = convex_set.vertex(argument)
        if not np.array_equal(argument, direction):
            return failed("vertex changes its argument in place")
        if np.shape(vertex) != direction.shape:
            return failed(f"vertex returned shape {np.shape(vertex)} for a direction of shape {direction.shape}")
        vertex = np.array(vertex, dtype=float)
        if not np.isfinite(vertex).all():
            return failed("vertex returned a point that is not finite, and the set must be bounded")
        if convex_set.value(vertex) != 0:
            return failed(
                f"value is {convex_set.value(vertex):g} at a vertex. It must be 0 there, allowing for rounding"
            )
        vertices.append(vertex)
    size = max(map(norm, vertices)) or 1.0
    worst = max(
        dot(direction, vertex - other) / (size * norm(direction))
        for direction, vertex in zip(directions, vertices, strict=True)
        for other in vertices
    )
    tolerance = LOOSE_TOLERANCE if loose else _TOLERANCE
    return passed_if(worst <= tolerance, f"dᵀvertex(d) exceeds the least dᵀs over the vertices seen by {worst:.1e}")


def require_start_in_set(problem: Problem) -> None:
    """Raise InputError if the regulariser is a set with only `vertex`, and a hyperplane separates x⁰ from the set."""
    if not has_only_vertices(problem.regulariser):
        return
    name = type(problem.regulariser).__name__
    try:
        result = check_vertex(Sampler(problem, np.random.default_rng(0)), loose=True)
    except Exception as error:
        raise InputError(f"Calling the vertex of {name} failed: {describe_exception(error)}") from error
    if result.verdict == "FAILED":
        return  # a wrong oracle would make a good start look bad, and the checks of the problem report it
    nearest, distance = nearest_point(require(problem.regulariser, HasVertex), problem.x0)
    if distance > _TOLERANCE * norm(nearest):
        raise InputError(
            f"x0 is outside the set {name}, by a distance of at least {distance:.1e}. Start from a point of the set, "
            "such as one that its vertex returns."
        )
