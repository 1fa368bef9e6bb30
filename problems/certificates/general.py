"""Lower bounds for a loss that is known only by its values and gradients, which are trusted to their last few bits."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Regulariser
from optrun.problems.duality import TRUSTED_ERROR, Dual, Unprovable
from optrun.problems.intervals import Interval, around, enclose, lower
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.verified import gamma

_OR_SAMPLES = "or derive it from SampleLoss and give it conjugates(y, b)"


def _trusted(numbers: Any) -> Interval:
    return around(numbers, TRUSTED_ERROR * np.abs(numbers))


def _value(f: Any, x: Array) -> Interval:
    """In a linear model, Ax can cancel to far less than its rounding error is relative to."""
    if not (isinstance(f, SampleLoss) and (isinstance(f.A, np.ndarray) or scipy.sparse.issparse(f.A))):
        return _trusted(f.value(x))
    error = gamma(f.A.shape[1]) * (abs(f.A) @ np.abs(x))
    steepest = np.maximum(*(np.abs(f.slopes(f.A @ x + side * error, f.b)) for side in (-1, 1)))
    return _trusted(f.value(x)) + around(0.0, 2 * np.sum(steepest * error) / f.divisor)


def strongly_convex_bound(f: Any, g: Regulariser, otherwise: str, x: Array) -> float:
    """The least value of f(x) + ∇fᵀ(z − x) + (μ/2)‖z − x‖² + g(z), which one prox finds."""
    if not (mu := f.strong_convexity()) > 0:
        raise Unprovable(otherwise)
    gradient = f.gradient(x)
    z = g.prox(x - gradient / mu, 1 / mu)
    d = enclose(z) - x
    model = (d * (_trusted(gradient) + _trusted(mu) * d / 2)).sum()
    return lower(_value(f, x) + model + _trusted(g.value(z)))


def tangent_bound(f: Any, dual: Dual) -> Callable[[Array], float]:
    """The least value of g plus the tangent of f at x. Where that is −∞, the tangent is mixed with a floor under f."""
    name, size = type(f).__name__, dual.free.shape[0]
    if dual.free.shape[1] or dual.rays.shape[1]:
        raise Unprovable(f"g leaves a direction of x unpenalised, so give {name} strong_convexity(), {_OR_SAMPLES}")
    least = getattr(f, "least_value", None)
    far = np.linspace(1e30, 2e30, size)
    if least is None and max(dual.gauge(enclose(far)), dual.gauge(enclose(-far))) > 1:
        raise Unprovable(
            f"give {name} `least_value = 0` or any other number that it never falls below, or strong_convexity(), "
            + _OR_SAMPLES
        )

    def bound(x: Array) -> float:
        u = _trusted(-f.gradient(x).ravel())
        at_zero = _value(f, x) + (u * x.ravel()).sum()
        if (gauge := dual.gauge(u)) <= 1:
            return lower(at_zero - dual.conjugate(u))
        share = max(0.0, lower(1 / enclose(gauge)))
        floor = -np.inf if least is None else least
        return lower(share * at_zero + (1 - enclose(share)) * floor - dual.conjugate(share * u))

    return bound
