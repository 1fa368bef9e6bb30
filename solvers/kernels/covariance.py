"""Block coordinate descent on the dual of the graphical lasso: each column of W is the solution of a lasso."""

import numpy as np

from optrun.problems.compiled import kernel
from optrun.problems.core import Array
from optrun.problems.kernels.vectors import add_multiple
from optrun.solvers.kernels.coordinate import shrink
from optrun.solvers.kernels.quadratic import descend

_ROUNDS = 20
_EPOCHS = 500
_SAFE_SLACK = 0.05  # a column that the others nearly explain has no room to overstep


@kernel
def update_columns(
    S: Array, rho: Array, W: Array, B: Array, start: int, stop: int, quiet: float, relaxation: float
) -> tuple[float, int]:
    """For each j, B[j] minimises ½βᵀWβ − S[j]ᵀβ + Σρ|β| with βⱼ = 0, and W[j] moves to Wβ, or past it.

    Returns the sum of the squared changes of W, in units of correlation, and the number of coordinate updates.
    """
    p = len(S)
    w, members, scratch = np.empty(p), np.empty(p, dtype=np.int64), np.empty(0)
    precisions = 1 / np.diag(W)
    change, updates = 0.0, 0
    for j in range(start, stop):
        beta, s, limits, own_quiet = B[j], S[j], rho[j], quiet * W[j, j]
        size = 0
        for k in range(p):
            if beta[k] != 0:
                members[size] = k
                size += 1
        for _ in range(_ROUNDS):
            if size * size > len(scratch):
                scratch = np.empty(4 * size * size)
            updates += _solve_on_members(W, s, limits, beta, members[:size], scratch, own_quiet)
            w[:] = 0.0
            kept, explained = 0, 0.0
            for k in members[:size]:
                if beta[k] != 0:
                    add_multiple(w, beta[k], W[k])
                    members[kept] = k
                    kept += 1
            # Each violator is updated at once, so that most of its correlated neighbours never join.
            size, moved = kept, 0.0
            w[j], violators = s[j], 0
            for k in range(p):  # this count vectorises, and nearly always spares the loop below, which does not
                violators += (abs(s[k] - w[k]) > limits[k]) & (beta[k] == 0)
            for k in range(p if violators else 0):
                if abs(s[k] - w[k]) > limits[k] and beta[k] == 0 and k != j:
                    beta[k] = shrink(s[k] - w[k], limits[k]) * precisions[k]
                    add_multiple(w, beta[k], W[k])
                    moved += beta[k] ** 2 * W[k, k]
                    members[size] = k
                    size += 1
            for k in members[:size]:
                explained += beta[k] * w[k]
            updates += p
            # W stays definite only while this Schur complement is positive, so errors must be small beside it.
            slack = 1 - explained * precisions[j]
            if slack > 0 and moved <= own_quiet <= 1e-4 * slack**2 * W[j, j]:
                break
            own_quiet = min(own_quiet, 0.5e-4 * slack**2 * W[j, j] if slack > 0 else 0.01 * own_quiet)
        if slack > 0:
            w[j], row, squares = W[j, j], W[j], 0.0
            overstep = relaxation - 1 if slack > _SAFE_SLACK else 0.0
            for k in range(p):
                squares += (w[k] - row[k]) ** 2 * precisions[k]
                w[k] += overstep * (w[k] - row[k])
                row[k] = w[k]
            for k in range(p):
                W[k, j] = w[k]
            change += squares * precisions[j]
    return change, updates


@kernel
def _solve_on_members(
    W: Array, s: Array, limits: Array, beta: Array, members: Array, scratch: Array, quiet: float
) -> int:
    size = len(members)
    H, z, slope = scratch[: size * size].reshape(size, size), beta[members], -s[members]
    for a in range(size):
        source, target = W[members[a]], H[a]
        for b in range(size):
            target[b] = source[members[b]]
        add_multiple(slope, z[a], target)
    updates = size * descend(H, limits[members], z, slope, quiet, _EPOCHS, 1.0)[1]
    beta[members] = z
    return updates


@kernel
def precision(W: Array, B: Array) -> Array:
    """Θⱼⱼ = 1/(Wⱼⱼ − W[j]ᵀB[j]) and Θ[j] = −Θⱼⱼ B[j], made symmetric."""
    theta = np.zeros(W.shape)
    for j in range(len(W)):
        support, explained = np.flatnonzero(B[j]), 0.0
        for k in support:
            explained += W[j, k] * B[j, k]
        theta[j, j] = 1 / (W[j, j] - explained)
        for k in support:
            half = -0.5 * theta[j, j] * B[j, k]
            theta[j, k] += half
            theta[k, j] += half
    return theta
