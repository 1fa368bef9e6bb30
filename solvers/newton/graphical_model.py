"""The quadratic model for Newton's method on the graphical lasso, min tr(SΘ) − log det Θ + Σ wᵢⱼ|Θᵢⱼ|.

The model is built at the iterate x = Θ, and evaluated at a trial point z. Its Hessian, `metric`, is the Kronecker
product W ⊗ W, whose `factor` is W = Θ⁻¹. It maps the symmetric direction D = z − x to WDW. D is usually sparse, so
compiled loops can compute the same values as the general `Model` with much less work.
"""

from typing import cast

import numpy as np

from optrun.problems.core import Array
from optrun.problems.maps.hessians import Kronecker
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.problems.support.memo import remember_last
from optrun.solvers import kernels
from optrun.solvers.newton.model import Model, Scale

_ROWS_PER_BLOCK = 128  # of a symmetric matrix product

# Single precision is used only if the diagonal of W lies in this range, and its maximum over its minimum is below this.
_MIN_DIAGONAL, _MAX_DIAGONAL = 1e-6, 1e6
_MAX_DIAGONAL_RATIO = 1e3
_NEGLIGIBLE_ENTRY = 1e-9  # relative to the least diagonal entry


class GraphicalModel(Model):
    """This is `Model` with faster methods for the graphical lasso."""

    metric: Kronecker

    @remember_last
    def _W_times_D(self, z: Array) -> Array:
        return kernels.kronecker.times_difference(self.metric.factor, z, self.x)

    def curvature(self, z: Array) -> float:
        """Return tr(WDWD)."""
        WD = self._W_times_D(z)
        return float(np.einsum("ij,ji->", WD, WD))

    def residual(self, z: Array) -> Array:
        self.problem.meter.charge(prox=1)  # even if the result is cached, so that the counts equal those of `Model`
        return self._residual(z)

    @remember_last
    def _residual(self, z: Array) -> Array:
        """Return the model's gradient mapping at z. If most entries are certain to be zero, they are not computed."""
        W, WD = self.metric.factor, self._W_times_D(z)
        weights = cast(SymmetricL1, self.problem.regulariser).weights
        result = np.zeros(z.shape)
        is_done = kernels.kronecker.sparse_gradient_map(W, WD, weights, self.gradient, z, self.t, result)
        if not is_done:
            kernels.kronecker.dense_gradient_map(weights, _symmetric_product(WD, W) + self.gradient, z, self.t, result)
        return self.within_block(result)  # block Newton methods hold the other variables fixed

    @staticmethod
    def full_gradient_map(problem: Problem, x: Array, gradient: Array, t: float, scale: Scale) -> Array:
        """Return the gradient mapping of F itself at x. The diagonal preconditioner `scale` is always 1 here."""
        result = np.empty(x.shape)
        kernels.kronecker.dense_gradient_map(cast(SymmetricL1, problem.regulariser).weights, gradient, x, t, result)
        problem.meter.charge(prox=1)
        return result


def _symmetric_product(A: Array, B: Array) -> Array:
    """Return AB, given that both B and AB are symmetric. Only the lower blocks are computed, which halves the cost."""
    product = np.empty(A.shape)
    for first in range(0, len(A), _ROWS_PER_BLOCK):
        end = first + _ROWS_PER_BLOCK
        np.matmul(A[first:end], B[:end].T, out=product[first:end, :end])
        product[:first, first:end] = product[first:end, :first].T
    return product


def in_single_precision(W: Array) -> Array:
    """Return the positive definite matrix W in single precision, or W itself if its scale is extreme or uneven.

    Negligible entries are set to zero, because their products would be subnormal numbers, which are slow.
    """
    least, greatest = W.diagonal().min(), W.diagonal().max()
    if not (least > _MIN_DIAGONAL and greatest < min(_MAX_DIAGONAL, _MAX_DIAGONAL_RATIO * least)):
        return W
    single = W.astype(np.float32)
    single *= np.abs(single) > np.float32(_NEGLIGIBLE_ENTRY * least)
    return single
