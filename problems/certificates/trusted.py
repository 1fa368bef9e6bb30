"""Compute bounds from a term whose formulas cannot be evaluated on intervals, such as a user's loss.

Its values and gradients are assumed to have a relative error of at most `TRUSTED_ERROR`.
"""

import numpy as np

from optrun.problems.capabilities import HasGradient, HasStrongConvexity, LinearModel, supports
from optrun.problems.core import Array, Function, Regulariser
from optrun.problems.proofs.conjugates import TRUSTED_ERROR, Unprovable
from optrun.problems.proofs.intervals import Interval, Numbers, around, enclose, lower
from optrun.problems.proofs.minorants import AffineMinorant
from optrun.problems.proofs.verified import gamma


def trusted(numbers: Array | float) -> Numbers:
    """Return an interval around computed numbers that covers their assumed error."""
    return around(numbers, TRUSTED_ERROR * np.abs(numbers))


def trusted_value(f: Function, x: Array) -> Interval:
    """Return an interval that contains f(x).

    In a linear model the product Ax can cancel, so that its rounding error is large compared with its size. The effect
    of that error on the loss of each sample is added.
    """
    value = trusted(f.value(x))
    if not supports(f, LinearModel):
        return value
    scores = f.A @ x
    score_errors = gamma(f.A.shape[1]) * (abs(f.A) @ np.abs(x))
    derivatives_below = np.abs(f.slopes(scores - score_errors, f.b))
    derivatives_above = np.abs(f.slopes(scores + score_errors, f.b))
    loss_errors = np.maximum(derivatives_below, derivatives_above) * score_errors
    return value + around(0.0, 2 * np.sum(loss_errors) / f.divisor)


def trusted_tangent(h: HasGradient, z: Array) -> AffineMinorant:
    """Return the affine function w ↦ h(z) + ∇h(z)ᵀ(w − z), which lies below a convex h."""
    gradient = trusted(np.ravel(h.gradient(z)))
    return AffineMinorant(lower(trusted_value(h, z) - (gradient * z.ravel()).sum()), gradient)


def strongly_convex_bound(f: HasStrongConvexity, g: Regulariser, failure: Unprovable, x: Array) -> float:
    """Return a lower bound on the minimum of f + g, for a loss f that is μ-strongly convex.

    The bound is the minimum over z of f(x) + ∇f(x)ᵀ(z − x) + (μ/2)‖z − x‖² + g(z), which one prox of g finds. If μ is
    zero, the function raises `failure`, the reason why the Fenchel bound could not be used.
    """
    mu = f.strong_convexity()
    if not mu > 0:
        raise failure.with_traceback(None)
    gradient = f.gradient(x)
    z = g.prox(x - gradient / mu, 1 / mu)
    step = enclose(z) - x
    model_change = (step * (trusted(gradient) + trusted(mu) * step / 2)).sum()
    return lower(trusted_value(f, x) + model_change + trusted(g.value(z)))
