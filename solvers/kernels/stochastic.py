"""These kernels take proximal steps of SGD, SVRG and SAGA at a cost proportional to the non-zeros of the sampled rows.

`first_order/sample_steps.py` defines the steps. A step with the estimated gradient d sets each coordinate to

    x⁺ = clip(SCALE·shrink(KEEP·x − t·d, THRESHOLD), LOWER, UPPER),

where `shrink` is soft-thresholding. KEEP = 1 − t·ridge applies the ridge term of the loss, which d leaves out.
THRESHOLD = t·l1 and SCALE = 1/(1 + t·l2) apply the prox of the regulariser l1·|x| + ½·l2·x² on [LOWER, UPPER].

If a sampled row is zero in some coordinate, d is there just the mean of the stored gradients, which does not change
until a row uses that coordinate. Its steps are therefore postponed, and later applied together in closed form.
"""

import math

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.coordinate import shrink
from optrun.solvers.kernels.prefetching import AHEAD, prefetch

# A row of the table of coordinates holds x, the mean stored gradient, the number of steps applied, and the index of the
# coordinate's row in the table of step constants.
X, MEAN, DONE, CONSTANTS = range(4)
THRESHOLD, KEEP, SCALE, LOWER, UPPER = range(5)  # the columns of the table of step constants

# These are the codes of the losses. A residual is clipped for Huber's loss, and not for least squares.
LOGISTIC, CLIPPED_RESIDUAL, SQUARED_HINGE, POISSON, PIECEWISE_LINEAR = range(5)

_MAX_EXPONENT = 700.0  # exp overflows just above this
_CACHED_COORDINATES = 8000  # a table of this many rows stays in the processor's cache


@kernel
def _derivative_of(kind: int, z: float, b: float, low: float, high: float) -> float:
    """Return the derivative in z = aᵢᵀx of the loss with the code `kind`, for the target b.

    `low` and `high` are the limits of a clipped residual, or the two slopes of a piecewise linear loss.
    """
    if kind == LOGISTIC:
        return -b / (1 + math.exp(min(b * z, _MAX_EXPONENT)))
    if kind == CLIPPED_RESIDUAL:
        return min(max(z - b, low), high)
    if kind == SQUARED_HINGE:
        return -2 * b * max(1 - b * z, 0.0)
    if kind == POISSON:
        return math.exp(z) - b
    if z == b:
        return 0.0
    return high if z > b else low


@kernel
def _sum_of_powers(q: float, m: int) -> float:
    """Return 1 + q + … + qᵐ⁻¹."""
    return float(m) if q == 1 else math.expm1(m * math.log(q)) / (q - 1)


@kernel
def _after_steps(x: float, m: int, drift: float, threshold: float, keep: float, scale: float) -> float:
    """Return a coordinate x after m steps, without bounds, in each of which t·d equals `drift`.

    On either side of zero a step is an affine map, so the steps until x reaches zero have a closed form.
    """
    q = keep * scale
    while m > 0:
        x, m = scale * shrink(keep * x - drift, threshold), m - 1
        if m == 0 or (x == 0 and abs(drift) <= threshold):
            break
        if x == 0:
            continue
        first_decrease = (1 - q) * x + scale * (drift + math.copysign(threshold, x))
        end = x - first_decrease * _sum_of_powers(q, m)
        if threshold == 0 or end * x > 0:
            return end
        if abs(drift) <= threshold:
            return 0.0
        safe, beyond = 0, m  # x crosses zero, so bisection finds the last step before that
        while beyond - safe > 1:
            middle = (safe + beyond) // 2
            is_safe = (x - first_decrease * _sum_of_powers(q, middle)) * x > 0
            safe, beyond = (middle, beyond) if is_safe else (safe, middle)
        x, m = x - first_decrease * _sum_of_powers(q, safe), m - safe
    return x


@kernel
def _catch_up(
    table: Array,
    constants: Array,
    columns: Array,
    start: int,
    stop: int,
    k: int,
    t: float,
    contraction: float,
    sums: Array,
) -> None:
    """Apply the postponed steps before step k to the coordinates columns[start:stop].

    `contraction` is KEEP·SCALE of the first coordinate, which most coordinates have in common, and sums[m] is
    `_sum_of_powers(contraction, m)`.
    """
    if (
        len(constants) == 1
        and constants[0, THRESHOLD] == 0
        and constants[0, LOWER] == -np.inf
        and constants[0, UPPER] == np.inf
    ):
        drift_per_mean = constants[0, SCALE] * t
        for entry in range(start, stop):  # a smooth problem needs none of the tests below
            j = columns[entry]
            total = sums[np.uint32(np.int32(k - table[j, DONE]))]
            table[j, X] -= ((1 - contraction) * table[j, X] + drift_per_mean * table[j, MEAN]) * total
            table[j, DONE] = k
        return
    for entry in range(start, stop):
        j = columns[entry]
        x, n_postponed, drift = table[j, X], np.uint32(np.int32(k - table[j, DONE])), t * table[j, MEAN]
        row = np.uint32(np.int32(table[j, CONSTANTS]))
        threshold, keep, scale = constants[row, THRESHOLD], constants[row, KEEP], constants[row, SCALE]
        end = x - ((1 - contraction) * x + scale * (drift + math.copysign(threshold, x))) * sums[n_postponed]
        keeps_sign = (end * x > 0) | (threshold == 0) | (n_postponed == 0)
        if (keep * scale == contraction) & (contraction > 0) & (keeps_sign | (abs(drift) <= threshold)):
            x = end if keeps_sign else 0.0
        else:
            x = _after_steps(x, int(k - table[j, DONE]), drift, threshold, keep, scale)
        table[j, X], table[j, DONE] = min(max(x, constants[row, LOWER]), constants[row, UPPER]), k


@kernel
def take_steps(
    matrix: tuple[Array, Array, Array],
    loss: tuple[int, float, Array],
    state: tuple[Array, Array, Array, Array],
    rows: Array,
    batch: int,
    t: float,
    store: bool,
    is_lazy: bool,
) -> None:
    """Cut the sample indices `rows` into batches, and take a step of size t on each.

    Args:
        matrix: The three CSR arrays of the data matrix.
        loss: The code of the loss, a factor for its derivative, and a table with the row (b, low, high) for each
            sample.
        state: The table of coordinates, the table of step constants, the stored derivative of each sample, and the sum
            of the iterates. That sum is not updated if it is empty.
        rows: The indices of the samples.
        batch: The number of samples in a step.
        t: The step size.
        store: Whether each new derivative replaces the stored one, as in SAGA.
        is_lazy: Whether steps may be postponed.
    """
    (starts, columns, values), (kind, factor, samples), (table, constants, stored, total) = matrix, loss, state
    steps, derivatives, moves = (
        (len(rows) + batch - 1) // batch,
        np.empty(batch),
        np.zeros(len(table) if batch > 1 else 0),
    )
    everything, sums = np.arange(len(table)).astype(np.uint32), np.zeros(steps + 1)
    contraction = constants[int(table[0, CONSTANTS]), KEEP] * constants[int(table[0, CONSTANTS]), SCALE]
    at_starts, at_columns, at_values = (
        np.intp(starts.ctypes.data),
        np.intp(columns.ctypes.data),
        np.intp(values.ctypes.data),
    )
    at_table, at_samples, at_stored = (
        np.intp(table.ctypes.data),
        np.intp(samples.ctypes.data),
        np.intp(stored.ctypes.data),
    )
    for m in range(steps):
        sums[m + 1] = 1 + contraction * sums[m]
    for k in range(steps):
        first, size = k * batch, min(batch, len(rows) - k * batch)
        for r in range(size):
            i, z = rows[first + r], 0.0
            if first + r + 2 * AHEAD < len(rows):  # prefetch for later samples; the factors are sizes in bytes
                near, far = rows[first + r + AHEAD], rows[first + r + 2 * AHEAD]
                for address in (at_starts + 8 * far, at_samples + 24 * far, at_stored + 8 * far):
                    prefetch(address)
                for entry in range(np.intp(starts[near]), np.intp(starts[near + 1]) + 7, 8):
                    prefetch(at_values + 8 * entry)
                    prefetch(at_columns + 4 * entry)
                if len(table) > _CACHED_COORDINATES:
                    for later in range(starts[rows[first + r + 1]], starts[rows[first + r + 1] + 1]):
                        prefetch(at_table + 32 * np.intp(columns[later]))
            _catch_up(table, constants, columns, starts[i], starts[i + 1], k, t, contraction, sums)
            for entry in range(starts[i], starts[i + 1]):
                z += values[entry] * table[columns[entry], X]
            derivatives[r] = factor * _derivative_of(kind, z, samples[i, 0], samples[i, 1], samples[i, 2])
            if batch > 1:
                for entry in range(starts[i], starts[i + 1]):
                    moves[columns[entry]] += (derivatives[r] - stored[i]) * values[entry] / size
        for r in range(size):
            i = rows[first + r]
            change = derivatives[r] - stored[i]
            mean_change = change / len(stored) if store else 0.0
            for entry in range(starts[i], starts[i + 1]):
                j, move = columns[entry], change * values[entry]
                if batch > 1:
                    move, moves[j] = moves[j], 0.0
                if table[j, DONE] == k:
                    row = np.uint32(np.int32(table[j, CONSTANTS]))
                    x = shrink(
                        constants[row, KEEP] * table[j, X] - t * (move + table[j, MEAN]), constants[row, THRESHOLD]
                    )
                    table[j, X] = min(max(constants[row, SCALE] * x, constants[row, LOWER]), constants[row, UPPER])
                    table[j, DONE] = k + 1
                table[j, MEAN] += mean_change * values[entry]
            if store:
                stored[i] = derivatives[r]
        if not is_lazy or k == steps - 1:
            _catch_up(table, constants, everything, np.uint64(0), np.uint64(len(table)), k + 1, t, contraction, sums)
            for j in range(len(total)):
                total[j] += table[j, X]
