"""Solve Σᵢ Lᵢᵀyᵢ = w by conjugate gradients, for operators that are too large to factorise or have no stored matrix.

Let K be the matrix that stacks the Lᵢ. If ‖Kx‖ ≥ σ‖x‖ for every x, then an exact solution of Kᵀy = w lies within
‖Kᵀy − w‖/σ of any y. Such a σ is known if some Lᵢ is a multiple of the identity, or takes finite differences.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import scipy.sparse.linalg

from optrun.problems.capabilities import capability, supports
from optrun.problems.certificates.budget import TooExpensive, require_affordable
from optrun.problems.certificates.columns import product_seconds
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Shape, norm
from optrun.problems.maps.linear import LinearMap, norm_upper_bound
from optrun.problems.proofs.intervals import Interval, enclose, lower

_MAX_REFINEMENTS = 3
_MAX_STEPS = 3000  # of conjugate gradients, in each refinement
_RELATIVE_TOLERANCE = 1e-7  # the factor by which each refinement aims to reduce the residual
_MARGIN = 1.001  # covers the rounding errors of adding up error bounds


@capability(depends_on=(), internal=True)
class IsInjective(Protocol):
    def least_singular_value(self, shape: Shape) -> float:
        """Return a σ such that ‖Lx‖ ≥ σ‖x‖ for every x of this shape."""


@capability(depends_on=(), internal=True)
class TakesDifferences(Protocol):
    def least_nonzero_singular_value(self, shape: Shape) -> float:
        """Return a σ such that ‖Lx‖ ≥ σ‖x‖ for every x whose entries sum to zero. L maps constants to zero."""


def least_singular_value(maps: Sequence[LinearMap], shape: Shape) -> float:
    """Return a proved lower bound σ on the least singular value of the stacked operators K. It may be 0.

    Suppose that one operator takes differences, and has the least non-zero singular value δ. Split x into a constant
    vector c and a vector v with mean zero. Then ‖v‖ ≤ ‖Kx‖/δ. If another operator L has ‖Lc‖ ≥ s‖c‖, then
    s‖c‖ ≤ ‖Kx‖ + ‖L‖‖v‖. Together these give 1/σ = 1/δ + (1 + ‖L‖/δ)/s.
    """
    direct_bounds = [L.least_singular_value(shape) for L in maps if supports(L, IsInjective)]
    if direct_bounds:
        return max(direct_bounds)
    deltas = [L.least_nonzero_singular_value(shape) for L in maps if supports(L, TakesDifferences)]
    if not deltas:
        return 0.0
    inverse_delta = 1 / enclose(max(deltas))
    norm_of_ones = np.sqrt(enclose(float(math.prod(shape))))
    best = 0.0
    for L in maps:
        image = L.apply(np.ones(shape))
        if not image.any():
            continue
        s = L.enclosed_adjoint(image).sum() / (norm_upper_bound(image) * norm_of_ones)  # by Cauchy–Schwarz
        if lower(s) > 0:
            best = max(best, lower(1 / (inverse_delta + (1 + L.proved_norm() * inverse_delta) / s)))
    return best


def nearest_solution(
    terms: Sequence[CompositeTerm], shape: Shape, ys: Sequence[Array], is_adjustable: Sequence[bool], w: Interval
) -> tuple[list[Array], float]:
    """Return the yᵢ after a least-squares correction, and an upper bound on ‖Σᵢ Lᵢᵀyᵢ − w‖ over the interval w.

    Args:
        terms: The terms hᵢ(Lᵢx).
        shape: The shape of x.
        ys: A flattened dual variable for each term.
        is_adjustable: For each term, whether its dual variable may be changed.
        w: The right side, flattened.
    """
    ys = list(ys)
    weights = {i: term.map.norm() ** -2 for i, term in enumerate(terms) if is_adjustable[i]}
    normal_matrix = _normal_matrix([terms[i] for i in weights], list(weights.values()), shape)
    residual, error = _residual(terms, ys, w)
    for _ in range(_MAX_REFINEMENTS):
        if norm(residual) <= error:
            break
        step, _ = scipy.sparse.linalg.cg(
            normal_matrix, residual, rtol=_RELATIVE_TOLERANCE, atol=error / 2, maxiter=_MAX_STEPS
        )
        for i, weight in weights.items():
            ys[i] = ys[i] - weight * terms[i].map.apply(step.reshape(shape)).ravel()
        residual, error = _residual(terms, ys, w)
    return ys, _MARGIN * (norm_upper_bound(residual) + error)


def _residual(terms: Sequence[CompositeTerm], ys: Sequence[Array], w: Interval) -> tuple[Array, float]:
    """Return Σᵢ Lᵢᵀyᵢ − w in floating point, and a bound on the norm of its error."""
    total, product_errors = -w, 0.0
    for term, y in zip(terms, ys, strict=True):
        product, error = term.map.bounded_adjoint(y.reshape(term.shape))
        total = total + product
        product_errors += error
    return total.middle, norm_upper_bound(total.radius) + _MARGIN * product_errors


def _normal_matrix(
    terms: Sequence[CompositeTerm], weights: Sequence[float], shape: Shape
) -> scipy.sparse.linalg.LinearOperator:
    """Return Σᵢ weightᵢ·LᵢᵀLᵢ as an operator.

    The number of steps of conjugate gradients is not known in advance, so each product is charged to the proof's budget
    just before it is made.
    """
    seconds = 2 * sum(product_seconds(term, shape) for term in terms)

    def multiply(x: Array) -> Array:
        try:
            require_affordable("a step of conjugate gradients", seconds)
        except TooExpensive as refusal:
            message = "correcting the dual point by conjugate gradients did not finish in the time allowed"
            raise TooExpensive(message, 2 * refusal.seconds) from None  # a retry should get twice the time
        images = [term.map.adjoint(term.map.apply(x.reshape(shape))).ravel() for term in terms]
        return np.sum([weight * image for weight, image in zip(weights, images, strict=True)], axis=0)

    size = math.prod(shape)
    return scipy.sparse.linalg.LinearOperator((size, size), multiply, dtype=float)
