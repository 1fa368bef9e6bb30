"""The map D from values on nodes to their differences along edges: on the pixel grid, or on any graph."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.intervals import Interval, around
from optrun.problems.verified import Columns


@dataclass(frozen=True)
class Grid:
    """Forward differences that do not wrap. Dx has shape (2, height, width), with zeros where no edge is."""

    squared_norm = 8.0

    def __matmul__(self, x: Array) -> Array:
        differences = np.zeros((2, *x.shape))
        np.subtract(x[1:], x[:-1], out=differences[0, :-1])
        np.subtract(x[:, 1:], x[:, :-1], out=differences[1, :, :-1])
        return differences

    def adjoint(self, q: Array) -> Array:
        down, right = q[0, :-1], q[1, :, :-1]
        result = np.zeros(q.shape[1:])
        result[1:] += down
        result[:-1] -= down
        result[:, 1:] += right
        result[:, :-1] -= right
        return result

    def enclosed_adjoint(self, q: Array) -> Interval:
        return around(self.adjoint(q), 7 * EPSILON * np.abs(q).max())  # three roundings of sums of up to four terms


@dataclass(frozen=True, eq=False)
class Graph:
    """Each row of `edges` joins two entries of the flattened x."""

    edges: Array
    shape: tuple[int, ...]

    @cached_property
    def _incidence(self) -> Matrix:
        count = len(self.edges)
        entries = np.tile([-1.0, 1.0], count), self.edges.ravel(), 2 * np.arange(count + 1)
        return scipy.sparse.csr_array(entries, shape=(count, int(np.prod(self.shape))))

    @property
    def squared_norm(self) -> float:
        """A bound on ‖D‖²: the greatest sum of the degrees at the two ends of an edge (Anderson and Morley)."""
        return float(np.bincount(self.edges.ravel())[self.edges].sum(axis=1).max())

    def __matmul__(self, x: Array) -> Array:
        return self._incidence @ x.ravel()

    def adjoint(self, q: Array) -> Array:
        return (self._incidence.T @ q).reshape(self.shape)

    def enclosed_adjoint(self, q: Array) -> Interval:
        return Columns(self._incidence.tocsc()).times(q).reshape(*self.shape)
