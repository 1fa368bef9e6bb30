"""Subsolvers, which minimise a Newton-type method's model ∇f(x)ᵀd + ½dᵀHd + g(x + d), and return z = x + d."""

import itertools
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple, cast

import numpy as np

from optrun.problems.capabilities import is_zero
from optrun.problems.core import Array, dot, norm
from optrun.problems.linalg import largest_eigenvalue
from optrun.problems.maps.hessians import Kronecker, rescaled_operator
from optrun.solvers.momentum import Acceleration
from optrun.solvers.newton.coordinate_subsolver import coordinate_descent, supports_coordinate_descent
from optrun.solvers.newton.inner_stops import Accuracy
from optrun.solvers.newton.model import Model
from optrun.solvers.newton.quasi_newton import IdentityPlusRankOne, Inverse
from optrun.solvers.tools import prox_step

SubsolverName = Literal["auto", "cd", "fista"]


def minimise(model: Model, accuracy: Accuracy, name: SubsolverName, rng: np.random.Generator) -> Array:
    """Return the minimiser of the model, found to the given accuracy by the named subsolver.

    `auto` takes the first that applies of a direct formula, conjugate gradients, coordinate descent and FISTA. The
    first two apply only if all coordinates may change, and conjugate gradients also need g = 0.
    """
    g = model.problem.regulariser
    if name == "auto" and model.block is None:
        if isinstance(model.metric, Inverse | IdentityPlusRankOne):
            return model.metric.scaled_prox_step(g, model.x, model.gradient)
        if is_zero(g):
            return conjugate_gradients(model, accuracy)
    if name != "fista" and supports_coordinate_descent(model.metric, g):
        return coordinate_descent(model, accuracy, rng)
    return fista(model, accuracy)


class FistaStep(NamedTuple):
    """A step of FISTA from the extrapolated point y to the iterate z, with the gradients at both points."""

    z: Array
    gradient: Array
    y: Array
    gradient_at_y: Array


def quadratic_fista_steps(
    gradient_at: Callable[[Array], Array], step: Callable[[Array, Array], Array], z: Array, gradient: Array
) -> Iterator[FistaStep]:
    """Yield the steps of restarted FISTA on a problem whose smooth part is quadratic.

    The gradient is affine, so it is extrapolated along with the point. Each iteration then computes only one gradient.

    Args:
        gradient_at: The gradient of the smooth part, as a function of the point.
        step: The proximal gradient step, as a function of a point and of the gradient there.
        z: The starting point.
        gradient: The gradient at the starting point.
    """
    acceleration, gradient_at_y = Acceleration(z), gradient
    while True:
        z = step(acceleration.y, gradient_at_y)
        last_gradient, gradient = gradient, gradient_at(z)
        yield FistaStep(z, gradient, acceleration.y, gradient_at_y)
        acceleration.extrapolate(z)
        gradient_at_y = gradient + acceleration.beta * (gradient - last_gradient)


def fista(model: Model, accuracy: Accuracy) -> Array:
    """Return the minimiser of the model by restarted FISTA, in the model's scaled variables."""
    g, scale, L = model.problem.regulariser, model.scale, _lipschitz_constant(model)
    t = cast(float, scale**2 / L)  # an array only if g is separable, and its prox then accepts one
    steps = quadratic_fista_steps(
        model.smooth_gradient, lambda y, gradient: prox_step(g, y, gradient, t), model.x, model.gradient
    )
    for z, gradient, y, gradient_at_y in itertools.islice(steps, accuracy.iterations):
        model.problem.meter.charge(inner=1)
        # The norm of a subgradient of the model at z bounds that of its gradient mapping, and costs no further prox.
        subgradient = L * (y - z) / scale + gradient * scale - gradient_at_y * scale
        if norm(subgradient) <= accuracy.tolerance:
            break
    return z


def _lipschitz_constant(model: Model) -> float:
    """Return the greatest eigenvalue of H in the scaled variables, or 1/model.t if H = 0."""
    H = model.metric
    if isinstance(H, Kronecker):  # the eigenvalues of W ⊗ W are the products of those of W
        return largest_eigenvalue(H.factor.__matmul__, (len(H.factor),)) ** 2
    L = largest_eigenvalue(rescaled_operator(H, model.scale).__matmul__, model.x.shape)
    return 1 / model.t if L == 0 else L


def conjugate_gradients(model: Model, accuracy: Accuracy) -> Array:
    """Return x + d, where d solves Hd = −∇f(x). Starting from d = 0 gives the shortest solution if H is singular."""
    H = rescaled_operator(model.metric, model.scale)
    d = np.zeros_like(model.x)
    direction = residual = -model.gradient * model.scale
    squared_norm = dot(residual, residual)
    for _ in range(accuracy.iterations):
        product = H @ direction
        curvature = dot(direction, product)
        if not curvature > 0:
            if not d.any():  # f has no curvature along its gradient, so fall back on a gradient step
                d = model.t * direction
            break
        alpha = squared_norm / curvature
        d = d + alpha * direction
        residual = residual - alpha * product
        model.problem.meter.charge(inner=1)
        last_squared_norm, squared_norm = squared_norm, dot(residual, residual)
        if squared_norm**0.5 <= accuracy.tolerance:
            break
        direction = residual + squared_norm / last_squared_norm * direction
    return model.x + d * model.scale
