"""The proximal gradient step, and the estimates of scale from which solvers choose their first step size.

f is the loss, g is the regulariser, F = f + g, and L is the Lipschitz constant of ∇f.
"""

import math

import numpy as np

from optrun.problems.capabilities import IterativeProx, Operator, is_finite_everywhere, supports
from optrun.problems.core import EPSILON, Array, Loss, Regulariser, dot, norm
from optrun.problems.problem import Problem
from optrun.solvers.line_search import trial_steps

_PROBE_FRACTION = 1e-3  # the length of a finite-difference step, as a fraction of the length scale, usually ‖x‖
_GRADIENT_ROUNDING = 64 * EPSILON  # a relative change of the gradient below this is taken for rounding error
_LONG_STEP = 10  # a step of more than this many length scales is checked before it is trusted
_STEP_REDUCTION = 4  # a step that long is divided by this number each time it fails to decrease f


def prox_from(g: Regulariser, v: Array, t: float, x: Array) -> Array:
    """Return prox_{tg}(v), for a method whose current iterate is x.

    A prox that is computed iteratively is solved to an accuracy proportional to the distance of its result from x. Its
    error thus vanishes as the method converges.
    """
    if supports(g, IterativeProx):
        return g.prox_near(v, t, x)
    return g.prox(v, t)


def prox_step(g: Regulariser, x: Array, gradient: Array, t: float) -> Array:
    """Return prox_{tg}(x − t·gradient), the proximal gradient step from x."""
    return prox_from(g, x - t * gradient, t, x)


def probe_curvature(f: Loss, x: Array, gradient: Array) -> float:
    """Return a positive estimate of the curvature of f at x, from one finite difference along its gradient."""
    curvature, _ = _curvature_and_length_scale(f, x, gradient)
    return curvature


def guarded_curvature(f: Loss, x: Array, gradient: Array) -> float:
    """Return the estimate of `probe_curvature`, raised if the step size 1/curvature would be far too long.

    This is for methods without a line search, which cannot undo a bad first step. A loss such as log-sum-exp can be
    almost linear at x and strongly curved further on. A very long step is therefore shortened until it decreases f
    or is at most one length scale long.
    """
    curvature, length_scale = _curvature_and_length_scale(f, x, gradient)
    if norm(gradient) / curvature > _LONG_STEP * length_scale:
        value = f.value(x)
        while norm(gradient) / curvature > length_scale and not f.value(x - gradient / curvature) < value:
            curvature *= _STEP_REDUCTION
    return curvature


def _curvature_and_length_scale(f: Loss, x: Array, gradient: Array) -> tuple[float, float]:
    """Return the curvature sᵀ(∇f(x + s) − ∇f(x))/‖s‖² for a short step s down the gradient, and a length scale.

    The length scale is ‖x‖, or at x = 0 the distance at which the linearisation of f reaches zero. Where f has no
    measurable curvature, the curvature returned is the one for which a gradient step is one length scale long.
    """
    direction = _nonzero_direction(gradient)
    length_scale = norm(x)
    if length_scale == 0:
        length_scale = one_if_zero(abs(f.value(x)) / norm(direction))
    first_step = direction * (-_PROBE_FRACTION * length_scale / norm(direction))

    for fraction in trial_steps():
        s = fraction * first_step
        if not is_finite_everywhere(f) and not math.isfinite(f.value(x + s)):
            continue
        derivative_change = dot(s, f.gradient(x + s) - gradient)
        if math.isfinite(derivative_change):  # an exponential can overflow even within so short a step
            if derivative_change > _GRADIENT_ROUNDING * norm(s) * norm(gradient):
                return derivative_change / dot(s, s), length_scale
            break
    return norm(direction) / length_scale, length_scale


def curvature_along(hessian: Operator, gradient: Array) -> float:
    """Return the curvature vᵀHv/‖v‖² of the Hessian H along the gradient v, or 1 if it is not positive."""
    direction = _nonzero_direction(gradient)
    return one_if_zero(max(dot(direction, hessian @ direction) / dot(direction, direction), 0.0))


def probe_distance(problem: Problem, subgradient: Array) -> float:
    """Return |F(x⁰)|/‖subgradient‖, a rough estimate of the distance from x⁰ to a minimiser.

    It is the distance at which the linearisation of F at x⁰ reaches zero, so F need not be smooth.
    """
    return one_if_zero(abs(problem.objective(problem.x0)) / one_if_zero(norm(subgradient)))


def _nonzero_direction(gradient: Array) -> Array:
    return gradient if gradient.any() else np.ones_like(gradient)


def one_if_zero(scale: float) -> float:
    """Return a scale that is safe to divide by."""
    return 1.0 if scale == 0 else scale
