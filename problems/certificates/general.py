"""Lower bounds that follow from one property of a problem."""

import numpy as np

from optrun.problems.capabilities import HasConjugate, HasStrongConvexity
from optrun.problems.certificates.least_squares import Bound
from optrun.problems.core import Array, Loss, dot
from optrun.problems.losses.linear_models import AbsoluteDeviation
from optrun.problems.losses.quadratic import SquaredDistance


def strongly_convex_bound(f: HasStrongConvexity) -> Bound:
    """f(x) − ‖∇f(x)‖²/(2μ), for g = 0."""

    def bound(x: Array) -> float:
        gradient = f.gradient(x)
        return f.value(x) - dot(gradient, gradient) / (2 * f.strong_convexity())

    return bound


def tangent_bound(f: Loss, constraint: HasConjugate) -> Bound:
    """The least value of the tangent at x over a compact set: f(x) + min ∇f(x)ᵀ(s − x)."""

    def bound(x: Array) -> float:
        gradient = f.gradient(x)
        return f.value(x) - dot(gradient, x) - constraint.conjugate(-gradient)

    return bound


def absolute_deviation_bound(f: AbsoluteDeviation, constraint: HasConjugate) -> Bound:
    """‖Ax − b‖₁ ≥ uᵀ(Ax − b) for any |u| ≤ 1. At a kink x does not tell the best u, so this takes it as the dual."""

    def bound(dual: Array) -> float:
        u = np.clip(dual, -1, 1)
        return max(0.0, -dot(u, f.b) - constraint.conjugate(-(f.A.T @ u)))

    return bound


def completion_bound(f: SquaredDistance, g: HasConjugate) -> Bound:
    """As for the lasso, with the observed entries in place of A."""

    def bound(x: Array) -> float:
        theta = -f.gradient(x)
        theta /= max(1.0, g.gauge(theta))
        return max(0.0, dot(theta, f.Y) - 0.5 * dot(theta, theta))

    return bound
