"""These kernels minimise ½‖x − Y‖² + ρ‖Dx‖₁, where D takes the differences of neighbouring pixels of an image x.

They work on the dual variable q, whose layout `problems/kernels/grid.py` describes. A sweep solves exactly for the
horizontal part q[1], one row at a time, and then for the vertical part q[0], one column at a time. The vertical part
gets FISTA's momentum. See Chambolle and Pock, "A remark on accelerated block coordinate descent for computing the
proximity operators of a sum of convex functions" (2015).
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.team import band, momentum, next_task
from optrun.problems.kernels.threads import LINE, Team

# To find a maximum and its index in one vectorised loop, the index is stored in the lowest bits of the float.
MAX_LENGTH = 2**14  # of a row or a column
_INDEX_BITS, _MAGNITUDE_BITS = MAX_LENGTH - 1, 2**63 - MAX_LENGTH


@kernel
def _taut_string(v: Array, rho: float, q: Array, sums: Array, indices: Array, corners: Array) -> None:
    """Write to q the dual solution of min ½‖z − v‖² + ρ Σᵢ |zᵢ₊₁ − zᵢ|, by the taut string method.

    The taut string is the shortest curve that stays within ρ of the cumulative sums of v, and q is the string minus
    those sums. It is found by recursive splitting. Between two known corners of the string, the point farthest from
    their chord is a corner too, unless it is within ρ. That search is vectorised, so on long flat segments this is
    several times faster than a single pass. `sums` and the stack `corners` are scratch space, and indices[k] is k.
    """
    one, total = np.uint64(1), 0.0
    for k in range(len(v)):
        total += v[k] - v[0]
        sums[k + 1] = total
    left, height, depth, corners[0], q[-1] = np.uint64(0), 0.0, 0, len(v), 0.0
    while depth >= 0:
        right = corners[depth]
        end = sums[right] + q[right - one]
        slope, farthest = (end - height) / (right - left), np.int64(0)
        offset = height - slope * left
        for k in range(left + one, right):
            q[k - one] = gap = offset + slope * indices[k] - sums[k]
            # Non-negative floats are ordered like their bit patterns.
            farthest = max(farthest, np.int64(np.float64(gap).view(np.int64) & _MAGNITUDE_BITS | np.int64(k)))
        index = np.uint64(farthest & _INDEX_BITS)
        if index > 0 and abs(q[index - one]) > rho:
            depth += 1
            corners[depth], q[index - one] = index, np.copysign(rho, q[index - one])
        else:
            left, height, depth = right, end, depth - 1


@kernel
def sweeps(
    team: Team,
    Y: Array,
    rho: float,
    q: Array,
    vertical: Array,
    extrapolated: Array,
    buffer: Array,
    ages: Array,
    restart_terms: Array,
) -> None:
    """Take one sweep for each row of `restart_terms`.

    The threads of `team` share the work. `ages` holds, for each sweep, the number of sweeps since the momentum
    restarted, and `restart_terms` receives each task's part of the restart test. See `problems/kernels/team.py`.

    `vertical` is q[0] transposed, and `extrapolated` is its extrapolation. `buffer` passes data between the two phases
    of a sweep. Before the row phase it holds Dᵀq for the extrapolated vertical part alone. After it, it holds Y − Dᵀq
    for the horizontal part alone. q[0] itself is written only in the last sweep.
    """
    (height, width), (n_sweeps, n_tasks), longest = Y.shape, restart_terms.shape, max(Y.shape) + 1
    sums, indices, corners = np.zeros(longest), np.empty(longest), np.empty(longest, np.uint64)
    for k in range(longest):
        indices[k] = k
    row, new, strip = np.empty(width), np.zeros(height + 1), np.empty((LINE, height + LINE))
    phase, number = next_task(team, 2 * n_sweeps, n_tasks)
    while phase >= 0:
        if phase % 2 == 0:
            for i in band(height, number, n_tasks):
                y, line, right = Y[i], buffer[i], q[1, i]
                for j in range(width):
                    row[j] = y[j] - line[j]
                _taut_string(row, rho, right, sums, indices, corners)
                line[0] = y[0] + right[0]
                for j in range(width - 1):
                    line[j + 1] = y[j + 1] + right[j + 1] - right[j]
        else:
            beta, restart_term, columns = momentum(ages, restart_terms, phase // 2), 0.0, band(width, number, n_tasks)
            # LINE columns, which fill one cache line, are copied to `strip`, so that each column is contiguous.
            for first in range(columns.start, columns.stop, LINE):
                n_columns, at = min(LINE, width - first), np.uint64(first)
                for i in range(height):
                    for c in range(n_columns):
                        strip[c, i] = buffer[i, at + np.uint64(c)]
                for c in range(n_columns):
                    line, old, extrapolated_column = strip[c, :height], vertical[first + c], extrapolated[first + c]
                    _taut_string(line, rho, new[1:], sums, indices, corners)
                    restart_term += (extrapolated_column[0] - new[1]) * (new[1] - old[0])
                    for i in range(height - 1):
                        difference = new[i + 2] - new[i + 1]
                        restart_term += (extrapolated_column[i + 1] - extrapolated_column[i] - difference) * (
                            difference - old[i + 1] + old[i]
                        )
                    for i in range(height):
                        value = new[i + 1]
                        old[i], extrapolated_column[i] = value, value + beta * (value - old[i])
                    line[0] = -extrapolated_column[0]
                    for i in range(height - 1):
                        line[i + 1] = extrapolated_column[i] - extrapolated_column[i + 1]
                _write_columns(buffer, at, strip[:n_columns])
                if phase == 2 * n_sweeps - 1:
                    _write_columns(q[0], at, vertical[first : first + n_columns])
            restart_terms[phase // 2, number] = restart_term
        phase, number = next_task(team, 2 * n_sweeps, n_tasks)


@kernel
def _write_columns(image: Array, first: int, strip: Array) -> None:
    """Copy the rows of `strip` into consecutive columns of the image, starting at column `first`."""
    for i in range(len(image)):
        for c in range(len(strip)):
            image[i, first + np.uint64(c)] = strip[c, i]
