"""Differences on the pixel grid, and the dual iteration for the prox of total variation.

A dual q has shape (2, height, width): q[0] is on the edges that lead down and q[1] on those that lead right.
Its last row of q[0] and last column of q[1] belong to no edge and stay zero.
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.team import band, momentum, next_task
from optrun.problems.kernels.threads import Team


@kernel
def adjoint_row(q: Array, i: int, out: Array) -> None:
    """Row i of Dᵀq."""
    down, right, above = q[0, i], q[1, i], q[0, i - 1]  # row −1 is the zero row
    out[0] = above[0] - down[0] - right[0]
    rest, above, down, left, right = out[1:], above[1:], down[1:], right[:-1], right[1:]
    for j in range(len(rest)):
        rest[j] = above[j] - down[j] + left[j] - right[j]


@kernel
def difference_row(z: Array, i: int, down: Array, right: Array) -> None:
    """Row i of Dz."""
    here, below, after = z[i], z[min(i + 1, len(z) - 1)], z[i, 1:]
    for j in range(len(here)):
        down[j] = below[j] - here[j]
    for j in range(len(after)):
        right[j] = after[j] - here[j]
    right[-1] = 0.0


@kernel
def ascend_row(q: Array, z: Array, i: int, step: float, rho: float, isotropic: bool, down: Array, right: Array) -> None:
    """Row i of q + step·Dz, projected on |q| ≤ ρ."""
    difference_row(z, i, down, right)
    q_down, q_right = q[0, i], q[1, i]
    if isotropic:
        for j in range(len(down)):
            a, b = q_down[j] + step * down[j], q_right[j] + step * right[j]
            shrink = rho / max(np.sqrt(a * a + b * b), rho, 1e-300)
            down[j], right[j] = a * shrink, b * shrink
    else:
        for j in range(len(down)):
            down[j] = min(max(q_down[j] + step * down[j], -rho), rho)
        for j in range(len(right)):
            right[j] = min(max(q_right[j] + step * right[j], -rho), rho)


@kernel
def dual_steps(
    team: Team,
    v: Array,
    t: float,
    rho: float,
    isotropic: bool,
    lower: float,
    upper: float,
    q: Array,
    ahead: Array,
    z: Array,
    ages: Array,
    overshoots: Array,
) -> None:
    """Steps of restarted FISTA on q, from its extrapolation `ahead`, with z = P_box(v − tDᵀahead) as scratch."""
    new, (count, bands) = np.empty((2, v.shape[1])), overshoots.shape
    phase, number = next_task(team, 2 * count, bands)
    while phase >= 0:
        if phase % 2 == 0:
            for i in band(len(v), number, bands):
                out, row = z[i], v[i]
                adjoint_row(ahead, i, out)
                for j in range(len(out)):
                    out[j] = min(max(row[j] - t * out[j], lower), upper)
        else:
            beta, overshoot = momentum(ages, overshoots, phase // 2), 0.0
            for i in band(len(v), number, bands):
                ascend_row(ahead, z, i, 1 / (8 * t), rho, isotropic, new[0], new[1])
                for axis in range(2):
                    fresh, old, front = new[axis], q[axis, i], ahead[axis, i]
                    for j in range(len(fresh)):
                        value, move = fresh[j], fresh[j] - old[j]
                        overshoot += (front[j] - value) * move
                        old[j], front[j] = value, value + beta * move
            overshoots[phase // 2, number] = overshoot
        phase, number = next_task(team, 2 * count, bands)


@kernel
def variation(z: Array, isotropic: bool) -> float:
    total, down, right = 0.0, np.empty(z.shape[1]), np.empty(z.shape[1])
    for i in range(len(z)):
        difference_row(z, i, down, right)
        row = 0.0
        for j in range(len(down)):
            row += np.sqrt(down[j] ** 2 + right[j] ** 2) if isotropic else abs(down[j]) + abs(right[j])
        total += row
    return total
