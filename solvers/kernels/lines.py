"""Anisotropic denoising by exact solves along the rows and the columns in turn, with momentum on the columns' dual.

Chambolle and Pock, "A remark on accelerated block coordinate descent for computing the proximity operators of a sum
of convex functions" (2015).
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.team import band, momentum, next_task
from optrun.problems.kernels.threads import LINE, Team

PLACE_BITS = 14  # so a line may have 2¹⁴ pixels
_PLACE, _SIZE = 2**PLACE_BITS - 1, 2**63 - 2**PLACE_BITS


@kernel
def _pull_taut(v: Array, rho: float, q: Array, sums: Array, ramp: Array, knots: Array) -> None:
    """The dual q of the prox of ρΣ|zᵢ₊₁ − zᵢ| at v: the shortest string within ρ of v's running sums, less those.

    Between two knots of the string, the point farthest from their chord is a knot too, unless it is within ρ.
    The search for it vectorises, so on long flat stretches this is several times as fast as a single pass.
    """
    one, total = np.uint64(1), 0.0
    for k in range(len(v)):
        total += v[k] - v[0]
        sums[k + 1] = total
    left, height, depth, knots[0], q[-1] = np.uint64(0), 0.0, 0, len(v), 0.0
    while depth >= 0:
        right = knots[depth]
        end = sums[right] + q[right - one]
        slope, farthest = (end - height) / (right - left), 0
        offset = height - slope * left
        for k in range(left + one, right):
            q[k - one] = gap = offset + slope * ramp[k] - sums[k]
            # Sizes compare as their bits do, and the last bits carry the place.
            farthest = max(farthest, np.float64(gap).view(np.int64) & _SIZE | np.int64(k))
        place = np.uint64(farthest & _PLACE)
        if place and abs(q[place - one]) > rho:
            depth += 1
            knots[depth], q[place - one] = place, np.copysign(rho, q[place - one])
        else:
            left, height, depth = right, end, depth - 1


@kernel
def sweeps(
    team: Team,
    Y: Array,
    rho: float,
    q: Array,
    down: Array,
    ahead: Array,
    passed: Array,
    ages: Array,
    overshoots: Array,
) -> None:
    """One sweep for each row of `overshoots`. `down` is q[0] transposed, and `ahead` is its extrapolation.

    Between sweeps, `passed` is the columns' share of Dᵀq at `ahead`; within one, it is Y less the rows' share.
    """
    (height, width), (count, bands), longest = Y.shape, overshoots.shape, max(Y.shape) + 1
    sums, ramp, knots = np.zeros(longest), np.empty(longest), np.empty(longest, np.uint64)
    for k in range(longest):
        ramp[k] = k
    row, new, strip = np.empty(width), np.zeros(height + 1), np.empty((LINE, height + LINE))
    phase, number = next_task(team, 2 * count, bands)
    while phase >= 0:
        if phase % 2 == 0:
            for i in band(height, number, bands):
                y, line, right = Y[i], passed[i], q[1, i]
                for j in range(width):
                    row[j] = y[j] - line[j]
                _pull_taut(row, rho, right, sums, ramp, knots)
                line[0] = y[0] + right[0]
                for j in range(width - 1):
                    line[j + 1] = y[j + 1] + right[j + 1] - right[j]
        else:
            beta, overshoot, columns = momentum(ages, overshoots, phase // 2), 0.0, band(width, number, bands)
            for first in range(columns.start, columns.stop, LINE):
                taken, at = min(LINE, width - first), np.uint64(first)
                for i in range(height):
                    for c in range(taken):
                        strip[c, i] = passed[i, at + np.uint64(c)]
                for c in range(taken):
                    line, old, front = strip[c, :height], down[first + c], ahead[first + c]
                    _pull_taut(line, rho, new[1:], sums, ramp, knots)
                    overshoot += (front[0] - new[1]) * (new[1] - old[0])
                    for i in range(height - 1):
                        rise = new[i + 2] - new[i + 1]
                        overshoot += (front[i + 1] - front[i] - rise) * (rise - old[i + 1] + old[i])
                    for i in range(height):
                        value = new[i + 1]
                        old[i], front[i] = value, value + beta * (value - old[i])
                    line[0] = -front[0]
                    for i in range(height - 1):
                        line[i + 1] = front[i] - front[i + 1]
                _write_columns(passed, at, strip[:taken])
                if phase == 2 * count - 1:
                    _write_columns(q[0], at, down[first : first + taken])
            overshoots[phase // 2, number] = overshoot
        phase, number = next_task(team, 2 * count, bands)


@kernel
def _write_columns(image: Array, first: int, strip: Array) -> None:
    for i in range(len(image)):
        for c in range(len(strip)):
            image[i, first + np.uint64(c)] = strip[c, i]
