"""These kernels run block coordinate descent on a quadratic function plus Σ_g weights_g·‖z_g‖₂.

Group g is z[starts[g] : starts[g + 1]]. The array H holds either the whole Hessian or only its diagonal blocks. In both
cases the block of a group is in that group's rows of H, and starts at column starts[g] or at column 0, respectively.

In `diagonal_blocks` and `gram_epoch`, the Hessian is Aᵀdiag(weights)A + diag(shift), and is never formed whole.
So `weights` instead holds the curvature of each sample's loss, and group g
consists of the coordinates members[starts[g] : starts[g + 1]].
"""

import numpy as np

from optrun.problems.core import Array, PackedColumns
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.columns import column, row_of

_STEPS_PER_GROUP = 4  # these steps cost little compared with updating the gradient of all other groups


@kernel
def lipschitz_constants(H: Array, starts: Array, lefts: Array) -> Array:
    """Return Gershgorin's bound on the largest eigenvalue of each group's block, which starts at column lefts[g]."""
    bounds = np.zeros(len(starts) - 1)
    for g in range(len(bounds)):
        for j in range(starts[g], starts[g + 1]):
            row = 0.0
            for k in range(starts[g + 1] - starts[g]):
                row += abs(H[j, lefts[g] + k])
            bounds[g] = max(bounds[g], row)
    return bounds


@kernel
def _minimise_group(
    H: Array, first: np.uint64, size: np.uint64, left: np.uint64, weight: float, lipschitz: float, work: Array
) -> None:
    """Take a few proximal gradient steps on one group, whose block starts at H[first, left].

    Rows 0 and 1 of `work` hold the group's entries and their gradient. Row 2 receives the result, and row 3 is scratch.
    """
    for j in range(size):
        work[2, j] = work[0, j]
    for inner in range(_STEPS_PER_GROUP):
        squares = 0.0
        for j in range(size):
            derivative = work[1, j]
            if inner > 0:
                for k in range(size):
                    derivative += H[first + j, left + k] * (work[2, k] - work[0, k])
            work[3, j] = work[2, j] - derivative / lipschitz
            squares += work[3, j] ** 2
        factor = max(1 - weight / lipschitz / max(np.sqrt(squares), 1e-300), 0.0)
        for j in range(size):
            work[2, j] = factor * work[3, j]
        if factor == 0:
            break


@kernel
def descend(
    H: Array, weights: Array, starts: Array, z: Array, gradient: Array, tolerance: float, max_epochs: int
) -> tuple[float, int]:
    """Run epochs with the whole Hessian H, updating z and the gradient of the quadratic at z.

    The run ends after `max_epochs`, or once an epoch's squared move, Σ_g L_g‖change of z_g‖², is at most `tolerance`.
    L_g is the group's bound from `lipschitz_constants`. The result is the last squared move and the number of epochs.
    """
    squared_move, epochs, lipschitz = 0.0, 0, lipschitz_constants(H, starts, starts)
    gradient_change, step, work = np.zeros(len(z), H.dtype), np.empty(1, H.dtype), np.empty((4, len(z)))
    while epochs < max_epochs:
        epochs, squared_move = epochs + 1, 0.0
        for g in range(len(weights)):
            if lipschitz[g] <= 0:
                continue
            first, size = np.uint64(starts[g]), np.uint64(starts[g + 1] - starts[g])
            for j in range(size):
                work[0, j], work[1, j] = z[first + j], gradient[first + j] + gradient_change[first + j]
            _minimise_group(H, first, size, first, weights[g], lipschitz[g], work)
            for j in range(size):
                move = work[2, j] - work[0, j]
                if move != 0:
                    squared_move += lipschitz[g] * move**2
                    step[0], z[first + j] = move, work[2, j]
                    factor = step[0]  # storing it in `step` has converted it to the precision of H
                    for k in range(len(z)):
                        gradient_change[k] += factor * H[first + j, k]
        if squared_move <= tolerance:
            break
    for k in range(len(z)):
        gradient[k] += gradient_change[k]
    return squared_move, epochs


@kernel
def diagonal_blocks(
    columns: PackedColumns, weights: Array, shift: Array, members: Array, starts: Array, H: Array
) -> None:
    """Write each group's block of Aᵀ diag(weights) A + diag(shift) to its rows of H, from column 0."""
    weighted = np.zeros(len(weights))
    for g in range(len(starts) - 1):
        first = starts[g]
        for j in range(first, starts[g + 1]):
            values, rows = column(columns, members[j])
            for i in range(len(values)):
                weighted[row_of(rows, i)] = weights[row_of(rows, i)] * values[i]
            for k in range(first, j + 1):
                others, other_rows = column(columns, members[k])
                total = shift[members[j]] if k == j else 0.0
                for i in range(len(others)):
                    total += others[i] * weighted[row_of(other_rows, i)]
                H[j, k - first] = H[k, j - first] = total
            for i in range(len(values)):
                weighted[row_of(rows, i)] = 0.0


@kernel
def gram_epoch(
    model: tuple[PackedColumns, Array, Array, Array, Array],
    H: Array,
    lipschitz: Array,
    penalties: Array,
    members: Array,
    starts: Array,
    z: Array,
    weighted_scores: Array,
) -> None:
    """Run one epoch on gradientᵀd + ½dᵀ(Aᵀ diag(weights) A + diag(shift))d + Σ_g penalties_g·‖z_g‖₂, where d = z − x.

    `model` is the `ColumnModel` (columns of A, weights, shift, gradient, x), and H holds the diagonal blocks of its
    Hessian. The point z and `weighted_scores` = diag(weights)·Ad are updated in place.
    """
    columns, weights, shift, gradient, x = model
    work = np.empty((4, H.shape[1]))
    for g in range(len(penalties)):
        if lipschitz[g] <= 0:
            continue
        first, size = np.uint64(starts[g]), np.uint64(starts[g + 1] - starts[g])
        for offset in range(size):
            j = members[first + offset]
            values, rows = column(columns, j)
            derivative = 0.0
            for k in range(len(values)):
                derivative += values[k] * weighted_scores[row_of(rows, k)]
            work[0, offset], work[1, offset] = z[j], derivative + (gradient[j] + shift[j] * (z[j] - x[j]))
        _minimise_group(H, first, size, np.uint64(0), penalties[g], lipschitz[g], work)
        for offset in range(size):
            move = work[2, offset] - work[0, offset]
            if move != 0:
                j = members[first + offset]
                values, rows = column(columns, j)
                z[j] = work[2, offset]
                for k in range(len(values)):
                    i = row_of(rows, k)
                    weighted_scores[i] += move * weights[i] * values[k]
