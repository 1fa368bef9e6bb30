"""These kernels form Gram matrices, and run coordinate descent on a quadratic function plus a weighted ℓ₁ norm."""

import numpy as np

from optrun.problems.core import Array, PackedColumns
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.columns import column
from optrun.solvers.kernels.coordinate import shrink


@kernel
def descend(
    H: Array,
    l1: Array,
    bounds: tuple[Array, Array] | None,
    z: Array,
    gradient: Array,
    tolerance: float,
    max_epochs: int,
    relaxation: float,
) -> tuple[float, int]:
    """Run epochs of coordinate descent, updating z and the gradient of the quadratic at z.

    Args:
        H: An array whose leading block is the Hessian of the quadratic.
        l1: The weights of the ℓ₁ norm.
        bounds: The lower and the upper bounds on z, or None.
        z: The current point.
        gradient: The gradient of the quadratic at z.
        tolerance: The run ends once an epoch's squared move, Σⱼ Hⱼⱼ·(change of zⱼ)²/relaxation, is at most this.
        max_epochs: The largest number of epochs.
        relaxation: A factor from 1 to 2 that lengthens each step, which is faster if H is ill-conditioned.

    Returns:
        The squared move of the last epoch, and the number of epochs.
    """
    size, squared_move, epochs = len(z), 0.0, 0
    diagonal, step = np.empty(size), np.empty(1, H.dtype)
    for j in range(size):
        diagonal[j] = H[j, j] / relaxation
    gradient_change = np.zeros(size, H.dtype)  # in the precision of H, so that the inner loop needs no conversion
    while epochs < max_epochs:
        epochs, squared_move = epochs + 1, 0.0
        for j in range(size):
            if diagonal[j] <= 0:
                continue
            new = shrink(diagonal[j] * z[j] - gradient[j] - gradient_change[j], l1[j]) / diagonal[j]
            if bounds is not None:
                new = min(max(new, bounds[0][j]), bounds[1][j])
            if new != z[j]:
                squared_move += diagonal[j] * (new - z[j]) ** 2
                step[0], z[j] = new - z[j], new
                factor = step[0]
                for k in range(size):
                    gradient_change[k] += factor * H[j, k]
        if squared_move <= tolerance:
            break
    for j in range(size):
        gradient[j] += gradient_change[j]
    return squared_move, epochs


@kernel
def gather(columns: Array, members: Array, rows: Array, scales: Array, out: Array) -> None:
    """Set out[j, k] = scales[k]·A[rows[k], members[j]], where `columns` is the dense Aᵀ. `rows` must be sorted."""
    are_consecutive = rows[-1] - rows[0] < len(rows)
    for index in range(len(members)):
        source, target = columns[members[index], rows[0] :], out[index]
        if are_consecutive:  # this loop is vectorised
            for k in range(len(rows)):
                target[k] = scales[k] * source[k]
        else:
            for k in range(len(rows)):
                target[k] = scales[k] * source[np.uint64(rows[k] - rows[0])]


@kernel
def sparse_rows(columns: PackedColumns, members: Array, n: int) -> tuple[Array, Array, Array]:
    """Return the submatrix A[:, members] of a sparse matrix A with n rows, as its three CSR arrays."""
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
            index = cursor[rows[k]]
            entries[index], positions[index] = values[k], position
            cursor[rows[k]] = index + np.uint64(1)
    return entries, positions, starts[:-1]


@kernel
def sparse_gram(rows: tuple[Array, Array, Array], weights: Array, first: int, size: int) -> Array:
    """Return the rows from `first` onwards of Aᵀ diag(weights) A, for a matrix A in CSR form with `size` columns."""
    entries, positions, starts = rows
    H = np.zeros((size - first, size))
    flat, one, width, top = H.ravel(), np.uint64(1), np.uint64(size), np.uint64(first)
    for i in range(len(weights)):
        if weights[i] != 0:
            for a in range(starts[i], starts[i + 1]):
                if positions[a] >= top:
                    row, factor = (positions[a] - top) * width, weights[i] * entries[a]
                    for b in range(starts[i], a + one):
                        flat[row + positions[b]] += factor * entries[b]
    for j in range(size - first):
        for k in range(j):
            H[k, first + j] = H[j, first + k]
    return H


@kernel
def add_sparse_gram(rows: PackedColumns, weights: Array, H: Array) -> None:
    """Add Aᵀ diag(weights) A to the upper triangle of H, where the sparse matrix A is given by its rows."""
    for i in np.flatnonzero(weights):
        entries, positions = column(rows, i)
        for a in range(len(entries)):
            row, factor = H[positions[a]], weights[i] * entries[a]
            for b in range(a, len(entries)):
                row[positions[b]] += factor * entries[b]
