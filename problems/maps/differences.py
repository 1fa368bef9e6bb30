"""These operators D take the difference of x across each edge of a pixel grid, or of any graph."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix, Shape
from optrun.problems.maps.linear import EntrySelector, LinearMap
from optrun.problems.proofs.intervals import Interval, around
from optrun.problems.proofs.verified import Columns


@dataclass(frozen=True)
class Grid(LinearMap):
    """This operator takes forward differences of an image.

    Dx has the shape (2, height, width), with the vertical differences first. The differences are zero in the last row
    and in the last column respectively. `norm` and `squared_norm` are upper bounds on ‖D‖ and ‖D‖².
    """

    squared_norm = 8.0
    has_exact_entries = True  # its entries, ±1, have no rounding error

    def apply(self, x: Array) -> Array:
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

    def norm(self) -> float:
        return math.sqrt(self.squared_norm)

    def matrix(self, shape: Shape) -> Matrix:
        down, right = (scipy.sparse.vstack([differences(side, 1), np.zeros((1, side))]) for side in shape)
        rows, columns = map(scipy.sparse.eye_array, shape)
        return scipy.sparse.vstack([scipy.sparse.kron(down, columns), scipy.sparse.kron(rows, right)], format="csc")

    def spectrum(self, shape: Shape) -> Array:
        """Return the eigenvalues of DᵀD. Its eigenvectors are the basis of the discrete cosine transform."""
        down, right = (4 * np.sin(np.pi * np.arange(side) / (2 * side)) ** 2 for side in shape)
        return down[:, None] + right

    def least_nonzero_singular_value(self, shape: Shape) -> float:
        """Return a σ such that ‖Dx‖ ≥ σ‖x‖ for every x whose entries sum to zero."""
        return 1.99 * math.sin(math.pi / (2 * max(shape)))  # 2 is exact; 1.99 allows for rounding

    def enclosed_adjoint(self, q: Array, accurate: EntrySelector | None = None) -> Interval:
        """Return intervals that contain the exact Dᵀq. They are already narrow, so `accurate` is ignored."""
        error = 7 * EPSILON * np.abs(q).max()  # three roundings of sums of up to four terms
        return around(self.adjoint(q).ravel(), error)


@dataclass(frozen=True, eq=False)
class Graph(LinearMap):
    """This operator takes differences on a graph. Each row of `edges` holds two indices into the flattened x."""

    edges: Array
    shape: tuple[int, ...]
    has_exact_entries = True

    @cached_property
    def _incidence(self) -> Matrix:
        count = len(self.edges)
        entries = np.tile([-1.0, 1.0], count), self.edges.ravel(), 2 * np.arange(count + 1)
        return scipy.sparse.csr_array(entries, shape=(count, int(np.prod(self.shape))))

    @property
    def squared_norm(self) -> float:
        """An upper bound on ‖D‖²: the largest sum of the degrees of an edge's two nodes (Anderson and Morley)."""
        return float(np.bincount(self.edges.ravel())[self.edges].sum(axis=1).max())

    def apply(self, x: Array) -> Array:
        return self._incidence @ x.ravel()

    def adjoint(self, q: Array) -> Array:
        return (self._incidence.T @ q).reshape(self.shape)

    def norm(self) -> float:
        return math.sqrt(self.squared_norm)

    def matrix(self, shape: Shape) -> Matrix:
        matrix = self._incidence.tocsc(copy=True)
        matrix.sum_duplicates()  # an edge from a node to itself has two entries, which cancel
        return matrix

    def enclosed_adjoint(self, q: Array, accurate: EntrySelector | None = None) -> Interval:
        """Return intervals that contain the exact Dᵀq, which has the inner product of q with each column of D."""
        return Columns(self._incidence.tocsc()).times(q)


def differences(size: int, order: int) -> Matrix:
    """Return the sparse matrix of `np.diff(x, order)`, for a vector x with `size` entries."""
    D = scipy.sparse.eye_array(size, format="csr")
    for _ in range(order):
        D = D[1:] - D[:-1]
    return D.tocsc()
