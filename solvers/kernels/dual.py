"""Dual coordinate ascent on Σ φ(aᵢᵀu) + ½‖u‖², which keeps u = −Aᵀy as the slopes y change."""

import math
from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.solvers.kernels.columns import column, row_of
from optrun.solvers.kernels.prefetching import AHEAD, prefetch, prefetch_column

_NEWTON_STEPS = 40
_SETTLED = 0.1  # of the violation in the last pass over all the samples, at which all come back
_MOST_EPOCHS_AWAY = 10

# The entries of `state`.
ACTIVE, MARGIN, GOAL, VISITS = range(4)


@kernel
def _logistic_slope(z: float, b: float, y: float, square: float) -> float:
    """The φ′(s) at the root of s = z − square·(φ′(s) − y), by Newton's method on the margin within its bracket."""
    margin, centre = b * z, b * z + square * b * y
    low, high = centre, centre + square
    for _ in range(_NEWTON_STEPS):
        share = 1 / (1 + math.exp(min(margin, 700.0)))
        excess = margin - centre - square * share
        step = excess / (1 + square * share * (1 - share))
        if abs(step) <= 1e-4 * abs(margin - b * z) + 1e-15:
            break
        low, high = (margin, high) if excess < 0 else (low, margin)
        margin = margin - step if low < margin - step < high else (low + high) / 2
    return -b * share


@kernel
def _shuffle(order: Array, count: int, seed: Array) -> None:
    """Fisher and Yates, with Knuth's linear congruential generator."""
    for i in range(count - 1, 0, -1):
        seed[0] = seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        j = ((seed[0] >> np.uint64(32)) * np.uint64(i + 1)) >> np.uint64(32)
        order[i], order[j] = order[j], order[i]


@kernel
def _sweep(rows: Any, samples: Array, is_logistic: bool, order: Array, margin: float, y: Array, u: Array) -> Any:
    """Visit these samples. One that is held against a side by more than `margin` moves to the end of `order`.

    Returns how many stay, and the greatest violation of a sample's optimality.
    """
    count, place, violation = len(order), 0, 0.0
    while place < count:
        i = order[place]
        if place + 2 * AHEAD < count:
            prefetch(samples.ctypes.data + order[place + 2 * AHEAD] * samples.strides[0])
            prefetch_column(rows, order[place + AHEAD])
        b, low, high, dual_curvature, square = samples[i, 0], samples[i, 1], samples[i, 2], samples[i, 3], samples[i, 4]
        values, columns = column(rows, i)
        z = 0.0
        for k in range(len(values)):
            z += values[k] * u[row_of(columns, k)]
        if is_logistic:
            new = _logistic_slope(z, b, y[i], square)
        else:
            pull = z - b - dual_curvature * y[i]
            is_held = (y[i] == low and pull <= 0) or (y[i] == high and pull >= 0)
            if is_held and abs(pull) > margin:
                count -= 1
                order[place], order[count] = order[count], i
                continue
            violation = violation if is_held else max(violation, abs(pull))
            new = y[i] if is_held or pull == 0 else min(max(y[i] + pull / (square + dual_curvature), low), high)
        change, y[i], place = new - y[i], new, place + 1
        if change != 0:
            for k in range(len(values)):
                u[row_of(columns, k)] -= change * values[k]
    return count, violation


@kernel
def epoch(
    rows: Any,
    samples: Array,
    is_logistic: bool,
    shrinks: bool,
    order: Array,
    state: Array,
    seed: Array,
    y: Array,
    u: Array,
) -> int:
    """Sweep the active samples until there have been as many visits as there are samples. Returns the visits."""
    n, visits = len(order), 0
    while visits < n:
        active = int(state[ACTIVE])
        _shuffle(order, active, seed)
        kept, violation = _sweep(rows, samples, is_logistic, order[:active], state[MARGIN], y, u)
        visits, state[VISITS] = visits + active, state[VISITS] + active
        if active == n:
            state[GOAL], state[VISITS] = _SETTLED * violation, 0
        is_settled = violation <= state[GOAL] or state[VISITS] > _MOST_EPOCHS_AWAY * n
        state[ACTIVE] = n if is_settled else kept
        state[MARGIN] = violation if shrinks else math.inf
    return visits
