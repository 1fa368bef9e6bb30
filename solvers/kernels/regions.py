"""The primal point of denoising, made flat where the dual says that it is."""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.grid import adjoint_row


@kernel
def primal_points(Y: Array, q: Array, rho: float, isotropic: bool, x: Array, flat: Array) -> None:
    """x = Y − Dᵀq, and its average over the regions that edges with |q| < ρ join.

    At the optimum those edges have no jump. Their ripples cost F to first order, and averaging removes them.
    Regions are joined from runs along the rows, of which there are far fewer than pixels.
    """
    height, width = Y.shape
    parent, sizes, totals = np.empty(Y.size, np.uint32), np.empty(Y.size, np.uint32), np.empty(Y.size)
    run_of, joins, runs = np.empty(Y.shape, np.uint32), np.zeros((2, 2, width), np.bool_), np.uint32(0)
    for i in range(height):
        line, here, above = x[i], run_of[i], run_of[i - 1]
        up, down, right = joins[1 - i % 2, 0], joins[i % 2, 0], joins[i % 2, 1]
        adjoint_row(q, i, line)
        for j in range(width):
            a, b = abs(q[0, i, j]), abs(q[1, i, j])
            if isotropic:
                a = b = np.sqrt(a * a + b * b) * (1 + 1e-12)
            line[j], down[j], right[j] = Y[i, j] - line[j], a < rho, b < rho
        right[-1], parent[runs], start, total, joined = False, runs, 0, 0.0, -1
        for j in range(width):
            here[j], total = runs, total + line[j]
            if up[j] and above[j] != joined:
                joined = above[j]
                one, other = _root(parent, runs), _root(parent, above[j])
                parent[max(one, other)] = min(one, other)
            if not right[j]:
                totals[runs], sizes[runs] = total, j + 1 - start
                runs, start, total, joined = np.uint32(runs + 1), j + 1, 0.0, -1
                if j + 1 < width:
                    parent[runs] = runs
    for run in range(runs):
        parent[run] = root = parent[parent[run]]  # parents come earlier, so they already point to their roots
        if root != run:
            totals[root] += totals[run]
            sizes[root] += sizes[run]
    for run in range(runs):
        totals[run] = totals[run] / sizes[run] if parent[run] == run else totals[parent[run]]
    for i in range(height):
        for j in range(width):
            flat[i, j] = totals[run_of[i, j]]


@kernel
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
