"""Dual coordinate ascent, for a linear model with ℓ₂.

Hsieh et al., "A dual coordinate descent method for large-scale linear SVM" (2008).
Shalev-Shwartz and Zhang, "Stochastic dual coordinate ascent methods for regularized loss minimization" (2013).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import HasCoordinatewiseProx, LinearModel, require, supports
from optrun.problems.conic import HasLinearQuadraticForm, PiecewiseLinearQuadratic
from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import squared_row_norms
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem, is_linear_model
from optrun.solvers import kernels
from optrun.solvers.core import Iterate, Need
from optrun.solvers.structures import has_free_intercept, is_logistic

_INTERCEPT_SHARE = 0.1  # of the squared length of a row
_ENTRIES_AT_ONCE = 2**16  # so that scaling needs no further copy of the matrix


def ridge_of(problem: Problem) -> Array | None:
    """The weights of ℓ₂, in the loss or beside it; or None if there is more to the regulariser."""
    f, g = problem.loss, problem.regulariser
    if not (is_linear_model(problem) and supports(g, HasCoordinatewiseProx)):
        return None
    l1, l2, lower, upper = g.coordinate_form(problem.x0.shape)
    weights = l2 + require(f, LinearModel).ridge_weights
    is_ridge = not (l1.any() or np.isfinite(lower).any() or np.isfinite(upper).any())
    return weights if is_ridge and (weights.all() or (weights[:-1].all() and has_free_intercept(problem))) else None


_RIDGE = Need("a linear model with ℓ₂ alone, on every entry but an intercept", lambda each: ridge_of(each) is not None)
_LOSS = Need(
    "a least-squares, Huber, quantile, logistic, hinge or squared hinge loss",
    lambda problem: supports(problem.loss, HasLinearQuadraticForm) or is_logistic(problem),
)


@dataclass(frozen=True)
class DualCoordinateAscent:
    """For a linear model with ℓ₂: maximise the dual in one slope yᵢ at a time, and keep x = −Aᵀy/(nρ).

    It starts from y = 0, whatever x⁰ is. An iteration is as many steps as there are samples. A free intercept adds the
    equation Σyᵢ = 0, and is its multiplier.

    Args:
        shrinking: Whether samples that rest at a bound are left out for a while.
        seed: The seed of the order of the samples. The runner passes its own.

    Example:
        >>> result = runner.compare("ridge n=20 p=40 rho=1", solvers.DualCoordinateAscent(), quiet=True)
    """

    shrinking: bool = True
    seed: int = 0

    def needs(self) -> list[Need]:
        return [_RIDGE, _LOSS]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f: Any = problem.loss
        ridge, n = np.asarray(ridge_of(problem)), len(f.b)
        # In these units, x = units∘u, the problem is Σ φ(aᵢᵀu) + ½‖u‖².
        units = np.divide(1, np.sqrt(f.divisor * ridge), out=np.zeros_like(ridge), where=ridge > 0)
        is_free = not ridge[-1]
        if is_free:
            mean_square = squared_row_norms(f.A.T) @ units**2 / n
            units[-1] = math.sqrt(_INTERCEPT_SHARE * mean_square) or 1.0
        squares = squared_row_norms(f.A, units)
        A = _scaled_rows(f.A, units)
        count_products(2)
        ramps = PiecewiseLinearQuadratic(f.b) if is_logistic(problem) else f.linear_quadratic_form()
        samples = np.column_stack(np.broadcast_arrays(f.b, ramps.low, ramps.high, ramps.dual_curvature, squares))

        rows, order, y, u = kernels.columns.pack(A.T), np.arange(n), np.zeros(n), np.zeros(len(units))
        state, seed = np.array([n, math.inf, 0.0, 0.0]), np.random.SeedSequence(self.seed).generate_state(1, np.uint64)
        multiplier = 0.0
        while True:
            visits = kernels.dual.epoch(rows, samples, is_logistic(problem), self.shrinking, order, state, seed, y, u)
            problem.meter.charge(grad=visits / n, prox=visits / n, product=0)
            count_products(2 * visits / n)
            yield Iterate(units * u, dual=None if f.smooth else y.copy())

            if is_free:  # a step of the augmented Lagrangian method: u is the multiplier less its share of Σyᵢ
                multiplier, u[-1] = u[-1], 2 * u[-1] - multiplier


def _scaled_rows(A: Matrix, units: Array) -> Matrix:
    if not scipy.sparse.issparse(A):
        return np.multiply(A, units, order="C")
    A = A.tocsr()
    for start in range(0, A.nnz, _ENTRIES_AT_ONCE):
        some = slice(start, start + _ENTRIES_AT_ONCE)
        A.data[some] *= units[A.indices[some]]
    return A
