"""The functions h(Mu + c) into which the proximal method of multipliers splits a problem. Each is called a block.

M is a dense matrix, c is an offset, and u is the vector of variables. A block has a dual variable y and a step size t.
At a point z = Mu + c, its *updated dual variable* is

    y⁺(z) = argmax over w of  wᵀz − h*(w) − (t/2)‖w − y‖²,

where h* is the conjugate of h. This is the gradient of a smoothed version of h. A block computes y⁺, and the Hessian
MᵀJM of that smoothed function, where J is a generalised Jacobian of y⁺. A smooth h needs no smoothing, so there t = 0.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import HasGradient, HasHessian, HasProx, HasProxDerivative, supports
from optrun.problems.conic import GroupNorms, PiecewiseLinearQuadratic
from optrun.problems.core import EPSILON, Array, Shape, norm
from optrun.problems.maps.hessians import MatrixFree

_DIFFERENCE_STEP = math.sqrt(EPSILON)  # relative to the point, in a finite difference
# Computing y⁺ from a prox multiplies the rounding error of z by the penalty parameter, which is therefore limited.
_MAX_PENALTY_WITH_PROX = 1e4


class Block(ABC):
    """A block holds one function h(Mu + c) with its dual variable. All vectors are flat.

    Attributes:
        M: The matrix.
        y: The dual variable.
        t: The step size: a number, or an array with an entry for each row of M.
        z: The point Mu + c at the start of the current outer iteration.
    """

    t: Array | float = 0.0

    def __init__(self, M: Array, offset: Array | float) -> None:
        self.M, self.offset = M, offset
        self.y = np.zeros(len(M))
        self.z = np.zeros(len(M))

    def begin_iteration(self, u: Array, curvature: float, penalty: float) -> None:
        """Set z for the point u, and choose t.

        With t = ‖row of M‖²/(penalty·curvature), the smoothed function has a second derivative in u of about `penalty`
        times `curvature`, which is the typical curvature of the objective.
        """
        self.z = self.M @ u + self.offset
        self.t = self._step_size(curvature, penalty)

    def _step_size(self, curvature: float, penalty: float) -> Array | float:
        mean_squared_row_norm = norm(self.M) ** 2 / len(self.M) or 1.0
        return mean_squared_row_norm / (curvature * penalty)

    @abstractmethod
    def updated_dual(self, dz: Array) -> Array:
        """Return y⁺(z + dz)."""

    @abstractmethod
    def hessian(self, dz: Array) -> Array:
        """Return MᵀJM, where J is a generalised Jacobian of y⁺ at z + dz."""


class LinearQuadraticBlock(Block):
    """This is a piecewise linear-quadratic function, whose y⁺ is a projection onto a box. Each row has its own t."""

    def __init__(self, M: Array, function: PiecewiseLinearQuadratic) -> None:
        super().__init__(M, -function.centre)
        self.function = function

    def _step_size(self, curvature: float, penalty: float) -> Array:
        squared_row_norms = np.einsum("ij,ij->i", self.M, self.M)
        return np.where(squared_row_norms > 0, squared_row_norms, 1.0) / (curvature * penalty)

    def _before_projection(self, dz: Array) -> Array:
        # Adding dz last preserves its digits, because the sum in brackets is small near a solution.
        dual_curvature = self.function.dual_curvature
        return self.y + ((self.z - dual_curvature * self.y) + dz) / (dual_curvature + self.t)

    def updated_dual(self, dz: Array) -> Array:
        return np.clip(self._before_projection(dz), self.function.low, self.function.high)

    def hessian(self, dz: Array) -> Array:
        w = self._before_projection(dz)
        is_inside = (self.function.low < w) & (w < self.function.high)
        weights = np.where(is_inside, 1 / (self.function.dual_curvature + self.t), 0.0)
        return (self.M.T * weights) @ self.M


class GroupNormsBlock(Block):
    """This is a weighted sum of the Euclidean norms of groups, whose y⁺ is a projection onto a ball for each group."""

    def __init__(self, M: Array, function: GroupNorms) -> None:
        super().__init__(M, -function.centre)
        self.radii, self.groups = function.weights, function.groups
        rows = np.arange(len(M))
        self.group_sums = scipy.sparse.csr_array((np.ones(len(M)), (self.groups, rows)), (len(self.radii), len(M)))

    def _projection(self, dz: Array) -> tuple[Array, Array, Array]:
        """Return the point w to project and, for each row, the norm of w on its group and the factor that projects."""
        w = self.y + (self.z + dz) / self.t
        norms = np.sqrt(np.bincount(self.groups, w**2, len(self.radii)))
        factors = np.divide(self.radii, norms, out=np.ones(len(norms)), where=norms > self.radii)
        return w, norms[self.groups], factors[self.groups]

    def updated_dual(self, dz: Array) -> Array:
        w, _, factors = self._projection(dz)
        return factors * w

    def hessian(self, dz: Array) -> Array:
        w, norms, factors = self._projection(dz)
        # Outside a ball, the projection does not change along the radial direction.
        radial = np.divide(w, norms, out=np.zeros(len(w)), where=factors < 1)[:, None]
        tangential = self.M - radial * (self.group_sums @ (radial * self.M))[self.groups]
        return (tangential.T * (factors / self.t)) @ tangential


class SmoothBlock(Block):
    """This is a differentiable function that is finite everywhere. Its y⁺ is its gradient."""

    def __init__(self, M: Array, offset: Array | float, function: HasGradient, shape: Shape) -> None:
        super().__init__(M, offset)
        self.function, self.shape = function, shape

    def _step_size(self, curvature: float, penalty: float) -> float:
        return 0.0

    def _gradient(self, z: Array) -> Array:
        return self.function.gradient(z.reshape(self.shape)).ravel()

    def updated_dual(self, dz: Array) -> Array:
        return self._gradient(self.z + dz)

    def hessian(self, dz: Array) -> Array:
        z = self.z + dz
        if not supports(self.function, HasHessian):
            return _hessian_by_differences(self._gradient, z, self.M)
        H = self.function.hessian(z.reshape(self.shape))
        if isinstance(H, MatrixFree) and H.between is not None:
            return H.between(self.M)  # MᵀHM
        return np.array([(H @ column.reshape(self.shape)).ravel() for column in self.M.T]) @ self.M


class ProxBlock(Block):
    """This is any function with a prox. By Moreau's identity, y⁺ = (v − prox(v))/t at v = z + t·y."""

    t: float

    def __init__(self, M: Array, offset: Array | float, function: HasProx, shape: Shape) -> None:
        super().__init__(M, offset)
        self.function, self.shape = function, shape

    def _step_size(self, curvature: float, penalty: float) -> Array | float:
        return super()._step_size(curvature, min(penalty, _MAX_PENALTY_WITH_PROX))

    def _dual_at(self, v: Array) -> Array:
        return (v - self.function.prox(v.reshape(self.shape), self.t).ravel()) / self.t

    def updated_dual(self, dz: Array) -> Array:
        return self._dual_at(self.z + dz + self.t * self.y)

    def hessian(self, dz: Array) -> Array:
        v = self.z + dz + self.t * self.y
        if len(self.shape) == 1 and supports(self.function, HasProxDerivative):
            return self.M.T @ (self.M - self.function.prox_derivative(v, self.t) @ self.M) / self.t
        return _hessian_by_differences(self._dual_at, v, self.M)


def _hessian_by_differences(gradient: Callable[[Array], Array], z: Array, M: Array) -> Array:
    """Return MᵀJM for the Jacobian J of `gradient` at z, from a finite difference along each column of M."""
    at_z = gradient(z)
    distance = _DIFFERENCE_STEP * (norm(z) or 1.0)
    products = np.zeros(M.T.shape)
    for product, column in zip(products, M.T, strict=True):
        if column.any():
            step = distance / norm(column)
            product[:] = (gradient(z + step * column) - at_z) / step
    H = products @ M
    return (H + H.T) / 2
