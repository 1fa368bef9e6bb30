"""Coordinate descent on an explicit quadratic plus a weighted ℓ₁ norm, and the sparse Gram matrix for it."""

from typing import Any

import numpy as np

from optrun.problems.compiled import kernel
from optrun.problems.core import Array
from optrun.problems.kernels.vectors import add_multiple
from optrun.solvers.kernels.columns import column
from optrun.solvers.kernels.coordinate import shrink


@kernel
def descend(H: Array, l1: Array, z: Array, slope: Array, quiet: float, most: int) -> tuple[float, int, int]:
    """Sweep until Σ Hⱼⱼ·step² of an epoch is at most `quiet`, keeping `slope` the gradient at z.

    H may be larger than z: its leading block is used. Returns that last sum, the epochs and the updates.
    """
    size, updates, moved = len(z), 0, 0.0
    for epoch in range(1, most + 1):
        moved = 0.0
        for j in range(size):
            if H[j, j] <= 0:
                continue
            new = shrink(H[j, j] * z[j] - slope[j], l1[j]) / H[j, j]
            step, z[j] = new - z[j], new
            if step != 0:
                add_multiple(slope, step, H[j])
                moved += H[j, j] * step * step
        updates += size
        if moved <= quiet:
            return moved, epoch, updates
    return moved, most, updates


@kernel
def sparse_rows(columns: Any, members: Array, n: int) -> tuple[Array, Array, Array]:
    """The chosen columns, numbered from 0, in compressed rows."""
    starts = np.zeros(n + 2, dtype=np.uint64)
    for j in members:
        for i in column(columns, j)[1]:
            starts[2:][i] += 1
    starts = np.cumsum(starts)
    entries, positions = np.empty(starts[-1]), np.empty(starts[-1], dtype=np.uint32)
    cursor = starts[1:]
    for position, j in enumerate(members):
        values, rows = column(columns, j)
        for k in range(len(rows)):
            place = cursor[rows[k]]
            entries[place], positions[place] = values[k], position
            cursor[rows[k]] = place + np.uint64(1)
    return entries, positions, starts[:-1]


@kernel
def sparse_gram(rows: Any, weights: Array, size: int) -> Array:
    """Aᵀ diag(weights) A from the rows of A, at the cost of the pairs within each row."""
    entries, positions, starts = rows
    H = np.zeros((size, size))
    one = np.uint64(1)
    for i in range(len(weights)):
        for a in range(starts[i], starts[i + 1]):
            target, factor = H[positions[a]], weights[i] * entries[a]
            for b in range(starts[i], a + one):
                target[positions[b]] += factor * entries[b]
    for j in range(size):
        for k in range(j):
            H[k, j] = H[j, k]
    return H
