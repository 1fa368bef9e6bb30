"""These kernels apply the difference operator D of an image, and solve the dual problem of the prox of total variation.

A dual variable q has the shape (2, height, width). q[0] belongs to the edges that lead down from each pixel, and q[1]
to those that lead right. The last row of q[0] and the last column of q[1] belong to no edge, and stay zero.
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.team import band, momentum, next_task
from optrun.problems.kernels.threads import Team


@kernel
def adjoint_row(q: Array, i: int, out: Array) -> None:
    """Write row i of Dᵀq to `out`."""
    down, right, above = q[0, i], q[1, i], q[0, i - 1]  # for i = 0 this is the last row, which is zero
    out[0] = above[0] - down[0] - right[0]
    rest, above, down, left, right = out[1:], above[1:], down[1:], right[:-1], right[1:]
    for j in range(len(rest)):
        rest[j] = above[j] - down[j] + left[j] - right[j]


@kernel
def difference_row(z: Array, i: int, down: Array, right: Array) -> None:
    """Write row i of Dz to `down` and `right`."""
    here, below, after = z[i], z[min(i + 1, len(z) - 1)], z[i, 1:]
    for j in range(len(here)):
        down[j] = below[j] - here[j]
    for j in range(len(after)):
        right[j] = after[j] - here[j]
    right[-1] = 0.0


@kernel
def ascend_row(q: Array, z: Array, i: int, step: float, rho: float, isotropic: bool, down: Array, right: Array) -> None:
    """Write row i of q + step·Dz, projected onto |q| ≤ ρ, to `down` and `right`.

    If `isotropic` is set, |q| is the ℓ₂ norm of each pixel's two entries. Otherwise it is the size of each entry.
    """
    difference_row(z, i, down, right)
    q_down, q_right = q[0, i], q[1, i]
    if isotropic:
        for j in range(len(down)):
            a, b = q_down[j] + step * down[j], q_right[j] + step * right[j]
            factor = rho / max(np.sqrt(a * a + b * b), rho, 1e-300)
            down[j], right[j] = a * factor, b * factor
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
    extrapolated: Array,
    z: Array,
    ages: Array,
    restart_terms: Array,
) -> None:
    """Take steps of restarted FISTA on the dual of the prox at v with step size t, updating q and its extrapolation.

    The prox is that of ρ times the total variation, restricted to the box [lower, upper].

    A step has two phases. The first sets z to v − t·Dᵀ(extrapolated), clipped to the box. The second takes a projected
    gradient step of size 1/(8t), because ‖D‖² ≤ 8, and extrapolates. `team.py` explains `team`, `ages` and
    `restart_terms`. The last has one row for each step to take.
    """
    new, (n_steps, n_tasks) = np.empty((2, v.shape[1])), restart_terms.shape
    phase, number = next_task(team, 2 * n_steps, n_tasks)
    while phase >= 0:
        if phase % 2 == 0:
            for i in band(len(v), number, n_tasks):
                out, row = z[i], v[i]
                adjoint_row(extrapolated, i, out)
                for j in range(len(out)):
                    out[j] = min(max(row[j] - t * out[j], lower), upper)
        else:
            beta, restart_term = momentum(ages, restart_terms, phase // 2), 0.0
            for i in band(len(v), number, n_tasks):
                ascend_row(extrapolated, z, i, 1 / (8 * t), rho, isotropic, new[0], new[1])
                for axis in range(2):
                    new_row, q_row, extrapolated_row = new[axis], q[axis, i], extrapolated[axis, i]
                    for j in range(len(new_row)):
                        value, move = new_row[j], new_row[j] - q_row[j]
                        restart_term += (extrapolated_row[j] - value) * move
                        q_row[j], extrapolated_row[j] = value, value + beta * move
            restart_terms[phase // 2, number] = restart_term
        phase, number = next_task(team, 2 * n_steps, n_tasks)


@kernel
def variation(z: Array, isotropic: bool) -> float:
    """Return the total variation of the image z."""
    total, down, right = 0.0, np.empty(z.shape[1]), np.empty(z.shape[1])
    for i in range(len(z)):
        difference_row(z, i, down, right)
        row = 0.0
        for j in range(len(down)):
            row += np.sqrt(down[j] ** 2 + right[j] ** 2) if isotropic else abs(down[j]) + abs(right[j])
        total += row
    return total
