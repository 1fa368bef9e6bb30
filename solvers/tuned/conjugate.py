"""A smooth linear model with at most a ridge, by nonlinear conjugate gradients.

Whenever the steps have cost as much as the Hessian would, that becomes their preconditioner. So easy problems never
pay for one, and on those with few columns this is nearly Newton's method.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import LinearModel, require
from optrun.problems.core import Array, Matrix, dot
from optrun.problems.linalg import cholesky, solve_with
from optrun.problems.meter import active_meter, count_products
from optrun.problems.problem import Problem
from optrun.solvers import kernels
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tuned import work
from optrun.solvers.tuned.hessian import WorkingHessian, brought_up, largest_working_set
from optrun.solvers.tuned.line import (
    MOST_CAUTION,
    backtrack,
    cautious,
    charge_gradient,
    evaluated,
    first_point,
    scores_of,
)

_DRIFT = 1e-8  # once a step gains this share of what it did at the last exact gradient, rounding errors matter


def conjugate_iterates(problem: Problem) -> Iterator[Iterate]:
    """The scores and the gradient are updated by products in single precision, which move half the bytes."""
    f, size = require(problem.loss, LinearModel), problem.x0.size
    l2 = cast(Any, problem.regulariser).coordinate_form((size,)).l2 + f.ridge_weights
    A = f.A if scipy.sparse.issparse(f.A) else f.A.astype(np.float32)
    at, transposed = first_point(problem), A.T
    gradient, weights = f.A.T @ at.slopes + l2 * at.x, cautious(f, at, MOST_CAUTION)
    diagonal = kernels.columns.weighted_squares(kernels.columns.pack(f.A), weights, np.arange(size)) + l2
    count_products(2)
    precondition: Callable[[Array], Array] = partial(
        np.multiply, np.divide(1, diagonal, out=np.zeros(size), where=diagonal > 0)
    )

    def ridge(x: Array) -> float:
        return 0.5 * dot(x, l2 * x)

    hessian, progress, exact_at, steps = None, 1.0, 0.0, _steps_in_a_hessian(f.A)
    for _ in range(np.clip(100 // steps, 3, 15)):  # beyond that, Newton's method is the better bet
        d, last_gradient, last_size = np.zeros(size), gradient, np.inf
        for _ in range(steps):
            charge_gradient(problem)
            count_products(1)
            scaled = precondition(gradient)
            d = max(0.0, dot(scaled, gradient - last_gradient) / last_size) * d - scaled  # Polak and Ribière
            d = d if dot(d, gradient) < 0 else -scaled
            last_gradient, last_size, shift = gradient, dot(scaled, gradient), (A @ d.astype(A.dtype)).astype(float)
            length = -dot(gradient, d) / np.float64(dot(shift, weights * shift) + 2 * ridge(d))
            fall = -length * dot(gradient, d)
            if not (progress := fall / (abs(at.loss + ridge(at.x)) or 1.0)) > 1e-26:
                raise NoProgress("single precision has no more to give")
            last, (at, alpha) = at, backtrack(problem, ridge, at, at.x + length * d, length * shift, fall, gradient)
            yield Iterate(at.x, alpha * length)

            if fall < _DRIFT * (exact_at := max(exact_at, fall)):
                at, exact_at = evaluated(problem, at.x, scores_of(problem, kernels.columns.pack(f.A), at.x)), fall
                gradient = f.A.T @ at.slopes + l2 * at.x
            else:
                gradient = gradient + transposed @ (at.slopes - last.slopes).astype(A.dtype) + l2 * (at.x - last.x)
            weights = cautious(f, at, min(MOST_CAUTION, 2 * progress))
        if size <= largest_working_set(f.A):
            problem.meter.charge(hess=1)
            hessian = brought_up(hessian, f.A, diagonal > l2, weights, 0.3)
            hessian.add(np.flatnonzero((diagonal > l2) & ~hessian.has))
            precondition = _inverse(hessian, l2)
    raise NoProgress("conjugate gradients are slow here")


def _inverse(hessian: WorkingHessian, l2: Array) -> Callable[[Array], Array]:
    members = hessian.members
    H = hessian.plus_diagonal(l2)[: len(members), : len(members)].astype(float)
    H.flat[:: len(H) + 1] *= 1 + 1e-6
    active_meter().charge(work=work.of_cholesky(len(H)))
    if not len(members) or not hessian.is_sound or (factor := cholesky(H)) is None:
        raise NoProgress("the Hessian is singular in single precision")

    def apply(gradient: Array) -> Array:
        scaled = np.divide(gradient, l2, out=np.zeros_like(l2), where=l2 > 0)  # which is right for an empty column
        scaled[members] = solve_with(factor, gradient[members])
        return scaled

    return apply


def _steps_in_a_hessian(A: Matrix) -> int:
    """By rough nanoseconds: for an entry of a product with A, and for a pair of entries in a row of it."""
    (n, p), (entry, pair) = A.shape, (2, 0.8) if scipy.sparse.issparse(A) else (0.4, 0.014)
    return min(100, 1 + int((pair * A.size**2 / n + 0.01 * p**3) / (entry * A.size + 40 * n + 50_000)))
