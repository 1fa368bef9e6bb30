"""Block coordinate descent on a quadratic plus a sum of Euclidean lengths. Group g is z[starts[g] : starts[g + 1]].

Its diagonal block of the Hessian is in those rows of H, from the column lefts[g] on.
"""

from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.columns import column, row_of

_STEPS_WITHIN = 4  # they cost little beside passing a group's move on to all the others


@kernel
def stiffnesses(H: Array, starts: Array, lefts: Array) -> Array:
    """Gershgorin's bound on each block."""
    bounds = np.zeros(len(starts) - 1)
    for g in range(len(bounds)):
        for j in range(starts[g], starts[g + 1]):
            row = 0.0
            for k in range(starts[g + 1] - starts[g]):
                row += abs(H[j, lefts[g] + k])
            bounds[g] = max(bounds[g], row)
    return bounds


@kernel
def _settle(H: Array, first: Any, size: Any, left: Any, weight: float, stiffness: float, work: Array) -> None:
    """Proximal gradient steps on one group. From its entries and slopes in two rows of `work`, to the third."""
    for j in range(size):
        work[2, j] = work[0, j]
    for inner in range(_STEPS_WITHIN):
        squares = 0.0
        for j in range(size):
            pull = work[1, j]
            if inner:
                for k in range(size):
                    pull += H[first + j, left + k] * (work[2, k] - work[0, k])
            work[3, j] = work[2, j] - pull / stiffness
            squares += work[3, j] ** 2
        kept = max(1 - weight / stiffness / max(np.sqrt(squares), 1e-300), 0.0)
        for j in range(size):
            work[2, j] = kept * work[3, j]
        if kept == 0:
            break


@kernel
def descend(
    H: Array, weights: Array, starts: Array, z: Array, slope: Array, quiet: float, most: int
) -> tuple[float, int]:
    """As ``quadratic.descend``, on the whole Hessian."""
    moved, epochs, stiffness = 0.0, 0, stiffnesses(H, starts, starts)
    change, step, work = np.zeros(len(z), H.dtype), np.empty(1, H.dtype), np.empty((4, len(z)))
    while epochs < most:
        epochs, moved = epochs + 1, 0.0
        for g in range(len(weights)):
            if stiffness[g] <= 0:
                continue
            first, size = np.uint64(starts[g]), np.uint64(starts[g + 1] - starts[g])
            for j in range(size):
                work[0, j], work[1, j] = z[first + j], slope[first + j] + change[first + j]
            _settle(H, first, size, first, weights[g], stiffness[g], work)
            for j in range(size):
                move = work[2, j] - work[0, j]
                if move != 0:
                    moved += stiffness[g] * move**2
                    step[0], z[first + j] = move, work[2, j]
                    factor = step[0]
                    for k in range(len(z)):
                        change[k] += factor * H[first + j, k]
        if moved <= quiet:
            break
    for k in range(len(z)):
        slope[k] += change[k]
    return moved, epochs


@kernel
def diagonal_blocks(columns: Any, weights: Array, shift: Array, members: Array, starts: Array, H: Array) -> None:
    """Those of Aᵀ diag(weights) A + diag(shift), each from the first column of H on."""
    weighted = np.zeros(len(weights))
    for g in range(len(starts) - 1):
        first = starts[g]
        for j in range(first, starts[g + 1]):
            values, rows = column(columns, members[j])
            for i in range(len(values)):
                weighted[row_of(rows, i)] = weights[row_of(rows, i)] * values[i]
            for k in range(first, j + 1):
                others, places = column(columns, members[k])
                total = shift[members[j]] if k == j else 0.0
                for i in range(len(others)):
                    total += others[i] * weighted[row_of(places, i)]
                H[j, k - first] = H[k, j - first] = total
            for i in range(len(values)):
                weighted[row_of(rows, i)] = 0.0


@kernel
def gram_epoch(
    model: Any, H: Array, stiffness: Array, penalties: Array, members: Array, starts: Array, z: Array, image: Array
) -> None:
    """As ``coordinate.gram_epoch``, with the diagonal blocks alone. `starts` divides the members."""
    columns, weights, shift, gradient, x = model
    work = np.empty((4, H.shape[1]))
    for g in range(len(penalties)):
        if stiffness[g] <= 0:
            continue
        first, size = np.uint64(starts[g]), np.uint64(starts[g + 1] - starts[g])
        for place in range(size):
            j = members[first + place]
            values, rows = column(columns, j)
            slope = 0.0
            for k in range(len(values)):
                slope += values[k] * image[row_of(rows, k)]
            work[0, place], work[1, place] = z[j], slope + (gradient[j] + shift[j] * (z[j] - x[j]))
        _settle(H, first, size, np.uint64(0), penalties[g], stiffness[g], work)
        for place in range(size):
            move = work[2, place] - work[0, place]
            if move != 0:
                j = members[first + place]
                values, rows = column(columns, j)
                z[j] = work[2, place]
                for k in range(len(values)):
                    i = row_of(rows, k)
                    image[i] += move * weights[i] * values[k]
