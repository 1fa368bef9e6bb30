"""Compute the prox of one-dimensional total variation exactly, in linear time.

The method is from Johnson, "A dynamic programming algorithm for the fused lasso and L0-segmentation" (2013).
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel


@kernel
def denoise(v: Array, weight: float) -> Array:
    """Return the minimiser of ½‖z − v‖² + weight·Σᵢ |zᵢ₊₁ − zᵢ|.

    Let Cᵢ(s) be the least cost of z₀, …, zᵢ given that zᵢ = s. Its derivative is increasing and piecewise linear. It is
    stored as a double-ended queue of breakpoints, each with the change of the line's slope and offset at that point.
    Going from i to i + 1 clips the derivative to ±weight, which happens at the points lows[i] and highs[i]. A backward
    pass then finds zᵢ by clipping zᵢ₊₁ to those two points.
    """
    n = len(v)
    breakpoints, slopes, offsets = np.empty(2 * n), np.empty(2 * n), np.empty(2 * n)
    lows, highs = np.empty(n), np.empty(n)
    first, last, previous_weight = n, n - 1, 0.0
    for i in range(n):
        level = weight if i < n - 1 else 0.0  # the last entry of z is the point at which the derivative is zero
        slope, offset = 1.0, -previous_weight - v[i]
        while first <= last and slope * breakpoints[first] + offset < -level:
            slope, offset, first = slope + slopes[first], offset + offsets[first], first + 1
        lows[i] = (-level - offset) / slope
        if i == n - 1:
            break
        low_slope, low_offset = slope, offset
        slope, offset = 1.0, previous_weight - v[i]
        while first <= last and slope * breakpoints[last] + offset > level:
            slope, offset, last = slope - slopes[last], offset - offsets[last], last - 1
        highs[i] = (level - offset) / slope
        first, last, previous_weight = first - 1, last + 1, weight
        breakpoints[first], slopes[first], offsets[first] = lows[i], low_slope, low_offset + level
        breakpoints[last], slopes[last], offsets[last] = highs[i], -slope, level - offset
    z = np.empty(n)
    z[-1] = lows[-1]
    for i in range(n - 2, -1, -1):
        z[i] = min(max(z[i + 1], lows[i]), highs[i])
    return z
