"""Solving Σ Lᵢᵀyᵢ = w where the maps are too large to factorise, or are known only by their products.

If the stacked map K has ‖Kx‖ ≥ σ‖x‖, then an exact solution lies within ‖Kᵀy − w‖/σ of any y.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse.linalg

from optrun.problems.core import Array, norm
from optrun.problems.maps.linear import norm_upper_bound
from optrun.problems.proofs.intervals import enclose, lower
from optrun.problems.sums.form import CompositeForm

_ROUNDS = 3
_MOST_STEPS = 3000
_GAIN_OF_A_ROUND = 1e-7


def least_gain(form: CompositeForm, may_move: Sequence[bool]) -> float:
    """A proved σ for the stack of the pieces whose yᵢ may move; or 0."""
    maps, shape = [piece.map for piece, moves in zip(form.composite_terms, may_move, strict=True) if moves], form.shape
    if whole := [L.least_gain(shape) for L in maps if hasattr(L, "least_gain")]:
        return max(whole)
    beside = [L.least_nonzero_singular_value(shape) for L in maps if hasattr(L, "least_nonzero_singular_value")]
    if not beside:
        return 0.0
    # Differences hold all of x but its mean to ‖Kx‖/σ. Another map, which sees the constants, then holds the mean.
    gains, rest = [0.0], 1 / enclose(max(beside))
    for L in maps:
        if (image := L.apply(np.ones(shape))).any():
            seen = L.enclosed_adjoint(image).sum() / (
                norm_upper_bound(image) * np.sqrt(enclose(float(math.prod(shape))))
            )
            if lower(seen) > 0:
                gains.append(lower(1 / (rest + (1 + L.proved_norm() * rest) / seen)))
    return max(gains)


def nearest_solution(
    form: CompositeForm, ys: Sequence[Array], may_move: Sequence[bool], w: Array
) -> tuple[list[Array], float]:
    """The yᵢ after the least correction that conjugate gradients find, and a bound on ‖Kᵀy − w‖."""
    pieces, ys = form.composite_terms, list(ys)
    moving = [(i, piece.map, piece.map.norm() ** -2) for i, piece in enumerate(pieces) if may_move[i]]

    def normal(x: Array) -> Array:
        return np.sum([weight * L.adjoint(L.apply(x.reshape(form.shape))).ravel() for _, L, weight in moving], axis=0)

    def residual() -> tuple[Array, float]:
        products = [piece.map.bounded_adjoint(y.reshape(piece.shape)) for piece, y in zip(pieces, ys, strict=True)]
        total = sum((enclose(product) for product, _ in products), enclose(-w))
        return total.middle, norm_upper_bound(total.radius) + 1.001 * sum(error for _, error in products)

    operator = scipy.sparse.linalg.LinearOperator((w.size, w.size), normal, dtype=float)
    left, error = residual()
    for _ in range(_ROUNDS):
        if norm(left) <= error:
            break
        step, _ = scipy.sparse.linalg.cg(operator, left, rtol=_GAIN_OF_A_ROUND, atol=error / 2, maxiter=_MOST_STEPS)
        for i, L, weight in moving:
            ys[i] = ys[i] - weight * L.apply(step.reshape(form.shape)).ravel()
        left, error = residual()
    return ys, 1.001 * (norm_upper_bound(left) + error)
