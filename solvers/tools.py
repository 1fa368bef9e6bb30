"""Small steps that methods of every family take."""

import math

import numpy as np

from optrun.problems.core import EPSILON, Array, Loss, Regulariser, dot, norm

MAX_TRIALS = 200  # of any line search: 2⁻²⁰⁰ is no step at all


def prox_step(g: Regulariser, x: Array, gradient: Array, t: float) -> Array:
    """prox_{tg}(x − t∇f). An iterative prox is solved to a fixed fraction of the step, so it leaves no floor."""
    if hasattr(g, "prox_near"):
        return g.prox_near(x - t * gradient, t, x)
    return g.prox(x - t * gradient, t)


def at_most(value: float, limit: float, x: Array, gradient: Array) -> bool:
    """value ≤ limit, up to the rounding in evaluating f near x. Without slack a search never ends at the optimum."""
    return value <= limit or value <= limit + 8 * EPSILON * (abs(limit) + dot(np.abs(x), np.abs(gradient)))


def probe_curvature(f: Loss, x: Array, gradient: Array) -> float:
    """The curvature of f along its gradient, from one secant. It is at most L, and scales with the data."""
    direction = gradient if gradient.any() else np.ones_like(x)
    reach = norm(x) or abs(f.value(x)) / norm(direction) or 1.0
    s = direction * (-1e-3 * reach / norm(direction))
    if not getattr(f, "finite_everywhere", True):
        for _ in range(MAX_TRIALS):
            if math.isfinite(f.value(x + s)):
                break
            s = s / 2
    curvature = dot(s, f.gradient(x + s) - gradient) / dot(s, s)
    return curvature if curvature > 0 else norm(direction) / reach
