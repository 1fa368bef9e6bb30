"""Work with a bounded convex set that is known only through its linear minimisation oracle, the method `vertex`.

The point of such a set that is nearest to x is found by the minimum-norm-point method of Wolfe, "Finding the nearest
point in a polytope" (1976). It keeps a few vertices, finds the point z of their convex hull that is nearest to x, and
adds the vertex s that minimises (z − x)ᵀs. The set is at least (z − x)ᵀ(s − x)/‖z − x‖ away from x.
"""

from typing import NamedTuple

import numpy as np
import scipy

from optrun.problems.capabilities import HasProx, HasVertex, supports
from optrun.problems.core import EPSILON, Array, dot, norm

_MAX_VERTEX_CALLS = 100
_DISTANCE_ACCURACY = 0.999  # the search ends when the lower bound on the distance is this fraction of the upper bound
_ROUNDING = 64 * EPSILON  # relative to the size of the vertices
_NNLS_ITERATIONS_PER_POINT = 30


class NearestPoint(NamedTuple):
    """The result of a search for the point of a set that is nearest to x."""

    point: Array
    """A convex combination of vertices. It is the nearest one found, which need not be the nearest of all."""
    least_distance: float
    """A lower bound on the distance of x from the set. It is positive only if x is outside."""


def has_only_vertices(term: object) -> bool:
    """Return whether the term is a set that has a linear minimisation oracle and no prox."""
    return supports(term, HasVertex) and not supports(term, HasProx)


def nearest_point(convex_set: HasVertex, x: Array) -> NearestPoint:
    """Search for the projection of x on the set, with a limited number of calls to `vertex`."""
    first_direction = -x if x.any() else np.ones(x.shape)
    vertices = np.array(convex_set.vertex(first_direction), dtype=float).reshape(1, -1)
    nearest, least_distance = vertices[0], 0.0
    for _ in range(_MAX_VERTEX_CALLS):
        offset = nearest - x.ravel()
        rounding = _ROUNDING * max(map(norm, vertices))
        if not norm(offset) > rounding:
            break
        vertex = np.ravel(convex_set.vertex(offset.reshape(x.shape) / norm(offset)))
        least_distance = max(least_distance, dot(offset, vertex - x.ravel()) / norm(offset) - rounding)
        if least_distance + rounding >= _DISTANCE_ACCURACY * norm(offset):
            break
        vertices = np.vstack([vertices, vertex])
        weights = weights_of_least_norm(vertices - x.ravel())
        nearest, vertices = weights @ vertices, vertices[weights > 0]
    return NearestPoint(nearest.reshape(x.shape), least_distance)


def weights_of_least_norm(points: Array) -> Array:
    """Return the weights w ≥ 0 with Σ wᵢ = 1 that minimise ‖Σ wᵢpᵢ‖, where the pᵢ are the rows of `points`.

    The weights are proportional to the u ≥ 0 that minimises ‖Σ uᵢpᵢ‖² + (Σ uᵢ − 1)², a non-negative least-squares
    problem.
    """
    scale = min((length for length in map(norm, points) if length > 0), default=1.0)
    matrix = np.vstack([points.T / scale, np.ones(len(points))])
    target = np.zeros(len(matrix))
    target[-1] = 1.0
    solution, _ = scipy.optimize.nnls(matrix, target, maxiter=_NNLS_ITERATIONS_PER_POINT * len(points))
    return solution / solution.sum()
