"""Find an affine function that provably lies below a convex term h: h(w) ≥ c + yᵀw for every w.

Such a function is called an affine minorant. It is tight at z if y is a subgradient of h at z, and c is then −h*(y),
where h* is the convex conjugate. There are three general ways to get one: from the conjugate, from a gradient, and from
a prox. Formulas that cannot be evaluated on intervals are assumed to have a relative error of at most `TRUSTED_ERROR`.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from optrun.problems.capabilities import HasGradient, HasProx, TakesSymmetricMatrices, capability, is_smooth, supports
from optrun.problems.core import EPSILON, Array, Function, Matrix, norm
from optrun.problems.proofs.conjugates import TRUSTED_ERROR, Dual, Unprovable, name_of
from optrun.problems.proofs.intervals import Interval, Numbers, around, enclose, lower

_PERTURBATIONS = (-2, 3)  # the rounding error of a user's formulas is sampled at z·(1 + j·EPSILON) for these j
_NOISE_MARGIN = 8  # the error at z itself may be this many times the greatest that was sampled
_SHRINKING_MARGIN = 4 * EPSILON  # keeps a scaled dual point inside its domain in spite of rounding


@dataclass(frozen=True, eq=False)
class AffineMinorant:
    """This states that h(w) ≥ intercept + yᵀw for every w, where y is some exact vector in the interval `gradient`.

    Attributes:
        intercept: A lower bound on the constant of the affine function.
        gradient: An interval around y, flattened.
        trusts: What the statement assumes to be correct, such as the name of a user's class.
    """

    intercept: float
    gradient: Interval
    trusts: tuple[str, ...] = ()


@capability(internal=True)
class HasAffineMinorant(Function, Protocol):
    """The term has a formula of its own for a minorant, which accounts for all rounding errors."""

    def affine_minorant(self, z: Array, subgradient: Array) -> AffineMinorant:
        """Return a minorant that is nearly tight at z, given a guess at a subgradient there. Both have the shape of z.

        A differentiable term ignores the guess, and an indicator function ignores z.
        """


@capability(internal=True)
class IsQuadratic(HasAffineMinorant, Protocol):
    """The term is ½xᵀPx + qᵀx + r, so a proof can move the point at which its minorant is tight."""

    def quadratic_coefficients(self) -> tuple[Matrix, Array, float]:
        """Return the symmetric P, the flattened q, and r."""


def minorant_from_conjugate(dual: Dual, guess: Interval) -> AffineMinorant:
    """Return the minorant −h*(y) + yᵀw, for a y in the domain of h* that is near the guess.

    Args:
        dual: The description of h*.
        guess: An interval of vectors. Wherever it lies in the domain of h*, it is kept as it is.
    """
    y = Interval(np.clip(guess.low, dual.low, dual.high), np.clip(guess.high, dual.low, dual.high))
    # Besides its bounds, the domain of h* requires freeᵀy = level, raysᵀy ≤ 0 and gauge(y) ≤ 1.
    for directions, level, is_equation in ((dual.free, dual.level, True), (dual.rays, 0.0, False)):
        if directions is not None and directions.shape[1]:
            y = _corrected_along(directions, level, y, dual, is_equation=is_equation)
    excess = dual.gauge(y)
    if not excess <= 1:
        if not (math.isfinite(excess) and dual.contains_zero):
            raise Unprovable("no dual point was found at which the conjugate of a term is finite")
        y = y * ((1 - _SHRINKING_MARGIN) / excess)
    return AffineMinorant(-dual.value(y), y, dual.trusts)


def _corrected_along(directions: Matrix, level: float, y: Interval, dual: Dual, *, is_equation: bool) -> Interval:
    """Return an interval around a vector near y with dᵀy = level for each column d of `directions`.

    Unless `is_equation`, dᵀy ≤ level is enough. The columns have non-zeros ±1, and no row in common. In each, the entry
    of y that is farthest from its bounds is replaced by the value that the equation gives it.
    """
    low, high = y.low.copy(), y.high.copy()
    least, greatest = np.broadcast_to(dual.low, low.shape), np.broadcast_to(dual.high, low.shape)
    room = np.minimum(low - least, greatest - high)
    for start, end in zip(directions.indptr[:-1], directions.indptr[1:], strict=True):
        rows, signs = directions.indices[start:end], directions.data[start:end]
        excess = (y[rows] * signs).sum() - level
        if excess.high <= 0 and not is_equation:
            continue
        position = int(room[rows].argmax())
        row = rows[position]
        corrected = y[row] - signs[position] * excess
        if not (least[row] <= corrected.low and corrected.high <= greatest[row]):
            raise Unprovable("no dual point was found that satisfies the equations in the domain of a conjugate")
        low[row], high[row] = corrected.low, corrected.high
    return Interval(low, high)


def minorant_from_gradient(h: HasGradient, z: Array) -> AffineMinorant:
    """Return the tangent h(z) + ∇h(z)ᵀ(w − z).

    Near a minimiser a gradient is the small difference of large numbers, so its error is not relative to its own size.
    For a smooth h, the assumed errors of h and ∇h therefore also cover their changes when the last bits of z change.
    """
    if supports(h, TakesSymmetricMatrices) and h.takes_symmetric_matrices:  # its formulas may read only one triangle
        z = (z + z.T) / 2
    value, gradient = float(h.value(z)), np.array(h.gradient(z), dtype=float).ravel()
    value_error, gradient_error = TRUSTED_ERROR * abs(value), TRUSTED_ERROR * np.abs(gradient)
    if is_smooth(h):  # a subgradient may jump, however little z changes
        for steps in _PERTURBATIONS:
            nearby = z * (1 + steps * EPSILON)
            value_error = np.fmax(value_error, _NOISE_MARGIN * np.nan_to_num(abs(h.value(nearby) - value), posinf=0.0))
            gradient_error = np.fmax(gradient_error, _NOISE_MARGIN * np.abs(np.ravel(h.gradient(nearby)) - gradient))
    return _tangent(around(value, value_error), around(gradient, gradient_error), z, name_of(h))


def minorant_from_prox(h: HasProx, z: Array, subgradient: Array) -> AffineMinorant:
    """Return the tangent at p = prox_{th}(z + t·subgradient), where h has the subgradient (z − p)/t + subgradient."""
    t = (norm(z) or 1.0) / (norm(subgradient) or 1.0)
    v = z + t * subgradient
    p = np.array(h.prox(v.copy(), t), dtype=float)
    value = float(h.value(p))
    # A small entry of p may be the difference of two numbers of the size of v, as in soft thresholding.
    uncertain_p: Numbers = around(p.ravel(), TRUSTED_ERROR * np.maximum(np.abs(p), np.abs(v)).ravel())
    return _tangent(around(value, TRUSTED_ERROR * abs(value)), (v.ravel() - uncertain_p) / t, p, name_of(h))


def _tangent(value: Numbers, gradient: Numbers, z: Array, name: str) -> AffineMinorant:
    return AffineMinorant(lower(value - (gradient * enclose(z.ravel())).sum()), gradient, (name,))
