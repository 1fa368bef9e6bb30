"""Differences on the pixel grid, and the dual iteration for the prox of total variation.

A dual q has shape (2, height, width): q[0] is on the edges that lead down and q[1] on those that lead right.
Its last row of q[0] and last column of q[1] belong to no edge and stay zero.
"""

import numpy as np

from optrun.problems.compiled import kernel
from optrun.problems.core import Array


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
def primal(v: Array, t: float, q: Array, lower: float, upper: float, z: Array) -> None:
    """z = P_box(v − tDᵀq)."""
    for i in range(len(v)):
        out, row = z[i], v[i]
        adjoint_row(q, i, out)
        for j in range(len(out)):
            out[j] = min(max(row[j] - t * out[j], lower), upper)


@kernel
def dual_steps(
    v: Array,
    t: float,
    rho: float,
    isotropic: bool,
    lower: float,
    upper: float,
    q: Array,
    ahead: Array,
    age: int,
    count: int,
) -> int:
    """`count` steps of restarted FISTA on q, from its extrapolation `ahead`. `age` is the steps since a restart."""
    z, new = np.empty(v.shape), np.empty((2, v.shape[1]))
    for _ in range(count):
        primal(v, t, ahead, lower, upper, z)
        beta, overshoot = age / (age + 3), 0.0
        for i in range(len(v)):
            ascend_row(ahead, z, i, 1 / (8 * t), rho, isotropic, new[0], new[1])
            for axis in range(2):
                fresh, old, front = new[axis], q[axis, i], ahead[axis, i]
                for j in range(len(fresh)):
                    value, move = fresh[j], fresh[j] - old[j]
                    overshoot += (front[j] - value) * move
                    old[j], front[j] = value, value + beta * move
        age = 0 if overshoot > 0 else age + 1
    return age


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


@kernel
def flatten_regions(z: Array, q: Array, rho: float, isotropic: bool) -> Array:
    """z averaged over the regions that edges with |q| < ρ join.

    At the optimum those edges have no jump. Their ripples cost F to first order, and averaging removes them.
    """
    height, width = z.shape
    parent = np.arange(z.size, dtype=np.uint32)
    for i in range(height):
        for j in range(width):
            down, right = abs(q[0, i, j]), abs(q[1, i, j])
            if isotropic:
                down = right = np.sqrt(down * down + right * right) * (1 + 1e-12)
            for is_flat, step in ((down < rho and i + 1 < height, width), (right < rho and j + 1 < width, 1)):
                if is_flat:
                    a, b = _root(parent, i * width + j), _root(parent, i * width + j + step)
                    parent[max(a, b)] = min(a, b)
    totals, sizes, values = np.zeros(z.size), np.zeros(z.size), z.ravel()
    for k in range(z.size):
        parent[k] = parent[parent[k]]  # parents come earlier, so they already point to their roots
        totals[parent[k]] += values[k]
        sizes[parent[k]] += 1
    for k in range(z.size):
        totals[k] /= max(sizes[k], 1.0)
    return totals[parent].reshape(z.shape)


@kernel
def _root(parent: Array, node: int) -> int:
    node = np.uint32(node)  # type: ignore[assignment]
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
