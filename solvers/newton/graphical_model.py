"""The Newton model of the graphical lasso, with the same values as ``Model`` for much less work."""

from typing import Any, cast

import numpy as np

from optrun.problems.core import Array
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.problems.support.memo import remember_last
from optrun.solvers import kernels
from optrun.solvers.newton.model import Model

_STRIP = 128


class GraphicalModel(Model):
    metric: Any

    @remember_last
    def _times_difference(self, z: Array) -> Array:
        return kernels.kronecker.times_difference(self.metric.factor, z, self.x)

    def curvature(self, z: Array) -> float:
        WD = self._times_difference(z)
        return float(np.einsum("ij,ji->", WD, WD))

    def residual(self, z: Array) -> Array:
        self.problem.meter.charge(prox=1)
        return self._residual(z)

    @remember_last
    def _residual(self, z: Array) -> Array:
        W, WD, mapped = self.metric.factor, self._times_difference(z), np.zeros(z.shape)
        weights = cast(SymmetricL1, self.problem.regulariser).weights
        if not kernels.kronecker.gradient_map(W, WD, weights, self.gradient, z, self.t, mapped):
            kernels.kronecker.whole_gradient_map(weights, _symmetric_product(WD, W) + self.gradient, z, self.t, mapped)
        return mapped if self.block is None else mapped * self.block

    @staticmethod
    def map_at(problem: Problem, x: Array, gradient: Array, t: float, unit: Any, block: Array | None = None) -> Array:
        weights, mapped = cast(SymmetricL1, problem.regulariser).weights, np.empty(x.shape)
        kernels.kronecker.whole_gradient_map(weights, gradient, x, t, mapped)
        problem.meter.charge(prox=1)
        return mapped if block is None else mapped * block


def _symmetric_product(A: Array, B: Array) -> Array:
    """AB, for a B and an AB that are symmetric, at little more than half the cost."""
    product = np.empty(A.shape)
    for first in range(0, len(A), _STRIP):
        end = first + _STRIP
        np.matmul(A[first:end], B[:end].T, out=product[first:end, :end])
        product[:first, first:end] = product[first:end, :first].T
    return product


def in_single_precision(W: Array) -> Array:
    """Without the entries whose products would be subnormal, and slow. A W of extreme or uneven scale stays."""
    least, greatest = W.diagonal().min(), W.diagonal().max()
    if not 1e-6 < least <= greatest < min(1e6, 1e3 * least):
        return W
    single = W.astype(np.float32)
    single *= np.abs(single) > np.float32(1e-9 * least)
    return single
