"""Bounds from a term that is known only by its values and gradients, which are trusted to their last few bits."""

from typing import Any

import numpy as np

from optrun.problems.capabilities import LinearModel, supports
from optrun.problems.core import Array, Regulariser
from optrun.problems.proofs.conjugates import TRUSTED_ERROR, Unprovable
from optrun.problems.proofs.intervals import Interval, around, enclose, lower
from optrun.problems.proofs.verified import gamma


def trusted(numbers: Any) -> Interval:
    return around(numbers, TRUSTED_ERROR * np.abs(numbers))


def trusted_value(f: Any, x: Array) -> Interval:
    """In a linear model, Ax can cancel to far less than its rounding error is relative to."""
    if not supports(f, LinearModel):
        return trusted(f.value(x))
    error = gamma(f.A.shape[1]) * (abs(f.A) @ np.abs(x))
    steepest = np.maximum(*(np.abs(f.slopes(f.A @ x + side * error, f.b)) for side in (-1, 1)))
    return trusted(f.value(x)) + around(0.0, 2 * np.sum(steepest * error) / f.divisor)


def strongly_convex_bound(f: Any, g: Regulariser, otherwise: str, x: Array) -> float:
    """The least value of f(x) + ∇fᵀ(z − x) + (μ/2)‖z − x‖² + g(z), which one prox finds."""
    if not (mu := f.strong_convexity()) > 0:
        raise Unprovable(otherwise)
    gradient = f.gradient(x)
    z = g.prox(x - gradient / mu, 1 / mu)
    d = enclose(z) - x
    model = (d * (trusted(gradient) + trusted(mu) * d / 2)).sum()
    return lower(trusted_value(f, x) + model + trusted(g.value(z)))
