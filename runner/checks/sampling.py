"""Draw the random points and directions at which a problem's formulas are checked."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from optrun.problems.capabilities import is_finite_everywhere
from optrun.problems.core import Array, norm
from optrun.problems.problem import Problem

_RANDOM_POINTS = 5
_MAX_HALVINGS = 60  # of a step that leaves the domain of the loss
_RELATIVE_NORMS = np.logspace(-3, 4, 8)  # ‖v‖/radius for the vectors v at which a regulariser is checked
_VECTORS_PER_NORM = 3


class Sampler:
    """A source of random points around a problem's starting point x⁰.

    If x⁰ is a symmetric matrix whose entries are not all equal, every point is symmetric too, because the problem may
    be defined only for symmetric matrices.

    Attributes:
        radius: The typical distance of a point from x⁰. It is ‖x⁰‖, or 1 if x⁰ is zero.
        points: x⁰, followed by a few points in the domain of the loss, at decreasing distances from x⁰.
    """

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        x0 = problem.x0
        self._is_symmetric = x0.ndim == 2 and np.ptp(x0) > 0 and np.array_equal(x0, x0.T)
        self.radius = norm(x0) or 1.0
        self.points = [x0, *(self.point_near(x0, 0.5**j * self.radius) for j in range(_RANDOM_POINTS))]

    def direction(self) -> Array:
        """Return a random array of norm 1 with the shape of x."""
        direction = self.rng.standard_normal(self.problem.x0.shape)
        if self._is_symmetric:
            direction = direction + direction.T
        return direction / norm(direction)

    def point_near(self, x: Array, distance: float) -> Array:
        """Return a random point at most `distance` from x, and at most halfway to the boundary of the loss's domain."""
        loss, step = self.problem.loss, distance * self.direction()
        for _ in range(_MAX_HALVINGS):
            if is_finite_everywhere(loss) or math.isfinite(loss.value(x + 2 * step)):
                break
            step = step / 2
        return x + step

    def pairs_of_points(self) -> Iterator[tuple[Array, Array]]:
        """Yield every ordered pair of distinct members of `points`."""
        return itertools.permutations(self.points, 2)

    def vectors_of_many_norms(self) -> list[Array]:
        """Return random arrays with the shape of x, whose norms span several orders of magnitude."""
        return [size * self.radius * self.direction() for size in _RELATIVE_NORMS for _ in range(_VECTORS_PER_NORM)]
