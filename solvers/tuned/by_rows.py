"""A smooth linear model with a ridge and more columns than rows, by Newton's method on a system with a row a sample.

With G = A diag(1/ridge) Aᵀ, which is formed once, and R the roots of the curvatures, that system is I + RGR.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from optrun.problems.capabilities import LinearModel, require
from optrun.problems.core import EPSILON, Array, dot
from optrun.problems.linalg import solve_with
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem
from optrun.solvers import kernels, structures
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.first_order.dual_coordinate import ridge_of
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import WeightedGram, regularised_cholesky, with_diagonal
from optrun.solvers.tuned.line import (
    MOST_CAUTION,
    backtrack,
    caution_after,
    cautious,
    charge_gradient,
    first_point,
    scores_of,
)

_USUAL_STEPS = 8
_PRODUCTS_IN_A_STEP = 4
_PASSES_IN_A_STEP = 100
_MOST_STILL = 3  # steps whose gain is all rounding


def applies_to(problem: Problem) -> bool:
    """A squared hinge is left out: on wide data the steps overshoot onto its flat part, which no Hessian sees."""
    A = require(problem.loss, LinearModel).A
    n, p = A.shape
    is_wide_ridge = n < p and ridge_of(problem) is not None
    return is_wide_ridge and work.fits_in_memory(3 * n**2, A.size) and not structures.is_squared_hinge(problem)


def estimated_cost(problem: Problem) -> float:
    A = require(problem.loss, LinearModel).A
    steps = 1 if structures.is_least_squares(problem) else _USUAL_STEPS
    of_a_step = _PRODUCTS_IN_A_STEP * work.of_matrix_product(A) + work.of_vector_operations(
        _PASSES_IN_A_STEP, A.shape[1]
    )
    return work.of_gram_matrix(A.T) + steps * (work.of_cholesky(A.shape[0]) + of_a_step)


def newton_by_rows_iterates(problem: Problem) -> Iterator[Iterate]:
    f, ridge = require(problem.loss, LinearModel), np.asarray(ridge_of(problem))
    system, columns = _System(f.A, ridge), kernels.columns.pack(f.A)

    def penalty(x: Array) -> float:
        return 0.5 * dot(x, ridge * x)

    at, caution, still = first_point(problem), MOST_CAUTION, 0
    while still < _MOST_STILL:
        gradient = system.transposed @ at.slopes + ridge * at.x
        charge_gradient(problem, hess=1)
        system.weigh(cautious(f, at, caution))
        d = system.direction(gradient)
        fall = -dot(gradient, d)
        if not fall > 0:
            break
        progress = fall / (abs(at.loss + penalty(at.x)) or 1.0)
        at, alpha = backtrack(problem, penalty, at, at.x + d, scores_of(problem, columns, d), fall, gradient)
        yield Iterate(at.x, alpha)

        caution = caution_after(caution, progress, alpha)
        if progress < EPSILON:
            still += 1
    raise NoProgress("the iterates change only by rounding")


class _System:
    """Solves (AᵀR²A + diag(ridge))d = −gradient. Only an intercept, which is the last entry, may have no ridge."""

    def __init__(self, A: Any, ridge: Array) -> None:
        self.A, self.transposed, self.has_intercept = A, A.T, not ridge[-1]
        self.inverse = np.divide(1, ridge, out=np.zeros_like(ridge), where=ridge > 0)
        self.gram = with_diagonal(np.zeros(A.shape[0]))
        WeightedGram(A.T).add_to(self.gram, self.inverse)
        self.roots: Array = np.empty(0)

    def weigh(self, curvatures: Array) -> None:
        if np.array_equal(roots := np.sqrt(curvatures), self.roots):
            return
        matrix = self.gram * roots
        matrix *= roots[:, None]
        np.fill_diagonal(matrix, matrix.diagonal() + 1)
        self.roots, self.factor = roots, regularised_cholesky(matrix)

    def direction(self, gradient: Array) -> Array:
        """d is found through v = RAd. The intercept's step is the one that makes its own equation hold."""
        v = solve_with(self.factor, -self.roots * (self.A @ (self.inverse * gradient)))
        intercept = 0.0
        if self.has_intercept and self.roots.any():
            response = solve_with(self.factor, self.roots)
            intercept = -(gradient[-1] + dot(self.roots, v)) / dot(self.roots, response)
            v += intercept * response
        d = -self.inverse * (gradient + self.transposed @ (self.roots * v))
        d[-1] += intercept
        count_products(2)
        return d
