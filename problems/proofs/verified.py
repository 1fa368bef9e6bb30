"""Linear algebra with its rounding errors bounded, for certificates.

The bounds are those of Higham, "Accuracy and stability of numerical algorithms" (2002), chapters 3 and 10. They
hold for any order of summation, and so for any BLAS that multiplies matrices in the ordinary way.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.linalg import cholesky, symmetric_part
from optrun.problems.proofs.intervals import TINY, Interval, accurate_sum, around, upper

_CHUNK = 2**15  # entries, so that the passes over them stay in the cache


def gamma(operations: Array | int) -> Array | float:
    """The relative error that so many roundings can add up to, with room for those of the estimate itself."""
    return 0.505 * EPSILON * (operations + 8)


def halves(values: Array) -> tuple[Array, Array]:
    """Veltkamp's split into two parts of 26 bits. The product of two such parts is exact."""
    stretched = values * (2.0**27 + 1)
    high = stretched - (stretched - values)
    return high, values - high


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns of a dense or a CSC matrix, for enclosing Aᵀy."""

    A: Matrix

    @cached_property
    def lengths(self) -> Array:
        n, p = self.A.shape
        return np.diff(self.A.indptr) if scipy.sparse.issparse(self.A) else np.full(p, n)

    @cached_property
    def norms(self) -> tuple[Array, Array]:
        """Upper bounds on the ℓ₁ and the ℓ₂ norm of each column."""
        sums = np.zeros((2, self.A.shape[1]))
        for chunk, values, _, add, _ in self._chunks(np.arange(self.A.shape[1])):
            sums[:, chunk] = add(np.abs(values)), add(values * values)
        sums[1] = np.sqrt(sums[1] + TINY * self.lengths * (sums[0] > 0))
        return sums[0] * (1 + gamma(self.lengths)), sums[1] * (1 + gamma(self.lengths))

    def times(self, y: Array, accurate: Callable[[Array], Array] | None = None) -> Interval:
        """Aᵀy. `accurate` marks, from a first estimate, the entries that are wanted to the last bit; by default all."""
        if accurate is None:
            product, chosen = Interval(*np.zeros((2, self.A.shape[1]))), np.arange(self.A.shape[1])
        else:
            estimate = self.A.T @ y
            error = gamma(self.lengths) * self.norms[0] * np.abs(y).max() + TINY * self.lengths
            product, chosen = around(estimate, error), np.flatnonzero(accurate(estimate))
        y_high, y_low = halves(y)
        for chunk, values, at_rows, add, spread in self._chunks(chosen):
            (high, low), count = halves(values), self.lengths[chunk]
            exact = high * at_rows(y_high)
            size = add(np.abs(exact))
            rest = add(high * at_rows(y_low) + low * at_rows(y))  # at most 2⁻²⁵ of the size
            total = accurate_sum(exact, add, size, count, spread)
            total = total + around(rest, gamma(count) * 2.0**-24 * size + TINY * count)
            product.low[chunk], product.high[chunk] = total.low, total.high
        return product

    def _chunks(self, chosen: Array) -> Iterator[tuple[Array, Array, Callable, Callable, Callable]]:
        """Some columns and their entries; then maps from y to entries, from entries to column sums, and back."""
        chosen = chosen[self.lengths[chosen] > 0]
        ends = np.cumsum(self.lengths[chosen])
        for chunk in np.split(chosen, np.flatnonzero(np.diff(ends // _CHUNK)) + 1) if len(chosen) else ():
            if scipy.sparse.issparse(self.A):
                block, count = self.A[:, chunk], self.lengths[chunk]
                add, spread = (
                    partial(np.add.reduceat, indices=count.cumsum() - count),
                    partial(np.repeat, repeats=count),
                )
                yield chunk, block.data, partial(np.take, indices=block.indices), add, spread
            else:
                yield chunk, self.A.T[chunk], np.asarray, partial(np.sum, axis=1), lambda sums: sums[:, None]


def greatest_eigenvalue(matrix: Interval) -> float:
    """An upper bound on λ_max of the symmetric part of any matrix in the interval.

    If Cholesky's method gets through sI − M, then sI − M + E ⪰ 0 for an E with ‖E‖ ≤ γ·trace.
    """
    matrix = (matrix + Interval(matrix.low.T, matrix.high.T)) / 2
    M, size = symmetric_part(matrix.middle), len(matrix.low)
    if not np.isfinite(M).all():
        return math.inf
    values = np.linalg.eigvalsh(M)
    uncertainty = abs(matrix - M).high.sum(axis=1).max() * (1 + gamma(size))
    for margin in 8.0 ** np.arange(1, 9):
        shift = values[-1] + margin * EPSILON * np.abs(values).max() + 1e-290
        if cholesky(shifted := shift * np.eye(size) - M) is not None:
            return upper(around(shift, gamma(size) * shifted.trace()) + uncertainty)
    return math.inf


def spectral_norm(matrix: Interval) -> float:
    """An upper bound on the greatest singular value of any matrix in the interval."""
    M = matrix.middle if len(matrix.low) >= matrix.low.shape[1] else matrix.middle.T
    gram = around(M.T @ M, gamma(len(M)) * (np.abs(M).T @ np.abs(M)) + TINY * len(M))
    radius = around(0.0, matrix.radius)
    return upper(np.sqrt(around(greatest_eigenvalue(gram), 0.0)) + np.sqrt((radius * radius).sum()))
