"""Solve the graphical lasso, min tr(SΘ) − log det Θ + Σᵢⱼ ρᵢⱼ|Θᵢⱼ|, by block coordinate descent on W = Θ⁻¹.

S is the sample covariance, and Θ is the precision matrix. A sweep updates each column j of W in turn. It solves the
lasso min ½βᵀWβ − sⱼᵀβ + Σₖ ρⱼₖ|βₖ| with βⱼ = 0, where sⱼ is column j of S, and sets the off-diagonal part of the column
to Wβ. See Friedman, Hastie and Tibshirani, "Sparse inverse covariance estimation with the graphical lasso" (2008).

The solution is block diagonal, with a block for each connected component of the graph with the edges |Sᵢⱼ| > ρᵢⱼ. The
blocks are solved separately. See Mazumder and Hastie, "Exact covariance thresholding into connected components" (2012).
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import IsGaussian, IsSymmetricL1, require
from optrun.problems.core import Array
from optrun.problems.losses.log_det import IndefiniteLogDet, LogDet
from optrun.problems.maps.factors import factorise
from optrun.problems.problem import Problem
from optrun.problems.proofs.graphical import feasible_covariance
from optrun.solvers import kernels
from optrun.solvers.core import Iterate
from optrun.solvers.tuned import work
from optrun.solvers.tuned.penalties import largest_violations, unbounded_l1
from optrun.solvers.tuned.subproblems import minimise_with_hessian

_MIN_BLOCK_SIZE = 64  # smaller components are solved together, which saves calls
_COLUMNS_PER_CALL = 200  # the time limit is checked between calls of the kernel
_SWEEPS_PER_ITERATE = 3  # because testing that an iterate is positive definite costs more than a sweep
# Once the mean squared change of a column of W in a sweep is below _RELAXATION_LIMIT, each change is lengthened by the
# factor _RELAXATION. This over-relaxation halves the number of remaining sweeps.
_RELAXATION, _RELAXATION_LIMIT = 1.4, 0.02
# A lasso has the tolerance max(_LASSO_TOLERANCE × that mean squared change, _MIN_LASSO_TOLERANCE).
_LASSO_TOLERANCE, _MIN_LASSO_TOLERANCE = 1e-4, 1e-32
# Slow progress indicates a nearly singular W. The lassos are then solved by Newton steps on a growing working set.
_ITERATES_BEFORE_NEWTON = 30
# Rough times in nanoseconds, for one coordinate update of a lasso and for one entry of W in a sweep.
_WORK_PER_UPDATE, _WORK_PER_ENTRY = 10.0, 5.0
_PASSES_PER_WORKING_SET = 25  # elementwise operations on a column of W
# For one lasso: the most working sets, the most entries that join each, and the relative accuracy of each solve.
_MAX_WORKING_SETS, _WORKING_SET_GROWTH, _NEWTON_ACCURACY = 20, 20, 1e-6


class _Block:
    """This is the state of the method on a union of connected components.

    Args:
        problem: The whole problem.
        members: The indices of the block's variables.
        components: The component of each variable of the whole problem.

    Attributes:
        W: The current estimate of the covariance of the block.
        B: A matrix whose row j is the solution β of the lasso of column j.
    """

    def __init__(self, problem: Problem, members: Array, components: Array) -> None:
        self.problem, self.members = problem, members
        self.S, self.rho = _data_of(problem)
        if len(members) < len(self.S):
            self.S, self.rho = (matrix[members].take(members, axis=1) for matrix in (self.S, self.rho))
        self.components = components[members]
        self.restart(_RELAXATION)

    def restart(self, relaxation: float) -> None:
        """Set W to a positive definite matrix that is feasible for the dual problem."""
        f = self.problem.loss
        self.relaxation = relaxation
        if isinstance(f, IndefiniteLogDet):  # S is indefinite, and `f.definite` is a known dual feasible matrix
            self.W = f.definite[np.ix_(self.members, self.members)]
        else:
            self.W = feasible_covariance(self.S, self.rho)
        if np.ptp(self.components) > 0:
            self.W[self.components[:, None] != self.components] = 0.0
        self.B = np.zeros(self.W.shape)
        self.squared_change = float(len(self.W))  # of W in the last sweep, after scaling W to a unit diagonal

    def sweep(self) -> None:
        """Update every column, solving its lasso by coordinate descent."""
        size = len(self.W)
        relaxation = self.relaxation if self.squared_change < _RELAXATION_LIMIT * size else 1.0
        tolerance = max(_LASSO_TOLERANCE * self.squared_change / size, _MIN_LASSO_TOLERANCE)
        self.squared_change = 0.0
        for start in range(0, size, _COLUMNS_PER_CALL):
            stop = min(size, start + _COLUMNS_PER_CALL)
            squared_change, n_updates = kernels.covariance.update_columns(
                self.S, self.rho, self.W, self.B, start, stop, tolerance, relaxation
            )
            self.squared_change += squared_change
            self.problem.meter.charge(prox=n_updates / self.problem.x0.size)
            self.problem.meter.charge(work=_WORK_PER_UPDATE * n_updates + _WORK_PER_ENTRY * (stop - start) * size)

    def sweep_with_newton_steps(self) -> None:
        """Update every column, solving its lasso by Newton steps. This is slow, but copes with a nearly singular W."""
        W = self.W
        for j, beta in enumerate(self.B):
            column = self._solve_lasso_by_newton(j, beta)
            if column @ beta < W[j, j]:  # the Schur complement is positive, so W stays positive definite
                column[j] = W[j, j]
                W[j] = W[:, j] = column

    def _solve_lasso_by_newton(self, j: int, beta: Array) -> Array:
        """Solve the lasso of column j, updating β in place, and return Wβ."""
        W, s, rho = self.W, self.S[j], self.rho[j]
        column = beta @ W
        for _ in range(_MAX_WORKING_SETS):
            self.problem.meter.charge(work=work.of_vector_operations(_PASSES_PER_WORKING_SET, len(W)))
            is_outside = (beta == 0) & (np.arange(len(W)) != j)
            joining = largest_violations(np.abs(column - s) - rho, is_outside, _WORKING_SET_GROWTH)
            members = np.union1d(np.flatnonzero(beta), joining)
            beta[members] = minimise_with_hessian(
                self.problem,
                W[np.ix_(members, members)],
                (column - s)[members],
                unbounded_l1(rho[members]),
                beta[members],
                _NEWTON_ACCURACY,
                newton_first=True,
            )
            column = beta[members] @ W[members]
            is_outside[members] = False
            if len(largest_violations(np.abs(column - s) - rho, is_outside, 1)) == 0:
                break
        return column

    def precision(self) -> Array:
        """Return a positive definite estimate of Θ.

        The sparse estimate from B can be indefinite in the first sweeps. The dense matrix W⁻¹ is then used instead.
        If that is not positive definite either, the block restarts and the estimate is diagonal.
        """
        self.problem.meter.charge(work=work.of_cholesky(len(self.W)))
        estimate = np.zeros(self.W.shape)
        kernels.covariance.precision(self.W, self.B, estimate)
        if factorise(estimate) is not None:
            return estimate
        estimate = LogDet(self.S).inverse(self.W)
        if factorise(estimate) is not None:
            return estimate
        self.restart(relaxation=1.0)  # over-relaxation or an inexact lasso has made W indefinite
        return np.diag(1 / self.W.diagonal())


def _data_of(problem: Problem) -> tuple[Array, Array]:
    """Return the matrices S and ρ."""
    return require(problem.loss, IsGaussian).covariance(), require(problem.regulariser, IsSymmetricL1).entry_weights()


def graphical_lasso_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield an estimate of Θ after every few sweeps."""
    S, rho = _data_of(problem)
    edges = divmod(np.flatnonzero(np.abs(S) > rho), len(S))
    graph = scipy.sparse.coo_array((np.ones(len(edges[0])), edges), S.shape)
    _, components = scipy.sparse.csgraph.connected_components(graph, directed=False)
    blocks = [_Block(problem, members, components) for members in _members_of_blocks(components)]
    for iteration in itertools.count():
        for block in blocks:
            sweep = block.sweep if iteration < _ITERATES_BEFORE_NEWTON else block.sweep_with_newton_steps
            for _ in range(_SWEEPS_PER_ITERATE):
                sweep()
        problem.meter.charge(func=1, inner=_SWEEPS_PER_ITERATE)
        yield Iterate(_assemble(blocks, len(S)))


def _assemble(blocks: list[_Block], size: int) -> Array:
    """Return the whole matrix Θ from the estimates of the blocks."""
    if len(blocks) == 1:
        return blocks[0].precision()
    theta = np.zeros((size, size))
    for block in blocks:
        estimate = block.precision()
        rows, columns = divmod(np.flatnonzero(estimate != 0), len(estimate))
        theta[block.members[rows], block.members[columns]] = estimate[rows, columns]
    return theta


def _members_of_blocks(components: Array) -> Iterator[Array]:
    """Yield the variables of each block. Components are taken from the smallest up, until a block is large enough."""
    sizes = np.bincount(components)
    order = np.lexsort((components, sizes[components]))
    start = 0
    for end in np.cumsum(np.sort(sizes)):
        if end - start >= _MIN_BLOCK_SIZE or end == len(components):
            yield np.sort(order[start:end])
            start = end
