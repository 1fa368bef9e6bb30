"""Recover an image from the dual variable q of total-variation denoising, min ½‖x − Y‖² + ρ‖Dx‖₁.

D takes a difference along each edge between neighbouring pixels, and q has an entry for each edge. For isotropic total
variation, |q| means the ℓ₂ norm of the entries of the two edges that lead down and right from a pixel.

The usual formula is x = Y − Dᵀq. At the optimum, two neighbouring pixels are equal if their edge has |q| < ρ. Near the
optimum they differ slightly, and each such difference adds to the objective in proportion to its size. Averaging x over
the regions that the edges with |q| < ρ connect removes the differences.
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.grid import adjoint_row


@kernel
def primal_points(Y: Array, q: Array, rho: float, isotropic: bool, x: Array, averaged: Array) -> None:
    """Write Y − Dᵀq to x, and its average over each region to `averaged`.

    Each row is cut into segments of connected pixels. Segments of adjacent rows are then joined in a union-find
    structure, in which `parent` links each segment to an earlier one of its region.
    """
    height, width = Y.shape
    parent, sizes, totals = np.empty(Y.size, np.uint32), np.empty(Y.size, np.uint32), np.empty(Y.size)
    segment_of, is_connected, n_segments = np.empty(Y.shape, np.uint32), np.zeros((2, 2, width), np.bool_), np.uint32(0)
    for i in range(height):
        line, here, above = x[i], segment_of[i], segment_of[i - 1]
        up, down, right = is_connected[1 - i % 2, 0], is_connected[i % 2, 0], is_connected[i % 2, 1]
        adjoint_row(q, i, line)
        for j in range(width):
            a, b = abs(q[0, i, j]), abs(q[1, i, j])
            if isotropic:
                a = b = np.sqrt(a * a + b * b) * (1 + 1e-12)  # rounding must not put a point on the circle inside it
            line[j], down[j], right[j] = Y[i, j] - line[j], a < rho, b < rho
        right[-1], parent[n_segments], start, total, last_joined = False, n_segments, 0, 0.0, -1
        for j in range(width):
            here[j], total = n_segments, total + line[j]
            if up[j] and above[j] != last_joined:
                last_joined = above[j]
                one, other = _root(parent, n_segments), _root(parent, above[j])
                parent[max(one, other)] = min(one, other)
            if not right[j]:
                totals[n_segments], sizes[n_segments] = total, j + 1 - start
                n_segments, start, total, last_joined = np.uint32(n_segments + 1), j + 1, 0.0, -1
                if j + 1 < width:
                    parent[n_segments] = n_segments
    for segment in range(n_segments):
        parent[segment] = root = parent[parent[segment]]  # parents come earlier, so they already point to their roots
        if root != segment:
            totals[root] += totals[segment]
            sizes[root] += sizes[segment]
    for segment in range(n_segments):
        totals[segment] = totals[segment] / sizes[segment] if parent[segment] == segment else totals[parent[segment]]
    for i in range(height):
        for j in range(width):
            averaged[i, j] = totals[segment_of[i, j]]


@kernel
def _root(parent: Array, node: int) -> int:
    """Return the first segment of the node's region, and shorten the path to it."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node
