"""Newton's method for a smooth linear model with a ridge penalty and more variables than samples.

The problem is min Σᵢ φ(aᵢᵀx, bᵢ) + ½xᵀΛx, where A is n × p with n < p, and Λ is diagonal. Its Hessian is AᵀR²A + Λ,
where the diagonal matrix R² holds the curvatures φ″. By the Woodbury identity, a Newton step needs only a solve with
the n × n matrix I + RGR, in which G = AΛ⁻¹Aᵀ is computed once.
"""

from collections.abc import Iterator

import numpy as np

from optrun.problems.capabilities import LinearModel, require
from optrun.problems.core import EPSILON, Array, Matrix, dot
from optrun.problems.linalg import solve_with
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem
from optrun.solvers import kernels, structures
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.first_order.dual_coordinate import ridge_of
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import WeightedGram, diagonal_matrix, regularised_cholesky
from optrun.solvers.tuned.scores import (
    INITIAL_DAMPING,
    armijo_step,
    charge_gradient,
    damped_curvatures,
    first_point,
    next_damping,
    scores_of,
)

_TYPICAL_STEPS = 8
_PRODUCTS_PER_STEP = 4
_PASSES_PER_STEP = 100  # elementwise operations on x
_MAX_NEGLIGIBLE_STEPS = 3  # the method ends after this many steps whose decrease is below rounding error


def applies_to(problem: Problem) -> bool:
    """Return whether a smooth linear model has n < p, only a ridge penalty, and room for the n × n matrices.

    The ridge must act on every entry of x except an intercept. The squared hinge loss is excluded, because on wide data
    Newton steps overshoot into the region where that loss is flat.
    """
    A = require(problem.loss, LinearModel).A
    n, p = A.shape
    is_wide_ridge = n < p and ridge_of(problem) is not None
    return is_wide_ridge and work.fits_in_memory(3 * n**2, A.size) and not structures.is_squared_hinge(problem)


def estimated_cost(problem: Problem) -> float:
    """Estimate the work of solving the problem, in the units of `work.py`."""
    A = require(problem.loss, LinearModel).A
    n_steps = 1 if structures.is_least_squares(problem) else _TYPICAL_STEPS
    overhead = _PRODUCTS_PER_STEP * work.of_matrix_product(A) + work.of_vector_operations(_PASSES_PER_STEP, A.shape[1])
    return work.of_gram_matrix(A.T) + n_steps * (work.of_cholesky(A.shape[0]) + overhead)


def woodbury_newton_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield the iterates of the damped Newton method with Armijo's line search."""
    f = require(problem.loss, LinearModel)
    ridge = np.asarray(ridge_of(problem))
    system, columns = _NewtonSystem(f.A, ridge), kernels.columns.pack(f.A)

    def penalty(x: Array) -> float:
        return 0.5 * dot(x, ridge * x)

    point, damping = first_point(problem), INITIAL_DAMPING
    n_negligible = 0
    while n_negligible < _MAX_NEGLIGIBLE_STEPS:
        gradient = system.transposed @ point.derivatives + ridge * point.x
        charge_gradient(problem, hess=1)
        system.factorise(damped_curvatures(f, point, damping))
        d = system.direction(gradient)
        decrease = -dot(gradient, d)
        if not decrease > 0:
            break
        relative_decrease = decrease / (abs(point.loss + penalty(point.x)) or 1.0)
        score_change = scores_of(problem, columns, d)
        point, alpha = armijo_step(problem, penalty, point, point.x + d, score_change, decrease, gradient)
        yield Iterate(point.x, alpha)

        damping = next_damping(damping, relative_decrease, alpha)
        if relative_decrease < EPSILON:
            n_negligible += 1
    raise NoProgress("the iterates have stalled at machine precision")


class _NewtonSystem:
    """This solves (AᵀR²A + Λ)d = −gradient. The last entry of Λ may be zero, if it belongs to an intercept."""

    def __init__(self, A: Matrix, ridge: Array) -> None:
        self.A, self.transposed = A, A.T
        self.has_intercept = ridge[-1] == 0
        self.inverse_ridge = np.divide(1, ridge, out=np.zeros_like(ridge), where=ridge > 0)
        self.G = diagonal_matrix(np.zeros(A.shape[0]))
        WeightedGram(A.T).add_to(self.G, self.inverse_ridge)
        self.R: Array = np.empty(0)

    def factorise(self, curvatures: Array) -> None:
        """Factorise I + RGR, unless the curvatures are those of the previous call."""
        R = np.sqrt(curvatures)
        if np.array_equal(R, self.R):
            return
        matrix = self.G * R
        matrix *= R[:, None]
        np.fill_diagonal(matrix, matrix.diagonal() + 1)
        self.R, self.factor = R, regularised_cholesky(matrix)

    def direction(self, gradient: Array) -> Array:
        """Return d = −Λ⁻¹(gradient + AᵀRv), where v = RAd solves (I + RGR)v = −RAΛ⁻¹·gradient.

        A step c in the intercept adds cR1 to the right side. The last Newton equation, 1ᵀRv = −gradient[−1], gives c.
        """
        v = solve_with(self.factor, -self.R * (self.A @ (self.inverse_ridge * gradient)))
        intercept_step = 0.0
        if self.has_intercept and self.R.any():
            v_per_unit_step = solve_with(self.factor, self.R)
            intercept_step = -(gradient[-1] + dot(self.R, v)) / dot(self.R, v_per_unit_step)
            v += intercept_step * v_per_unit_step
        d = -self.inverse_ridge * (gradient + self.transposed @ (self.R * v))
        d[-1] += intercept_step
        count_products(2)
        return d
