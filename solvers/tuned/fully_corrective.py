"""The fully corrective Frank–Wolfe method, for a smooth convex loss f on a set that has only `vertex`.

The iterate is a convex combination x = Σ wᵢvᵢ of the starting point and of vertices. Each iteration adds the vertex
that minimises ∇f(x)ᵀv, and then corrects all the weights by one Newton step. That step minimises the model

    cᵀd + ½ dᵀQd,    where cᵢ = ∇f(x)ᵀ(vᵢ − x) and Qᵢⱼ = (vᵢ − x)ᵀH(vⱼ − x),

over the changes d for which w + d are again weights. H is the Hessian of f. The products H(vᵢ − x) are differences of
gradients, and are kept for as long as they predict the change of the gradient. A line search follows.

Lacoste-Julien and Jaggi, "On the global linear convergence of Frank–Wolfe optimization variants" (2015), analyse the
method with exact corrections.
"""

from collections.abc import Iterator

import numpy as np

from optrun.problems.capabilities import HasVertex, require
from optrun.problems.core import EPSILON, Array, Loss, norm
from optrun.problems.problem import Problem
from optrun.problems.regularisers.vertex_sets import weights_of_least_norm
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.exact_line_search import SecantSearch
from optrun.solvers.tuned import work

_DIFFERENCE_STEP = 1e-5  # the fraction of the way from x to a vertex at which a gradient is taken
_DAMPING = 1e-11  # the least eigenvalue of Q, relative to the greatest
_PREDICTION_TOLERANCE = 0.2  # the H(vᵢ − x) are computed again if their relative error along a step is greater
_GRADIENT_ROUNDING = 1e3 * EPSILON  # a relative change of the gradient below this says nothing about the products
_FACTORISATIONS_PER_STEP = 30  # `_newton_weights` costs about as much as this many Cholesky factorisations of Q


def fully_corrective_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield the iterates of the method, and raise NoProgress when rounding leaves no descent direction."""
    f, convex_set, x = problem.loss, require(problem.regulariser, HasVertex), problem.x0
    vertices, weights = x.reshape(1, -1), np.ones(1)
    products = np.zeros(vertices.shape)  # row i is H(vᵢ − x)
    search, gradient = SecantSearch(f), f.gradient(x)
    are_products_fresh = True
    while True:
        vertex = np.ravel(convex_set.vertex(gradient))
        if not (vertices == vertex).all(axis=1).any():
            vertices, weights = np.vstack([vertices, vertex]), np.append(weights, 0.0)
            products = np.vstack([products, _hessian_product(f, x, gradient, vertex)])
        offsets = vertices - x.ravel()
        target = _newton_weights(offsets @ gradient.ravel(), offsets @ products.T, weights)
        change = target - weights
        step, new_gradient = search.minimise(x, (change @ offsets).reshape(x.shape), gradient, max_step=1.0)
        if step == 0 and are_products_fresh:
            raise NoProgress("no change of the weights of the vertices decreases f")

        predicted = step * change @ products
        is_predicted = step > 0 and _agrees(predicted, gradient, new_gradient)
        weights = (1 - step) * weights + step * target
        is_active = weights > 0
        vertices, weights = vertices[is_active], weights[is_active] / weights.sum()
        x, gradient = (weights @ vertices).reshape(x.shape), new_gradient
        if is_predicted:
            products = products[is_active] - predicted
        else:
            products = np.array([_hessian_product(f, x, gradient, vertex) for vertex in vertices])
        are_products_fresh = not is_predicted
        step_cost = work.of_gram_matrix(offsets.T) + _FACTORISATIONS_PER_STEP * work.of_cholesky(len(offsets))
        problem.meter.charge(work=step_cost + work.of_gradient_step(problem))
        yield Iterate(x, step)


def _hessian_product(f: Loss, x: Array, gradient: Array, vertex: Array) -> Array:
    """Estimate H(vertex − x), flattened, from the gradient at a point of the set near x."""
    nearby = x + _DIFFERENCE_STEP * (vertex.reshape(x.shape) - x)
    return np.ravel(f.gradient(nearby) - gradient) / _DIFFERENCE_STEP


def _agrees(predicted_change: Array, gradient: Array, new_gradient: Array) -> bool:
    """Return whether the gradient has changed nearly as predicted."""
    change = np.ravel(new_gradient - gradient)
    return norm(change - predicted_change) <= _PREDICTION_TOLERANCE * norm(change) + _GRADIENT_ROUNDING * norm(gradient)


def _newton_weights(c: Array, Q: Array, weights: Array) -> Array:
    """Return the weights u that minimise cᵀ(u − w) + ½(u − w)ᵀQ(u − w), with Q made positive definite.

    With Q = RᵀR, that is ½‖R(u − w) + R⁻ᵀc‖² plus a constant, which is the squared norm of a convex combination.
    """
    if not (np.isfinite(Q).all() and np.isfinite(c).all()):
        raise NoProgress("the gradient of f is not finite near the iterate")
    eigenvalues, eigenvectors = np.linalg.eigh((Q + Q.T) / 2)
    scale = max(eigenvalues[-1], np.abs(c).max()) or 1.0  # c gives the scale if f is linear
    roots = np.sqrt(np.maximum(eigenvalues, _DAMPING * scale))
    columns_of_R = eigenvectors * roots
    shift = (c @ eigenvectors) / roots - weights @ columns_of_R
    return weights_of_least_norm(columns_of_R + shift)
