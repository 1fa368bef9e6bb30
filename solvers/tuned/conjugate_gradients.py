"""Preconditioned nonlinear conjugate gradients, for a smooth linear model with at most a ridge penalty.

With the gradient g and the preconditioner M, the direction is d⁺ = −M⁻¹g + βd, with the coefficient of Polak and
Ribière, β = max(0, (M⁻¹g)ᵀ(g − g⁻)/((M⁻¹g⁻)ᵀg⁻)), where g⁻ is the previous gradient. The step size minimises the local
quadratic model along d, and is then shortened by Armijo's rule if necessary.

At first M is the diagonal of the Hessian. Whenever the steps have cost as much as forming the whole Hessian would, M
becomes the current Hessian. Easy problems thus never form one, and with few variables this is nearly Newton's method.
M stays diagonal if there are too many variables for a Hessian (see `largest_working_set`).
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import Coordinatewise, LinearModel, require
from optrun.problems.core import Array, Matrix, dot
from optrun.problems.linalg import cholesky, solve_with
from optrun.problems.meter import active_meter, count_products
from optrun.problems.problem import Problem
from optrun.solvers import kernels
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tuned import work
from optrun.solvers.tuned.scores import (
    INITIAL_DAMPING,
    Point,
    armijo_step,
    charge_gradient,
    damped_curvatures,
    evaluate,
    first_point,
    scores_of,
)
from optrun.solvers.tuned.working_hessian import WorkingHessian, largest_working_set, updated_hessian

Preconditioner = Callable[[Array], Array]

# The gradient is updated in single precision. It is computed afresh once a step's predicted decrease is below this
# fraction of the largest since the last exact gradient.
_REFRESH_FACTOR = 1e-8
_MIN_RELATIVE_DECREASE = 1e-26  # the method ends once a step's predicted decrease is at most this times |F|
# A cycle is the steps between two changes of M. The method runs _TYPICAL_STEPS/(steps per cycle) cycles, clipped to
# [_MIN_CYCLES, _MAX_CYCLES]. It then ends, because Newton's method is likely to be faster.
_TYPICAL_STEPS, _MIN_CYCLES, _MAX_CYCLES = 100, 3, 15
_HESSIAN_TOLERANCE = 0.3  # the relative error in a sample's curvature that is accepted in M
_HESSIAN_REGULARISATION = 1e-6  # relative to its diagonal
# These are rough times in nanoseconds: for an entry of A in a step, and for a pair of entries of a row in a Hessian.
_DENSE_COSTS, _SPARSE_COSTS = (0.4, 0.014), (2, 0.8)
_CHOLESKY_COST, _SAMPLE_COST, _STEP_OVERHEAD = 0.01, 40, 50_000  # times p³, times the samples n, and once per step


def conjugate_gradient_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield the iterates. Dense products are in single precision, which halves the memory traffic."""
    f, size = require(problem.loss, LinearModel), problem.x0.size
    # These are the weights of the ridge penalty ½Σⱼ l2ⱼxⱼ², from the regulariser and the loss together.
    l2 = require(problem.regulariser, Coordinatewise).coordinate_form((size,)).l2 + f.ridge_weights
    A = f.A if scipy.sparse.issparse(f.A) else f.A.astype(np.float32)
    transposed, columns = A.T, kernels.columns.pack(f.A)

    def ridge(x: Array) -> float:
        return 0.5 * dot(x, l2 * x)

    def exact_gradient(point: Point) -> Array:
        return f.A.T @ point.derivatives + l2 * point.x

    point = first_point(problem)
    gradient, curvatures = exact_gradient(point), damped_curvatures(f, point, INITIAL_DAMPING)
    diagonal = kernels.columns.weighted_squares(columns, curvatures, np.arange(size)) + l2
    count_products(2)
    inverse_diagonal = np.divide(1, diagonal, out=np.zeros(size), where=diagonal > 0)
    precondition: Preconditioner = partial(np.multiply, inverse_diagonal)
    hessian = None
    largest_decrease = 0.0  # since the last exact gradient
    steps_per_cycle = _steps_per_hessian(f.A)
    for _ in range(np.clip(_TYPICAL_STEPS // steps_per_cycle, _MIN_CYCLES, _MAX_CYCLES)):
        d, last_gradient, last_squared_norm = np.zeros(size), gradient, np.inf
        for _ in range(steps_per_cycle):
            charge_gradient(problem)
            count_products(1)
            preconditioned = precondition(gradient)
            beta = max(0.0, dot(preconditioned, gradient - last_gradient) / last_squared_norm)
            d = beta * d - preconditioned
            if not dot(d, gradient) < 0:
                d = -preconditioned
            last_gradient, last_squared_norm = gradient, dot(preconditioned, gradient)

            Ad = (A @ d.astype(A.dtype)).astype(float)
            t = -dot(gradient, d) / np.float64(dot(Ad, curvatures * Ad) + 2 * ridge(d))
            decrease = -t * dot(gradient, d)
            relative_decrease = decrease / (abs(point.loss + ridge(point.x)) or 1.0)
            if not relative_decrease > _MIN_RELATIVE_DECREASE:
                raise NoProgress("conjugate gradients have reached the limit of single precision")
            previous = point
            point, alpha = armijo_step(problem, ridge, point, point.x + t * d, t * Ad, decrease, gradient)
            yield Iterate(point.x, alpha * t)

            largest_decrease = max(largest_decrease, decrease)
            if decrease < _REFRESH_FACTOR * largest_decrease:
                point = evaluate(problem, point.x, scores_of(problem, columns, point.x))
                gradient, largest_decrease = exact_gradient(point), decrease
            else:
                derivative_change = (point.derivatives - previous.derivatives).astype(A.dtype)
                gradient = gradient + transposed @ derivative_change + l2 * (point.x - previous.x)
            curvatures = damped_curvatures(f, point, min(INITIAL_DAMPING, 2 * relative_decrease))
        if size <= largest_working_set(f.A):
            problem.meter.charge(hess=1)
            is_nonzero_column = diagonal > l2
            hessian = updated_hessian(hessian, f.A, is_nonzero_column, curvatures, _HESSIAN_TOLERANCE)
            hessian.add(np.flatnonzero(is_nonzero_column & ~hessian.is_member))
            precondition = _inverse(hessian, l2)
    raise NoProgress("conjugate gradients converge slowly on this problem")


def _inverse(hessian: WorkingHessian, l2: Array) -> Preconditioner:
    """Return a function that multiplies by the inverse of the Hessian plus diag(l2)."""
    members = hessian.members
    H = hessian.plus_diagonal(l2)[: len(members), : len(members)].astype(float)
    np.fill_diagonal(H, H.diagonal() * (1 + _HESSIAN_REGULARISATION))
    active_meter().charge(work=work.of_cholesky(len(H)))
    factor = cholesky(H) if len(members) > 0 and hessian.is_within_range_of_dtype else None
    if factor is None:
        raise NoProgress("the Hessian is singular in single precision")

    def apply(gradient: Array) -> Array:
        result = np.divide(gradient, l2, out=np.zeros_like(l2), where=l2 > 0)  # exact for a column of zeros
        result[members] = solve_with(factor, gradient[members])
        return result

    return apply


def _steps_per_hessian(A: Matrix) -> int:
    """Estimate how many steps cost as much as forming and factorising the Hessian, up to `_TYPICAL_STEPS`."""
    n, p = A.shape
    entry_cost, pair_cost = _SPARSE_COSTS if scipy.sparse.issparse(A) else _DENSE_COSTS
    hessian_cost = pair_cost * A.size**2 / n + _CHOLESKY_COST * p**3
    step_cost = entry_cost * A.size + _SAMPLE_COST * n + _STEP_OVERHEAD
    return min(_TYPICAL_STEPS, 1 + int(hessian_cost / step_cost))
