"""These kernels minimise the quadratic model that the proximal Newton method forms for the graphical lasso.

At the iterate Θ, with W = Θ⁻¹ and D = Z − Θ, the model is tr(gradient·D) + ½tr(WDWD) + Σᵢⱼ weightsᵢⱼ|Zᵢⱼ|. Its Hessian
is the Kronecker product W ⊗ W. All matrices are p × p, and D is sparse. See Hsieh, Sustik, Dhillon and Ravikumar,
"QUIC: quadratic approximation for sparse inverse covariance estimation" (2014).
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.elimination import nonzeros
from optrun.problems.kernels.vectors import add_multiple, inner
from optrun.solvers.kernels.coordinate import shrink

_ROWS_PER_BLOCK = 8
# `sparse_gradient_map` gives up if rows 0 to i need more than _MAX_COMPUTED_FRACTION·(i + _GRACE_ROWS)² entries.
_MAX_COMPUTED_FRACTION, _GRACE_ROWS = 0.1, 50


@kernel
def epoch(W: Array, weights: Array, gradient: Array, coordinates: Array, Z: Array, DW: Array) -> float:
    """Minimise over each listed entry of Z in turn, together with its transposed entry, and keep DW up to date.

    `coordinates` holds flat indices. Entries of the same row should be consecutive, because they read the same column
    of DW. The result is the sum of (curvature·step)² over all entries.
    """
    p, squared_move, cached_row, column, factor = len(W), 0.0, -1, np.empty(len(W), W.dtype), np.empty(1, W.dtype)
    for coordinate in coordinates:
        i, j = coordinate // p, coordinate % p
        if i != cached_row:
            cached_row = i
            for k in range(p):
                column[k] = DW[k, i]
        curvature = W[i, i] ** 2 if i == j else W[i, j] ** 2 + W[i, i] * W[j, j]
        new = shrink(curvature * Z[i, j] - gradient[i, j] - inner(W[j], column), weights[i, j]) / curvature
        step = new - Z[i, j]
        if step == 0:
            continue
        Z[i, j], Z[j, i], factor[0] = new, new, step / 2 if i == j else step
        rounded_step = factor[0]  # in the precision of W
        for k in range(p):
            DW[i, k] += rounded_step * W[j, k]
        for k in range(p):
            DW[j, k] += rounded_step * W[i, k]
        column[i], column[j] = DW[i, i], DW[j, i]
        squared_move += (1 if i == j else 2) * (curvature * step) ** 2
    return squared_move


@kernel
def times_difference(W: Array, Z: Array, theta: Array) -> Array:
    """Return W(Z − Θ). It is computed as the transpose of DW, a few rows at a time."""
    p = len(W)
    WD, rows, change, support = np.empty((p, p)), np.empty((_ROWS_PER_BLOCK, p)), np.empty(p), np.empty(p, np.uint64)
    for first in range(0, p, _ROWS_PER_BLOCK):
        for c in range(min(_ROWS_PER_BLOCK, p - first)):
            for k in range(p):
                change[k], rows[c, k] = Z[first + c, k] - theta[first + c, k], 0.0
            for k in support[: nonzeros(change, support)]:
                add_multiple(rows[c], change[k], W[k])
        for k in range(p):
            for c in range(min(_ROWS_PER_BLOCK, p - first)):
                WD[k, np.uint64(first + c)] = rows[c, k]
    return WD


@kernel
def sparse_gradient_map(W: Array, WD: Array, weights: Array, gradient: Array, Z: Array, t: float, G: Array) -> bool:
    """Write the gradient mapping (Z − prox(Z − t∇q))/t of the model's smooth part q into G, an array of zeros.

    Here ∇q = gradient + WDW, and most of its entries need no computing. An entry of G is zero if Z is zero there and
    the Cauchy–Schwarz inequality shows that |∇q| is at most the ℓ₁ weight. The result is False, with G unfinished, if
    so many entries remain that a full matrix product would be cheaper.
    """
    p = len(W)
    norms, may_be_nonzero, candidates, n_computed = np.empty(p), np.empty(p), np.empty(p, np.uint64), 0
    for j in range(p):
        norms[j] = np.sqrt(inner(W[j], W[j]))
    for i in range(p):
        row_norm = np.sqrt(inner(WD[i], WD[i]))
        for j in range(i + 1):
            may_be_nonzero[j] = (abs(gradient[i, j]) + row_norm * norms[j] > weights[i, j]) | (Z[i, j] != 0)
        count = nonzeros(may_be_nonzero[: i + 1], candidates)
        n_computed += count
        if n_computed > _MAX_COMPUTED_FRACTION * (i + _GRACE_ROWS) ** 2:
            return False
        for j in candidates[:count]:
            trial = Z[i, j] - t * (gradient[i, j] + inner(WD[i], W[j]))
            G[i, j] = G[j, i] = (Z[i, j] - shrink(trial, t * weights[i, j])) / t
    return True


@kernel
def dense_gradient_map(weights: Array, model_gradient: Array, Z: Array, t: float, G: Array) -> None:
    """Write the gradient mapping (Z − prox(Z − t∇q))/t into G, given all of ∇q as `model_gradient`."""
    for i in range(len(Z)):
        for j in range(len(Z)):
            G[i, j] = (Z[i, j] - shrink(Z[i, j] - t * model_gradient[i, j], t * weights[i, j])) / t
