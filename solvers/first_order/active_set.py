"""The active set of the away-step and pairwise Frank–Wolfe methods.

These methods keep x as a convex combination x = Σ wᵢvᵢ. The points vᵢ with a weight wᵢ > 0 are the active set.
"""

from typing import NamedTuple

import numpy as np

from optrun.problems.core import EPSILON, Array


class AwayVertex(NamedTuple):
    """The active point v with the greatest ∇f(x)ᵀv, its index in `ActiveSet.weights`, and its weight."""

    point: Array
    place: int
    weight: float
    other_weight: float
    """The sum of all other weights. Computing 1 − weight instead would lose digits where the weight is near 1."""


class ActiveSet:
    """A convex combination of the starting point and of the vertices that have been added since."""

    def __init__(self, x0: Array) -> None:
        self.shape = x0.shape
        self.vertices = x0.reshape(1, -1)
        self.weights = np.ones(1)

    def away_vertex(self, gradient: Array) -> AwayVertex:
        """Return the active point v with the greatest gradientᵀv."""
        place = int(np.argmax(self.vertices @ gradient.ravel()))
        return _away_vertex(self.vertices[place].reshape(self.shape), self.weights, place)

    def step_towards(self, vertex: Array, step: float) -> Array:
        """Update the weights for the Frank–Wolfe step x + step·(vertex − x), and return the new point."""
        self.weights = (1 - step) * self.weights
        self._add(vertex, step)
        return self._point()

    def step_away(self, away: AwayVertex, step: float) -> Array:
        """Update the weights for the away step x + step·(x − away), and return the new point."""
        self.weights = (1 + step) * self.weights
        self._lower(away, step * away.other_weight)
        return self._point()

    def step_pairwise(self, vertex: Array, away: AwayVertex, step: float) -> Array:
        """Update the weights for the pairwise step x + step·(vertex − away), and return the new point."""
        self._lower(away, step)
        self._add(vertex, step)
        return self._point()

    def _lower(self, away: AwayVertex, amount: float) -> None:
        """Set the away vertex's weight to `away.weight` − amount, or to zero if only a rounding error would remain."""
        remaining = away.weight - amount
        self.weights[away.place] = remaining if remaining > 4 * EPSILON * amount else 0.0

    def _add(self, vertex: Array, weight: float) -> None:
        """Raise the weight of a vertex, which joins the active set if it is new."""
        matches = np.flatnonzero((self.vertices == vertex.ravel()).all(axis=1))
        if len(matches):
            self.weights[matches[0]] += weight
        else:
            self.vertices = np.vstack([self.vertices, vertex.ravel()])
            self.weights = np.append(self.weights, weight)

    def _point(self) -> Array:
        """Return x = Σ wᵢvᵢ, after dropping the points with no weight and making the weights add up to 1."""
        is_active = self.weights > 0
        if not is_active.all():
            self.vertices, self.weights = self.vertices[is_active], self.weights[is_active]
        self.weights = self.weights / self.weights.sum()
        return (self.weights @ self.vertices).reshape(self.shape)


class SimplexActiveSet(ActiveSet):
    """The active set on the simplex. Its vertices are the unit vectors, so the weights are the entries of x."""

    def __init__(self, x0: Array) -> None:
        self.shape = x0.shape
        self.weights = x0.flatten()

    def away_vertex(self, gradient: Array) -> AwayVertex:
        place = int(np.argmax(np.where(self.weights > 0, gradient.ravel(), -np.inf)))
        unit_vector = np.eye(1, len(self.weights), place).reshape(self.shape)
        return _away_vertex(unit_vector, self.weights, place)

    def _add(self, vertex: Array, weight: float) -> None:
        self.weights = self.weights + weight * vertex.ravel()

    def _point(self) -> Array:
        self.weights = self.weights / self.weights.sum()
        return self.weights.reshape(self.shape).copy()


def _away_vertex(point: Array, weights: Array, place: int) -> AwayVertex:
    return AwayVertex(point, place, float(weights[place]), float(np.delete(weights, place).sum()))
