"""The graphical lasso by block coordinate descent on W = Θ⁻¹, one connected component at a time.

Friedman, Hastie and Tibshirani, "Sparse inverse covariance estimation with the graphical lasso" (2008).
Mazumder and Hastie, "Exact covariance thresholding into connected components" (2012).
"""

from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from optrun.problems.certificates.graphical import feasible_covariance
from optrun.problems.core import Array, Problem
from optrun.problems.linalg import cholesky
from optrun.problems.losses.log_det import LogDet
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.solvers import kernels
from optrun.solvers.core import Iterate

_SMALLEST_BLOCK = 64  # tiny components share a block, which saves calls
_COLUMNS_BETWEEN_CHARGES = 100
_SWEEPS = 3  # for each iterate, as proving one positive definite costs more than a sweep


class _Block:
    def __init__(self, problem: Problem, members: Array, components: Array) -> None:
        self.problem, self.place = problem, np.ix_(members, members)
        S, rho = cast(LogDet, problem.loss).S, cast(SymmetricL1, problem.regulariser).weights
        self.S, self.rho = (
            (S, rho) if len(members) == len(S) else (S[members][:, members].copy(), rho[members][:, members].copy())
        )
        self.W = feasible_covariance(self.S, self.rho)
        if np.ptp(own := components[members]):
            self.W *= own[:, None] == own
        self.B = np.zeros_like(self.W)
        self.change = float(len(members))

    def sweep(self) -> None:
        size = len(self.W)
        quiet, self.change = max(1e-4 * self.change / size, 1e-32), 0.0
        for start in range(0, size, _COLUMNS_BETWEEN_CHARGES):
            stop = min(size, start + _COLUMNS_BETWEEN_CHARGES)
            change, updates = kernels.covariance.update_columns(self.S, self.rho, self.W, self.B, start, stop, quiet)
            self.change += change
            self.problem.meter.charge(prox=updates / self.problem.x0.size)

    def write_precision(self, theta: Array) -> None:
        """Early on the estimate may not be definite yet, and Θ then keeps the block that it had."""
        estimate = kernels.covariance.precision(self.W, self.B)
        if cholesky(estimate) is not None:
            theta[self.place if len(estimate) < len(theta) else ...] = estimate


def graphical_lasso_iterates(problem: Problem) -> Iterator[Iterate]:
    S, rho = cast(LogDet, problem.loss).S, cast(SymmetricL1, problem.regulariser).weights
    components = connected_components(scipy.sparse.csr_array(np.abs(S) > rho), directed=False)[1]
    blocks = [_Block(problem, members, components) for members in _packed(components)]
    theta = problem.x0
    while True:
        theta = theta.copy()
        for block in blocks:
            for _ in range(_SWEEPS):
                block.sweep()
            block.write_precision(theta)
        problem.meter.charge(func=1, inner=_SWEEPS)
        yield Iterate(theta)


def _packed(components: Array) -> Iterator[Array]:
    """The variables of each block, with the smallest components first."""
    sizes = np.bincount(components)
    order, start = np.lexsort((components, sizes[components])), 0
    for end in np.cumsum(np.sort(sizes)):
        if end - start >= _SMALLEST_BLOCK or end == len(components):
            yield np.sort(order[start:end])
            start = end
