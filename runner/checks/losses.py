"""Check the derivatives, curvature constants and conjugate of a problem's loss f at sampled points.

In every check that takes it, `loose` asks for a tolerance that only a wrong formula can miss.
"""

import math
from collections.abc import Callable

import numpy as np

from optrun.problems import capabilities as can
from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.linalg import largest_eigenvalue
from optrun.runner.checks.results import LOOSE_TOLERANCE, Result, failed, passed_if, skipped
from optrun.runner.checks.sampling import Sampler

# All tolerances are relative.
_DIFFERENCE_TOLERANCE = 1e-5
_CONVEXITY_TOLERANCE = 1e-10
_CURVATURE_TOLERANCE = 1e-6
_CONJUGATE_TOLERANCE = 1e-9

_DIFFERENCE_STEPS = 0.1 ** np.arange(2, 10)  # as fractions of the sampler's radius
_DIRECTIONS_PER_POINT = 2
_ROUNDING_ERROR = 1e3 * EPSILON  # the relative error of a function value, which limits a finite difference's accuracy
_LIPSCHITZ_POINTS = 3
_LIPSCHITZ_STEP = 1e-4  # as a fraction of the sampler's radius
_LIPSCHITZ_ITERATIONS = 40
_STRONG_CONVEXITY_ITERATIONS = 300
_SHIFT_FRACTION = 0.9  # below 1, so that I − 0.9·H/λ_max(H) is positive definite for the Hessian H

Function = Callable[[Array], Array | float]


def check_gradient(sampler: Sampler, loose: bool) -> Result:
    """Compare ∇f with central differences of f."""
    f, x0 = sampler.problem.loss, sampler.problem.x0
    shape = np.shape(f.gradient(x0))
    if shape != x0.shape:
        return failed(f"has shape {shape}, but x has shape {x0.shape}")
    if not can.is_smooth(f):
        return skipped("the loss is not smooth; the check of convexity covers its subgradient")
    return _check_derivative(sampler, f.value, lambda x, direction: dot(f.gradient(x), direction), loose)


def check_hessian(sampler: Sampler, loose: bool) -> Result:
    """Compare products with ∇²f with central differences of ∇f."""
    f = sampler.problem.loss
    if not can.supports(f, can.HasHessian):
        return skipped("the loss has no Hessian")
    return _check_derivative(sampler, f.gradient, lambda x, direction: f.hessian(x) @ direction, loose)


def _check_derivative(
    sampler: Sampler, function: Function, derivative: Callable[[Array, Array], Array | float], loose: bool
) -> Result:
    """Check that derivative(x, d) is the derivative of `function` at x in the direction d."""
    errors = []
    for x in sampler.points:
        for _ in range(_DIRECTIONS_PER_POINT):
            direction = sampler.direction()
            errors.append(_difference_error(sampler, function, x, direction, np.asarray(derivative(x, direction))))
    worst = float(np.max(errors))
    tolerance = LOOSE_TOLERANCE if loose else _DIFFERENCE_TOLERANCE
    return passed_if(worst <= tolerance, f"differs from central differences by {worst:.1e}")


def _difference_error(sampler: Sampler, function: Function, x: Array, direction: Array, claimed: Array) -> float:
    """Return the relative error of a claimed directional derivative, against the central difference that fits best.

    A long step suffers from truncation error and a short step from rounding, so many step lengths are tried.
    """
    f, errors = sampler.problem.loss, []
    for step in sampler.radius * _DIFFERENCE_STEPS:
        ahead, behind = x + step * direction, x - step * direction
        if not math.isfinite(f.value(ahead) + f.value(behind)):
            continue
        value_ahead, value_behind = np.asarray(function(ahead)), np.asarray(function(behind))
        measured = (value_ahead - value_behind) / (2 * step)
        size = max(norm(claimed), norm(measured), _ROUNDING_ERROR * norm(value_ahead) / step)
        errors.append(norm(claimed - measured) / size if size else 0.0)
    return float(np.min(errors, initial=np.inf))


def check_convexity(sampler: Sampler, loose: bool) -> Result:
    """Check the gradient inequality f(y) ≥ f(x) + ∇f(x)ᵀ(y − x)."""
    f = sampler.problem.loss
    if not can.is_convex(f):
        return skipped("the loss says that it is not convex")
    violations = []
    for x, y in sampler.pairs_of_points():
        size = abs(f.value(x)) + abs(f.value(y))
        violations.append((f.value(x) + dot(f.gradient(x), y - x) - f.value(y)) / (size or 1))
    worst = np.max(violations)
    if worst <= (LOOSE_TOLERANCE if loose else _CONVEXITY_TOLERANCE):
        return Result("ok", "f lies above its tangents")
    return failed(f"f lies below a tangent by {worst:.1e}, relative to the size of f")


def check_lipschitz(sampler: Sampler) -> Result:
    """Check that the claimed Lipschitz constant of ∇f is no less than the greatest curvature that a search finds."""
    f = sampler.problem.loss
    if not can.supports(f, can.HasLipschitz):
        return skipped("the loss gives no Lipschitz constant, so solvers with a fixed step will backtrack instead")
    greatest = 0.0
    for x in sampler.points[:_LIPSCHITZ_POINTS]:
        # This is power iteration on the Hessian, with differences of gradients in place of Hessian products.
        gradient, step = f.gradient(x), _LIPSCHITZ_STEP * sampler.radius * sampler.direction()
        for _ in range(_LIPSCHITZ_ITERATIONS):
            change = f.gradient(x + step) - gradient
            greatest = max(greatest, norm(change) / norm(step))
            if not change.any():
                break
            step = change * (norm(step) / norm(change))
    claimed = f.lipschitz()
    evidence = f"L = {claimed:.6g}; the greatest curvature seen is {greatest:.6g}"
    return passed_if(greatest <= claimed * (1 + _CURVATURE_TOLERANCE), evidence)


def check_strong_convexity(sampler: Sampler) -> Result:
    """Check that the claimed strong convexity constant μ is no greater than the least curvature that a search finds."""
    f = sampler.problem.loss
    claimed = f.strong_convexity() if can.supports(f, can.HasStrongConvexity) else 0.0
    if not claimed:
        return skipped("the loss does not claim to be strongly convex")
    least = min(dot(f.gradient(x) - f.gradient(y), x - y) / dot(x - y, x - y) for x, y in sampler.pairs_of_points())
    if can.supports(f, can.HasHessian):
        # Random pairs of points miss the direction of least curvature. Shifted power iteration finds that direction.
        hessian, direction = f.hessian(sampler.points[1]), sampler.direction()
        step = _SHIFT_FRACTION / largest_eigenvalue(hessian.__matmul__, direction.shape)
        for _ in range(_STRONG_CONVEXITY_ITERATIONS):
            product = hessian @ direction
            least = min(least, dot(direction, product))
            direction = direction - step * product
            direction = direction / norm(direction)
    evidence = f"μ = {claimed:.6g}; the least curvature seen is {least:.6g}"
    return passed_if(least >= claimed * (1 - _CURVATURE_TOLERANCE), evidence)


def check_loss_conjugate(sampler: Sampler, minimiser: Callable[[], Array]) -> Result:
    """Check the Fenchel–Young equality φ(z) + φ*(y) = yz at y = φ′(z), where φ is the loss of one sample.

    Here z is the sample's score. A loss that gives no conjugate may give `least_value`, a lower bound on f, instead.
    That bound is then checked at the sampled points and at `minimiser()`, the minimiser of the whole problem.
    """
    f = sampler.problem.loss
    if not can.supports(f, can.HasSampleConjugates):
        if hasattr(f, "conjugates"):
            return skipped("the loss overrides its value, so the conjugate that it inherits is not used")
        if not can.supports(f, can.HasLeastValue):
            return skipped("the loss gives neither a conjugate nor a least_value")
        claimed = f.least_value
        least = min(f.value(x) for x in (*sampler.points, minimiser()))
        return passed_if(least >= claimed, f"least_value = {claimed:g}; the least value of f seen is {least:.6g}")
    low, high = f.slope_range(f.b)  # the interval on which φ* is finite, given the targets b
    errors = []
    for z in map(f.scores, sampler.points):
        y = np.clip(f.slopes(z, f.b), low, high)
        summands = np.array([f.losses(z, f.b), f.conjugates(y, f.b), -y * z])
        errors.append(np.abs(summands.sum(axis=0)).sum() / (np.abs(summands).sum() or 1))
    worst = float(np.max(errors))
    return passed_if(worst <= _CONJUGATE_TOLERANCE, f"the Fenchel–Young equality is off by {worst:.1e}")
