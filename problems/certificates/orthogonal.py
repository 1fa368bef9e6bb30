"""Bound the distance from a dual point y to an exact solution of Bᵀy = c, with a dense QR factorisation.

W is a diagonal matrix of weights. A pivoted QR factorisation of WB selects a basis among the columns, and gives a
matrix X for which Q = WBX is nearly orthonormal. Q is then proved to have no singular value below ½. With r = Bᵀy − c,
the point y − WQ(QᵀQ)⁻¹Xᵀr solves the equations of the basis exactly, and differs from y by at most weightᵢ·2‖Xᵀr‖ in
entry i.

Ignoring the other columns would prove a bound for a different problem. So each of them has to be proved an exact
combination of the basis, which makes its equation follow from the others.
"""

import math
from fractions import Fraction

import numpy as np
import scipy.linalg

from optrun.problems.certificates.budget import require_affordable
from optrun.problems.certificates.columns import MAX_EXACT_MULTIPLIER, WeightedColumns, is_in_null_space
from optrun.problems.certificates.dependence import DependentColumns
from optrun.problems.core import EPSILON, Array, norm
from optrun.problems.linalg import dense
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.proofs.intervals import TINY, Interval
from optrun.problems.proofs.verified import gamma

_RANK_TOLERANCE = 16 * EPSILON  # times the number of columns: the least pivot, relative to the first
_NEGLIGIBLE_COEFFICIENT = 1e-9  # in a combination of columns that are scaled to the same size
_MAX_DENOMINATOR = 1000  # of the coefficients in an exact combination
_MAX_DEFECT = 0.45  # a bound on ‖QᵀQ − I‖ plus the error of Q that leaves every singular value above ½
_INVERSE_NORM = 2.01  # the reciprocal of that singular value, with a margin for rounding
_PANEL_WIDTH = 32  # the block size of LAPACK's QR update

# The cost for an m × n matrix with k = min(m, n), measured with one BLAS thread.
_OPERATIONS_PER_SECOND = 5e9  # reducing the matrix to k rows and verifying the result count as mnk operations
_PIVOTED_OPERATIONS_PER_SECOND = 3e9  # the pivoted factorisation and the inverse count as nk² operations
_SECONDS_PER_ENTRY = 3e-8
_BYTES_PER_FACTOR_ENTRY = 48  # six arrays of k × n floats


def qr_seconds(system: WeightedColumns) -> float:
    """Estimate the time to factorise WB and to verify the result."""
    m, n = system.shape
    k = min(m, n)
    return m * n * (k / _OPERATIONS_PER_SECOND + _SECONDS_PER_ENTRY) + n * k * k / _PIVOTED_OPERATIONS_PER_SECOND


class VerifiedQR:
    """This is the factorisation of WB. The constructor raises Unprovable if it cannot be verified.

    Args:
        system: The matrix WB.
        has_target: A mask of the equations whose right side cⱼ may differ from zero.

    Attributes:
        has_only_zero_solution: Whether c = 0 and the columns span all the rows, so that y must be zero in those rows.
        basis: The indices of the columns in the basis.
        X: The square matrix that makes those columns nearly orthonormal.
    """

    def __init__(self, system: WeightedColumns, has_target: Array) -> None:
        self.system = system
        n_rows, n_columns = system.shape
        self.has_only_zero_solution = True
        if n_rows == 0 and has_target.any():
            raise Unprovable("every dual variable is at a bound, so none can be corrected")
        if n_rows == 0:
            return
        if np.count_nonzero(has_target) > n_rows:  # a column with a target would be outside the basis
            raise self._dependent_columns(has_target)
        n_bytes = _BYTES_PER_FACTOR_ENTRY * min(system.shape) * n_columns
        require_affordable(f"factorising a {n_rows:,} × {n_columns:,} matrix", qr_seconds(system), n_bytes)

        R = self._reduced_rows()
        scales = np.abs(R).max(axis=0)
        scales[scales == 0] = 1
        R, order = scipy.linalg.qr(R / scales, mode="r", pivoting=True, overwrite_a=True)
        rank = int(np.sum(np.abs(R.diagonal()) > _RANK_TOLERANCE * n_columns * abs(R[0, 0])))
        self.has_only_zero_solution = rank == n_rows and not has_target.any()
        if self.has_only_zero_solution:
            return
        self.basis = order[:rank]
        inverse = scipy.linalg.solve_triangular(R[:rank, :rank], np.eye(rank))
        for column, coefficients in zip(order[rank:], (inverse @ R[:rank, rank:]).T, strict=True):
            combination = np.zeros(n_columns)
            combination[self.basis] = np.where(np.abs(coefficients) < _NEGLIGIBLE_COEFFICIENT, 0.0, -coefficients)
            combination[column] = 1
            if has_target[combination != 0].any() or not self._is_exactly_zero(combination * scales[column] / scales):
                raise self._dependent_columns(combination != 0)
        self.X = inverse / scales[self.basis, None]
        if not self._orthonormality_defect() < _MAX_DEFECT:
            raise self._dependent_columns(np.isin(np.arange(n_columns), self.basis))

    def solve(self, residual: Interval) -> tuple[Array, float]:
        """For the residual r, return about (BᵀW²B)⁻¹r, with zeros outside the basis, and a bound on 2‖Xᵀr‖."""
        residual = residual[self.basis]
        coordinates = residual.middle @ self.X
        error = (residual.radius + gamma(len(self.X)) * np.abs(residual.middle)) @ np.abs(self.X)
        coefficients = np.zeros(self.system.shape[1])
        coefficients[self.basis] = self.X @ coordinates
        return coefficients, _INVERSE_NORM * math.hypot(*(np.abs(coordinates) + error).tolist())

    def _reduced_rows(self) -> Array:
        """Return a matrix R with RᵀR ≈ BᵀW²B and no more rows than columns, reading a block of rows at a time."""
        n_rows, n_columns = self.system.shape
        blocks = (weights * dense(rows @ self.system.N) for weights, rows in self.system.row_blocks())
        if n_rows <= n_columns:
            return np.vstack(list(blocks))
        R = np.zeros((n_columns, n_columns), order="F")
        for block in blocks:
            R = scipy.linalg.lapack.dtpqrt(0, min(_PANEL_WIDTH, n_columns), R, block, overwrite_a=True)[0]
        return R

    def _is_exactly_zero(self, combination: Array) -> bool:
        """Return whether B·v = 0 exactly, for a vector v of small integers that is nearly parallel to `combination`.

        Such vectors describe repeated columns, and the indicator columns of all the levels of a category.
        """
        support = np.flatnonzero(combination)
        ratios = [Fraction(value).limit_denominator(_MAX_DENOMINATOR) for value in combination[support]]
        denominator = math.lcm(*(ratio.denominator for ratio in ratios))
        if not all(ratios) or max(map(abs, ratios)) * denominator >= MAX_EXACT_MULTIPLIER:
            return False
        multipliers = self.system.N[:, support] @ np.array([float(ratio * denominator) for ratio in ratios])
        involved = np.flatnonzero(multipliers)
        return is_in_null_space(self.system.A[:, involved][self.system.rows], multipliers[involved])

    def _orthonormality_defect(self) -> float:
        """Return an upper bound on ‖QᵀQ − I‖ for the computed Q, plus one on the rounding error of Q."""
        X, N = self.X, self.system.N[:, self.basis]
        gram, squared_norms = np.zeros((len(X), len(X))), np.zeros(len(X))
        scales = np.abs(X).max(axis=1, initial=TINY)  # keeps the squares from underflowing
        for weights, rows in self.system.row_blocks():
            Q = (weights * dense(rows @ N)) @ X
            gram += Q.T @ Q
            squared_norms += np.sum((weights * dense(abs(rows) @ abs(N)) * scales) ** 2, axis=0)
        defect = norm(gram - np.eye(len(X))) + gamma(len(self.system.weights)) * gram.trace()
        operations_per_entry = len(X) + int(np.diff(N.indptr).max(initial=0))
        return defect + gamma(operations_per_entry) * norm(np.sqrt(squared_norms) / scales @ np.abs(X))

    def _dependent_columns(self, is_involved: Array) -> DependentColumns:
        """Return the failure that names the entries of x behind the marked columns of B."""
        directions = self.system.directions
        involved = directions[:, is_involved[: directions.shape[1]]]
        return DependentColumns(np.unique(involved.indices), directions)
