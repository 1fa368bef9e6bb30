"""Dual coordinate ascent, for a linear model with a ridge penalty: min (1/n) Σᵢ φ(aᵢᵀx, bᵢ) + (ρ/2)‖x‖².

The dual problem is to maximise −(1/n) Σᵢ φ*(yᵢ, bᵢ) − ‖Aᵀy‖²/(2ρn²), where φ* is the conjugate of the loss in its first
argument. At the optimum yᵢ is the derivative of the loss of sample i, and x = −Aᵀy/(nρ).

Hsieh et al., "A dual coordinate descent method for large-scale linear SVM" (2008).
Shalev-Shwartz and Zhang, "Stochastic dual coordinate ascent methods for regularized loss minimization" (2013).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import HasCoordinatewiseProx, LinearModel, is_smooth, require, supports
from optrun.problems.conic import HasLinearQuadraticForm, PiecewiseLinearQuadratic
from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import squared_row_norms
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem, is_linear_model
from optrun.solvers import kernels
from optrun.solvers.core import Iterate, Need
from optrun.solvers.structures import has_free_intercept, is_logistic

# The intercept's column of ones is multiplied by s, where s² = _INTERCEPT_FRACTION·meanᵢ ‖aᵢ‖² over the other columns,
# after those have been scaled.
_INTERCEPT_FRACTION = 0.1
_ENTRIES_PER_BLOCK = 2**16  # a sparse matrix is scaled in blocks, which avoids another copy of it


def ridge_of(problem: Problem) -> Array | None:
    """Return the weight of the ridge penalty on each entry of x, from the loss and the regulariser together.

    The result is None if the problem has another penalty, or if an entry other than an intercept has no penalty.
    """
    f, g = problem.loss, problem.regulariser
    if not (is_linear_model(problem) and supports(g, HasCoordinatewiseProx)):
        return None
    l1, l2, lower, upper = g.coordinate_form(problem.x0.shape)
    weights = l2 + require(f, LinearModel).ridge_weights
    is_ridge = not (l1.any() or np.isfinite(lower).any() or np.isfinite(upper).any())
    if not (is_ridge and weights[:-1].all()):
        return None
    return weights if weights[-1] > 0 or has_free_intercept(problem) else None


_RIDGE = Need(
    "a linear model whose only penalty is a squared ℓ₂ norm of all its coefficients",
    lambda problem: ridge_of(problem) is not None,
)
_LOSS = Need(
    "a least-squares, Huber, quantile, logistic, hinge or squared hinge loss",
    lambda problem: supports(problem.loss, HasLinearQuadraticForm) or is_logistic(problem),
)


@dataclass(frozen=True)
class DualCoordinateAscent:
    """Dual coordinate ascent solves a linear model with a ridge penalty (ρ/2)‖x‖², through its dual problem.

    Each step maximises the dual objective in the variable yᵢ of one sample, and updates x = −Aᵀy/(nρ). An iteration has
    as many steps as there are samples. The method starts from y = 0, and ignores x⁰. An unpenalised intercept adds the
    constraint Σᵢ yᵢ = 0, which the augmented Lagrangian method enforces. The intercept is its multiplier.

    Args:
        shrinking: Whether samples whose yᵢ stays at a bound are skipped for some iterations.
        seed: The seed for the order of the samples. By default it is the run's `seed`.

    Example:
        >>> result = runner.compare("ridge n=20 p=40 rho=1", solvers.DualCoordinateAscent(), quiet=True)
    """

    shrinking: bool = True
    seed: int = 0

    def needs(self) -> list[Need]:
        return [_RIDGE, _LOSS]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f = require(problem.loss, LinearModel)
        ridge, n = np.asarray(ridge_of(problem)), len(f.b)
        # With xⱼ = scalesⱼ·uⱼ and the columns of A scaled likewise, the problem is Σ φ(aᵢᵀu) + ½‖u‖² up to a factor.
        # `f.divisor` is n if f is a mean over the samples, and 1 if it is a sum.
        scales = np.divide(1, np.sqrt(f.divisor * ridge), out=np.zeros_like(ridge), where=ridge > 0)
        has_intercept = ridge[-1] == 0
        if has_intercept:
            mean_square = squared_row_norms(f.A.T) @ scales**2 / n
            scales[-1] = math.sqrt(_INTERCEPT_FRACTION * mean_square) or 1.0
        squared_norms = squared_row_norms(f.A, scales)
        A = _scaled_rows(f.A, scales)
        count_products(2)
        # The form gives φ*(y) = by + ½·dual_curvature·y² on low ≤ y ≤ high. For the logistic loss it is a placeholder.
        form = (
            PiecewiseLinearQuadratic(f.b)
            if is_logistic(problem)
            else require(f, HasLinearQuadraticForm).linear_quadratic_form()
        )
        samples = np.column_stack(np.broadcast_arrays(f.b, form.low, form.high, form.dual_curvature, squared_norms))

        rows, order, y, u = kernels.columns.pack(A.T), np.arange(n), np.zeros(n), np.zeros(len(scales))
        # `state` is the kernel's record of shrinking, described in `kernels/dual.py`. At first no sample is skipped.
        state, seed = np.array([n, math.inf, 0.0, 0.0]), np.random.SeedSequence(self.seed).generate_state(1, np.uint64)
        multiplier = 0.0
        while True:
            n_steps = kernels.dual.epoch(rows, samples, is_logistic(problem), self.shrinking, order, state, seed, y, u)
            problem.meter.charge(grad=n_steps / n, prox=n_steps / n, product=0)
            count_products(2 * n_steps / n)
            yield Iterate(scales * u, dual=None if is_smooth(f) else y.copy())

            # The kernel keeps u[-1] = multiplier − s·Σᵢ yᵢ, where s = scales[-1]. The augmented Lagrangian method takes
            # that value as the new multiplier, and u[-1] is shifted so that the equation still holds.
            if has_intercept:
                multiplier, u[-1] = u[-1], 2 * u[-1] - multiplier


def _scaled_rows(A: Matrix, scales: Array) -> Matrix:
    """Return A with its columns multiplied by the scales, stored by rows."""
    if not scipy.sparse.issparse(A):
        return np.multiply(A, scales, order="C")
    A = A.tocsr()
    for start in range(0, A.nnz, _ENTRIES_PER_BLOCK):
        block = slice(start, start + _ENTRIES_PER_BLOCK)
        A.data[block] *= scales[A.indices[block]]
    return A
