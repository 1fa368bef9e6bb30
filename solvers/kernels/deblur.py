"""Over-relaxed primal-dual steps for Poisson deblurring, fused so that each takes two passes over the image."""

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
    mirrored: Array,
) -> None:
    """One step for each relaxation, on x and on the dual (v stacked on q). A relaxation of 1 leaves both feasible."""
    height, width = x.shape
    tau, sigma_v, sigma_q = steps
    gain = np.sum(blur[0].sum(axis=1) * blur[1].sum(axis=1))
    v, q = dual[0], dual[1:]
    line, rows = np.empty(width), np.empty((2, width))
    padded = np.empty(width + max(blur[1].shape[1], adjoint[1].shape[1]))
    phase, number = next_task(team, 2 * len(relaxations), TASKS)
    while phase >= 0:
        relaxation, own_rows = relaxations[phase // 2], band(height, number, TASKS)
        for i in own_rows if phase % 2 == 0 else range(0):
            convolve_row(v, i, adjoint[0], adjoint[1], padded, line)
            adjoint_row(q, i, rows[0])
            divergence, here, ahead = rows[0], x[i], mirrored[i]
            for j in range(width):
                new = max(here[j] - tau * (gain - line[j] + divergence[j]), 0.0)
                ahead[j] = 2 * new - here[j]
                here[j] = _relaxed(here[j], new, relaxation)
        for i in own_rows if phase % 2 == 1 else range(0):
            convolve_row(mirrored, i, blur[0], blur[1], padded, line)
            y, ratio = counts[i], v[i]
            for j in range(width):
                b, c = ratio[j] - sigma_v * (line[j] + background), sigma_v * y[j]
                larger = 0.5 * (abs(b) + np.sqrt(b * b + 4 * c)) + 1e-300
                smaller = c / larger
                ratio[j] = _relaxed(ratio[j], larger if (b > 0) & (c > 0) else smaller, relaxation)
            ascend_row(q, mirrored, i, sigma_q, rho, isotropic, rows[0], rows[1])
            for axis in range(2):
                old, fresh = q[axis, i], rows[axis]
                for j in range(width):
                    old[j] = _relaxed(old[j], fresh[j], relaxation)
        phase, number = next_task(team, 2 * len(relaxations), TASKS)


@kernel
def _relaxed(old: float, new: float, relaxation: float) -> float:
    return new + (1 - relaxation) * (old - new)
