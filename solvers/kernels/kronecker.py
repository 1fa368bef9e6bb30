"""The Newton model of the graphical lasso, tr(gradient·D) + ½tr(WDWD) + Σ weights∘|Z| with D = Z − Θ, for a sparse D.

Hsieh, Sustik, Dhillon and Ravikumar, "QUIC: quadratic approximation for sparse inverse covariance estimation" (2014).
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.elimination import nonzeros
from optrun.problems.kernels.vectors import add_multiple, inner
from optrun.solvers.kernels.coordinate import shrink

_TILE = 8


@kernel
def epoch(W: Array, weights: Array, gradient: Array, coordinates: Array, Z: Array, DW: Array) -> float:
    """Sweep these flat indices, with their mirror images. Keeping DW makes an update O(p).

    It is fastest if those of a row come together, as they share a column of DW.
    """
    p, moved, owner, column, factor = len(W), 0.0, -1, np.empty(len(W), W.dtype), np.empty(1, W.dtype)
    for coordinate in coordinates:
        i, j = coordinate // p, coordinate % p
        if i != owner:
            owner = i
            for k in range(p):
                column[k] = DW[k, i]
        curvature = W[i, i] ** 2 if i == j else W[i, j] ** 2 + W[i, i] * W[j, j]
        new = shrink(curvature * Z[i, j] - gradient[i, j] - inner(W[j], column), weights[i, j]) / curvature
        step = new - Z[i, j]
        if step == 0:
            continue
        Z[i, j], Z[j, i], factor[0] = new, new, step / 2 if i == j else step
        single = factor[0]  # in the precision of W
        for k in range(p):
            DW[i, k] += single * W[j, k]
        for k in range(p):
            DW[j, k] += single * W[i, k]
        column[i], column[j] = DW[i, i], DW[j, i]
        moved += (1 if i == j else 2) * (curvature * step) ** 2
    return moved


@kernel
def times_difference(W: Array, Z: Array, theta: Array) -> Array:
    """WD. It is made as the transpose of DW, a few rows at a time."""
    p = len(W)
    WD, rows, change, support = np.empty((p, p)), np.empty((_TILE, p)), np.empty(p), np.empty(p, np.uint64)
    for first in range(0, p, _TILE):
        for c in range(min(_TILE, p - first)):
            for k in range(p):
                change[k], rows[c, k] = Z[first + c, k] - theta[first + c, k], 0.0
            for k in support[: nonzeros(change, support)]:
                add_multiple(rows[c], change[k], W[k])
        for k in range(p):
            for c in range(min(_TILE, p - first)):
                WD[k, np.uint64(first + c)] = rows[c, k]
    return WD


@kernel
def gradient_map(W: Array, WD: Array, weights: Array, gradient: Array, Z: Array, t: float, G: Array) -> bool:
    """G_t at Z, into zeros. It stays zero wherever Z is, and Cauchy's inequality keeps the slope within the weight.

    Gives up, and returns False, if so many entries remain that a product of whole matrices is cheaper.
    """
    p = len(W)
    lengths, excess, doubtful, spent = np.empty(p), np.empty(p), np.empty(p, np.uint64), 0
    for j in range(p):
        lengths[j] = np.sqrt(inner(W[j], W[j]))
    for i in range(p):
        reach = np.sqrt(inner(WD[i], WD[i]))
        for j in range(i + 1):
            excess[j] = (abs(gradient[i, j]) + reach * lengths[j] > weights[i, j]) | (Z[i, j] != 0)
        count = nonzeros(excess[: i + 1], doubtful)
        spent += count
        if spent > 0.1 * (i + 50) ** 2:
            return False
        for j in doubtful[:count]:
            ahead = Z[i, j] - t * (gradient[i, j] + inner(WD[i], W[j]))
            G[i, j] = G[j, i] = (Z[i, j] - shrink(ahead, t * weights[i, j])) / t
    return True


@kernel
def whole_gradient_map(weights: Array, slope: Array, Z: Array, t: float, G: Array) -> None:
    for i in range(len(Z)):
        for j in range(len(Z)):
            G[i, j] = (Z[i, j] - shrink(Z[i, j] - t * slope[i, j], t * weights[i, j])) / t
