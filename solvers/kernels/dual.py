"""These kernels run dual coordinate ascent on Σᵢ φ(aᵢᵀu, bᵢ) + ½‖u‖².

Each step maximises the dual objective in one variable yᵢ, and keeps u = −Aᵀy. The loss is either logistic, or has the
conjugate φ*(y) = by + ½·dual_curvature·y² on low ≤ y ≤ high. Row i of `samples` is (bᵢ, low, high, dual_curvature,
‖aᵢ‖²). `rows` holds the rows aᵢ of A, packed as the columns of Aᵀ.

*Shrinking* leaves out samples whose yᵢ is at a bound, with a derivative that points out of the feasible interval by
more than a threshold. The others are *active*, and come first in `order`. The *violation* of the KKT conditions is the
largest entry of the dual objective's projected gradient, in absolute value, during one pass over the active samples.
For the logistic loss no sample is left out, and the violation is reported as zero.
"""

import math

import numpy as np

from optrun.problems.core import Array, PackedColumns
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.columns import column, row_of
from optrun.solvers.kernels.prefetching import AHEAD, prefetch, prefetch_column

_MAX_NEWTON_STEPS = 40
_NEWTON_TOLERANCE = 1e-4  # relative to the change of the margin
_MAX_EXPONENT = 700.0  # exp overflows just above this
# All samples become active again when the violation is at most _VIOLATION_REDUCTION times that of the last sweep over
# all samples, or after _MAX_SHRUNK_EPOCHS epochs.
_VIOLATION_REDUCTION, _MAX_SHRUNK_EPOCHS = 0.1, 10

# The array `state` holds the number of active samples, the threshold for shrinking, the violation at which all samples
# become active again, and the number of steps since they last did.
ACTIVE, THRESHOLD, GOAL, STEPS = range(4)


@kernel
def _logistic_update(z: float, b: float, y: float, squared_norm: float) -> float:
    """Return the new yᵢ for the logistic loss, which is φ′(s) at the root s of s = z − squared_norm·(φ′(s) − y).

    Here z = aᵢᵀu and y is the old yᵢ. The root is found by Newton's method on the margin b·s, safeguarded by bisection.
    """
    margin, centre = b * z, b * z + squared_norm * b * y
    low, high = centre, centre + squared_norm  # the root lies between these, because 0 < probability < 1
    for _ in range(_MAX_NEWTON_STEPS):
        probability = 1 / (1 + math.exp(min(margin, _MAX_EXPONENT)))
        residual = margin - centre - squared_norm * probability
        step = residual / (1 + squared_norm * probability * (1 - probability))
        if abs(step) <= _NEWTON_TOLERANCE * abs(margin - b * z) + 1e-15:
            break
        low, high = (margin, high) if residual < 0 else (low, margin)
        margin = margin - step if low < margin - step < high else (low + high) / 2
    return -b * probability


@kernel
def _shuffle(order: Array, count: int, seed: Array) -> None:
    """Shuffle the first `count` entries in place (Fisher–Yates), with Knuth's linear congruential generator."""
    for i in range(count - 1, 0, -1):
        seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        j = ((seed[0] >> np.uint64(32)) * np.uint64(i + 1)) >> np.uint64(32)
        order[i], order[j] = order[j], order[i]


@kernel
def _sweep(
    rows: PackedColumns, samples: Array, is_logistic: bool, order: Array, threshold: float, y: Array, u: Array
) -> tuple[int, float]:
    """Take one step for each sample in `order`.

    A sample whose derivative presses it against a bound by more than `threshold` is moved to the end of `order`.

    Returns:
        The number of samples that stay active, and the largest violation of the KKT conditions.
    """
    count, position, violation = len(order), 0, 0.0
    while position < count:
        i = order[position]
        if position + 2 * AHEAD < count:
            prefetch(samples.ctypes.data + order[position + 2 * AHEAD] * samples.strides[0])
            prefetch_column(rows, order[position + AHEAD])
        b, low, high, dual_curvature, squared_norm = (
            samples[i, 0],
            samples[i, 1],
            samples[i, 2],
            samples[i, 3],
            samples[i, 4],
        )
        values, columns = column(rows, i)
        z = 0.0
        for k in range(len(values)):
            z += values[k] * u[row_of(columns, k)]
        if is_logistic:
            new = _logistic_update(z, b, y[i], squared_norm)
        else:
            derivative = z - b - dual_curvature * y[i]
            is_at_bound = (y[i] == low and derivative <= 0) or (y[i] == high and derivative >= 0)
            if is_at_bound and abs(derivative) > threshold:
                count -= 1
                order[position], order[count] = order[count], i
                continue
            violation = violation if is_at_bound else max(violation, abs(derivative))
            new = (
                y[i]
                if is_at_bound or derivative == 0
                else min(max(y[i] + derivative / (squared_norm + dual_curvature), low), high)
            )
        change, y[i], position = new - y[i], new, position + 1
        if change != 0:
            for k in range(len(values)):
                u[row_of(columns, k)] -= change * values[k]
    return count, violation


@kernel
def epoch(
    rows: PackedColumns,
    samples: Array,
    is_logistic: bool,
    shrinks: bool,
    order: Array,
    state: Array,
    seed: Array,
    y: Array,
    u: Array,
) -> int:
    """Sweep the active samples until the number of steps reaches the number of samples, and return the steps taken."""
    n, n_steps = len(order), 0
    while n_steps < n:
        active = int(state[ACTIVE])
        _shuffle(order, active, seed)
        kept, violation = _sweep(rows, samples, is_logistic, order[:active], state[THRESHOLD], y, u)
        n_steps, state[STEPS] = n_steps + active, state[STEPS] + active
        if active == n:
            state[GOAL], state[STEPS] = _VIOLATION_REDUCTION * violation, 0
        all_return = violation <= state[GOAL] or state[STEPS] > _MAX_SHRUNK_EPOCHS * n
        state[ACTIVE] = n if all_return else kept
        state[THRESHOLD] = violation if shrinks else math.inf
    return n_steps
