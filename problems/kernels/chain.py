"""The exact prox of total variation along a line, in linear time.

The dynamic programme of Johnson, "A dynamic programming algorithm for the fused lasso and L0-segmentation" (2013).
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel


@kernel
def denoise(v: Array, weight: float) -> Array:
    """The minimiser of ½‖z − v‖² + weight·Σ|zᵢ₊₁ − zᵢ|.

    The derivative of the best cost of z₀…zᵢ, as a function of zᵢ, is piecewise linear and rising. It is kept
    as a double-ended queue of knots, each with the change of slope and of offset there. Passing an edge clips
    it to ±weight, and the two clipping points are all that the backward pass needs.
    """
    n = len(v)
    knots, slopes, offsets = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    lows, highs = np.empty(n), np.empty(n)
    first, last, outside = n, n - 1, 0.0
    for i in range(n):
        level = weight if i < n - 1 else 0.0  # the last point seeks the root itself
        slope, offset = 1.0, -outside - v[i]
        while first <= last and slope * knots[first] + offset < -level:
            slope, offset, first = slope + slopes[first], offset + offsets[first], first + 1
        lows[i] = (-level - offset) / slope
        if i == n - 1:
            break
        low_slope, low_offset = slope, offset
        slope, offset = 1.0, outside - v[i]
        while first <= last and slope * knots[last] + offset > level:
            slope, offset, last = slope - slopes[last], offset - offsets[last], last - 1
        highs[i] = (level - offset) / slope
        first, last, outside = first - 1, last + 1, weight
        knots[first], slopes[first], offsets[first] = lows[i], low_slope, low_offset + level
        knots[last], slopes[last], offsets[last] = highs[i], -slope, level - offset
    z = np.empty(n)
    z[-1] = lows[-1]
    for i in range(n - 2, -1, -1):
        z[i] = min(max(z[i + 1], lows[i]), highs[i])
    return z
