"""Exact line searches, which find the step size α that minimises the loss f along a direction d from a point x.

φ(α) = f(x + αd) is the loss along the line, and φ′(α) = ∇f(x + αd)ᵀd is its directional derivative.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import scipy

from optrun.problems.capabilities import is_finite_everywhere
from optrun.problems.core import Array, Loss, dot
from optrun.solvers.line_search import MAX_TRIALS, backtrack
from optrun.solvers.structures import is_quadratic
from optrun.solvers.tools import probe_curvature

_NO_ABSOLUTE_TOLERANCE = 1e-300  # Brent's method in SciPy does not accept zero


class DirectionalDerivative:
    """The function φ′(α) = ∇f(x + αd)ᵀd, which is +∞ outside the domain of f.

    Each gradient is computed once and kept in `gradients`, by α, so that the caller can reuse the last one.
    """

    def __init__(self, f: Loss, x: Array, direction: Array, gradient: Array) -> None:
        self.f, self.x, self.direction = f, x, direction
        self.gradients = {0.0: gradient}

    def __call__(self, alpha: float) -> float:
        if alpha not in self.gradients:
            point = self.x + alpha * self.direction
            if not is_finite_everywhere(self.f) and not math.isfinite(self.f.value(point)):
                return math.inf
            self.gradients[alpha] = self.f.gradient(point)
        derivative = dot(self.gradients[alpha], self.direction)
        return derivative if math.isfinite(derivative) else math.inf


def root_between(derivative: Callable[[float], float], low: float, high: float, *, rtol: float) -> float:
    """Return the root of φ′ between two steps at which its signs differ, by Brent's method, to a relative tolerance."""
    return scipy.optimize.brentq(derivative, low, high, xtol=_NO_ABSOLUTE_TOLERANCE, rtol=rtol, disp=False)


def minimise_on_ray(derivative: DirectionalDerivative, first_trial: float) -> float:
    """Return the minimiser of φ over α ≥ 0. The trial step is doubled until φ′ ≥ 0, which brackets the minimiser."""
    for high in backtrack(first_trial, 2.0, failure="f kept decreasing along the search direction at every step size"):
        if derivative(high) >= 0:
            break
    return root_between(derivative, 0.0, high, rtol=1e-10)


class ExactStep(NamedTuple):
    """The step size α that minimises f on a segment, and the gradient ∇f(x + αd) at the new point."""

    size: float
    gradient: Array


class QuadraticSearch:
    """Minimise a quadratic f on a segment in closed form, with one gradient.

    The gradient is affine, so one more gradient on the line gives the product Hd with the Hessian. Then
    α = −∇f(x)ᵀd / dᵀHd, and the new gradient is ∇f(x) + αHd.
    """

    REFRESH_PERIOD = 100
    """The gradient is recomputed after this many updates, so that their rounding errors do not accumulate."""

    def __init__(self, f: Loss) -> None:
        self.f = f
        self.updates = 0

    def minimise(self, x: Array, direction: Array, gradient: Array, max_step: float) -> ExactStep:
        """Return the minimiser of f(x + αd) over 0 ≤ α ≤ max_step, given the gradient at x."""
        distance = max(1.0, max_step)  # a nearer point would lose digits in the difference of the gradients
        hessian_product = (self.f.gradient(x + distance * direction) - gradient) / distance
        derivative, curvature = dot(gradient, direction), dot(hessian_product, direction)
        if derivative >= 0:
            alpha = 0.0
        elif derivative + max_step * curvature <= 0:
            alpha = max_step
        else:
            alpha = -derivative / curvature

        self.updates += 1
        if self.updates % self.REFRESH_PERIOD == 0:
            return ExactStep(alpha, self.f.gradient(x + alpha * direction))
        return ExactStep(alpha, gradient + alpha * hessian_product)


class SecantSearch:
    """Minimise a smooth convex f on a segment, by finding the root of φ′.

    The first trial is the Newton step for the curvature that the previous search measured. Secant steps follow until
    φ′ changes sign, and then Brent's method. No tolerance is absolute, so the length of d does not matter.
    """

    TOLERANCE = 1e-4
    """The search ends when |φ′(α)| ≤ TOLERANCE·|φ′(0)|, which gives all but about TOLERANCE² of the best decrease."""

    def __init__(self, f: Loss) -> None:
        self.f = f
        self.curvature: float | None = None

    def minimise(self, x: Array, direction: Array, gradient: Array, max_step: float) -> ExactStep:
        """Return the minimiser of f(x + αd) over 0 ≤ α ≤ max_step, given the gradient at x."""
        derivative = DirectionalDerivative(self.f, x, direction, gradient)
        if derivative(0.0) >= 0:
            return ExactStep(0.0, gradient)
        if self.curvature is None:
            self.curvature = probe_curvature(self.f, x, gradient)

        squared_length = dot(direction, direction)
        newton_step = -derivative(0.0) / (self.curvature * squared_length)
        alpha = self._find_root(derivative, min(newton_step, max_step), max_step)
        if alpha > 0 and derivative(alpha) > derivative(0.0):
            self.curvature = (derivative(alpha) - derivative(0.0)) / (alpha * squared_length)
        return ExactStep(alpha, derivative.gradients[alpha])

    def _find_root(self, derivative: DirectionalDerivative, trial: float, max_step: float) -> float:
        """Return a step at which φ′ is within the tolerance of zero, or max_step if φ′ is still negative there."""
        negligible = self.TOLERANCE * abs(derivative(0.0))

        def derivative_or_zero(alpha: float) -> float:
            """Round a negligible φ′ to zero, at which Brent's method stops."""
            value = derivative(alpha)
            return 0.0 if abs(value) <= negligible else value

        low = 0.0  # the longest step known to have φ′ < 0
        outside = math.inf  # the shortest step known to leave the domain of f
        for _ in range(MAX_TRIALS):
            value = derivative_or_zero(trial)
            if value == 0 or (value < 0 and trial == max_step):
                return trial
            if value == math.inf:
                outside, trial = trial, (low + trial) / 2
            elif value > 0:
                return root_between(derivative_or_zero, low, trial, rtol=1e-8)
            else:
                increase = value - derivative(low)
                secant_step = trial - value * (trial - low) / increase if increase > 0 else 2 * trial
                low, trial = trial, min(secant_step, max_step, (trial + outside) / 2)
        return low


def exact_search(f: Loss) -> QuadraticSearch | SecantSearch:
    """Return the cheapest exact line search that applies to the loss f. It keeps state, so make one for each run."""
    return QuadraticSearch(f) if is_quadratic(f) else SecantSearch(f)
