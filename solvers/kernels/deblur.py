"""This kernel takes over-relaxed PDHG steps for Poisson deblurring with total variation. See `tuned/imaging.py`.

The problem is min Σⱼ (zⱼ − yⱼ log zⱼ) + ρ‖Dx‖₁ over x ≥ 0, where z = Kx + background, K is a blur, D takes differences
and y holds the counts. The dual variable of the loss is written 1 − v, and that of the total variation is q. A step is

    x⁺ = max(x − τ(Kᵀ(1 − v) + Dᵀq), 0),    x̄ = 2x⁺ − x,
    v⁺ = the positive root of s² − (v − σ₁(Kx̄ + background))s − σ₁y,    q⁺ = q + σ₂Dx̄, projected onto |q| ≤ ρ,

after which each variable moves to old + relaxation·(new − old).
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.blur import convolve_row
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.grid import adjoint_row, ascend_row
from optrun.problems.kernels.team import band, next_task
from optrun.problems.kernels.threads import TASKS, Team


@kernel
def primal_dual_steps(
    team: Team,
    counts: Array,
    background: float,
    blur: tuple[Array, Array],
    adjoint: tuple[Array, Array],
    rho: float,
    isotropic: bool,
    steps: tuple[float, float, float],
    relaxations: Array,
    x: Array,
    dual: Array,
    x_bar: Array,
) -> None:
    """Take one step for each entry of `relaxations`, updating x and `dual`, which is v stacked on q.

    `blur` and `adjoint` give the point spread functions of K and Kᵀ as sums of outer products, each as a pair (vertical
    factors, horizontal factors). `steps` is (τ, σ₁, σ₂), and `x_bar` is scratch space. With `isotropic`, |q| is the ℓ₂
    norm of each pixel's two entries.

    The threads of `team` share the rows, as `problems/kernels/team.py` describes. The first phase of a step updates x
    and the second updates the dual. A relaxation of 1 leaves both feasible.
    """
    height, width = x.shape
    tau, sigma_v, sigma_q = steps
    column_sum = np.sum(blur[0].sum(axis=1) * blur[1].sum(axis=1))  # every entry of Kᵀ1
    v, q = dual[0], dual[1:]
    line, rows = np.empty(width), np.empty((2, width))
    padded = np.empty(width + max(blur[1].shape[1], adjoint[1].shape[1]))
    phase, number = next_task(team, 2 * len(relaxations), TASKS)
    while phase >= 0:
        relaxation, task_rows = relaxations[phase // 2], band(height, number, TASKS)
        for i in task_rows if phase % 2 == 0 else range(0):
            convolve_row(v, i, adjoint[0], adjoint[1], padded, line)
            adjoint_row(q, i, rows[0])
            adjoint_of_q, x_row, x_bar_row = rows[0], x[i], x_bar[i]
            for j in range(width):
                new = max(x_row[j] - tau * (column_sum - line[j] + adjoint_of_q[j]), 0.0)
                x_bar_row[j] = 2 * new - x_row[j]
                x_row[j] = _relaxed(x_row[j], new, relaxation)
        for i in task_rows if phase % 2 == 1 else range(0):
            convolve_row(x_bar, i, blur[0], blur[1], padded, line)
            y, v_row = counts[i], v[i]
            for j in range(width):
                b, c = v_row[j] - sigma_v * (line[j] + background), sigma_v * y[j]
                # The two roots have the product −c, which gives the smaller magnitude without cancellation.
                larger = 0.5 * (abs(b) + np.sqrt(b * b + 4 * c)) + 1e-300
                smaller = c / larger
                v_row[j] = _relaxed(v_row[j], larger if (b > 0) & (c > 0) else smaller, relaxation)
            ascend_row(q, x_bar, i, sigma_q, rho, isotropic, rows[0], rows[1])
            for axis in range(2):
                old, new_row = q[axis, i], rows[axis]
                for j in range(width):
                    old[j] = _relaxed(old[j], new_row[j], relaxation)
        phase, number = next_task(team, 2 * len(relaxations), TASKS)


@kernel
def _relaxed(old: float, new: float, relaxation: float) -> float:
    return new + (1 - relaxation) * (old - new)
