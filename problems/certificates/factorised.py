"""Solve the equations NᵀΣᵢ Lᵢᵀyᵢ = c for the dual variables yᵢ, by factorising the columns that they involve.

The columns of the sparse matrix N are directions in the space of x. With A for the stacked operators Lᵢ and y for the
stacked yᵢ, the equations are Bᵀy = c with B = AN. Each entry of y has a weight, which is small if the entry is near one
of its bounds. For W = diag(weights) and the residual r = Bᵀy − c, the point

    y − W²B(BᵀW²B)⁻¹r

is an exact solution. A verified factorisation of WB gives a distance d such that this point differs from y by at most
weightᵢ·d in entry i. The correction is first applied a few times in floating point, to make r small.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from optrun.problems.certificates.banded import BandedCholesky, banded_cholesky
from optrun.problems.certificates.budget import TooExpensive
from optrun.problems.certificates.columns import WeightedColumns, is_in_null_space, stacked_columns
from optrun.problems.certificates.dual_problem import DualProblem
from optrun.problems.certificates.orthogonal import VerifiedQR, qr_seconds
from optrun.problems.certificates.rounded_system import RoundedSystem
from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import dense
from optrun.problems.proofs.conjugates import Dual, Unprovable, join_columns, unit_columns
from optrun.problems.proofs.intervals import Interval, around, enclose
from optrun.problems.proofs.verified import Columns, gamma
from optrun.problems.sums.form import end_to_end

_NEGLIGIBLE = 2.0**-70  # an entry of y this close to a bound, relative to the largest entry, is held at zero
_FRACTION_TO_BOUNDARY = 0.99  # a correction covers at most this much of the distance from an entry to its bound
_MAX_CORRECTIONS = 8
_MAX_DENSE_ENTRIES = 10**7  # of the matrix B, when it is stored for corrections in floating point
_CHEAP_QR_SECONDS = 0.5  # if the dense factorisation is estimated to take less, the sparse one is not tried


class FactorisedSolver:
    """This solves the equations of one problem. It keeps its last factorisation, because a search asks for many bounds.

    Attributes:
        has_term_equations: Whether the domain of some hᵢ* has equations of its own, such as Σⱼ yⱼ = 1 for log-sum-exp.
            These are solved together with the others.
    """

    def __init__(self, dual: DualProblem) -> None:
        self.terms, self.conjugates, self.shape = dual.variable_terms, dual.conjugates, dual.shape
        self._has_fixed_terms = bool(dual.fixed_terms)
        self.has_term_equations = any(_term_directions(conjugate, 1).shape[1] for conjugate in self.conjugates)
        self._last_columns: tuple[Array, Columns] | None = None
        self._last_factorisation: tuple[bytes, VerifiedQR | BandedCholesky | Unprovable] | None = None

    def solve(self, ys: list[Array], directions: Matrix, targets: Interval) -> tuple[list[Array], list[Array], float]:
        """Return the corrected yᵢ, and bounds on their distance from an exact solution in each entry and in norm.

        Args:
            ys: The flattened dual variables.
            directions: The matrix N.
            targets: An interval around the right side c.
        """
        y = end_to_end(ys)
        is_homogeneous = not (self.has_term_equations or targets.low.any() or targets.high.any())
        if is_homogeneous and self._is_exact_solution(y, directions):
            return ys, [np.zeros_like(part) for part in ys], 0.0

        weights = self._weights(ys)
        y = np.where(weights > 0, y, 0.0)
        columns = self._columns(np.unique(directions.indices))
        system, targets = self._system(columns.A, directions, targets, weights)
        factorisation = self._factorisation(system, (targets.low != 0) | (targets.high != 0))
        if isinstance(factorisation, VerifiedQR) and factorisation.has_only_zero_solution:
            y[system.rows] = 0.0
            distance = 0.0
        else:
            y, distance = self._corrected(y, targets, system, factorisation, columns)

        radii = (enclose(weights) * distance).high
        exact, (low, high) = around(y, radii), self._bounds
        has_wrong_sign = ((exact.low < low) & (low >= 0)) | ((exact.high > high) & (high <= 0))  # scaling cannot help
        if (has_wrong_sign & (radii > 0)).any() or not np.isfinite(radii).all():
            raise Unprovable("no dual point was found that satisfies both the equations and the bounds of the dual")
        ends = np.cumsum([len(part) for part in ys])[:-1]
        return np.split(y, ends), np.split(radii, ends), distance

    def rounded_system(self, directions: Matrix, targets: Interval) -> RoundedSystem | None:
        """Return the equations for `correct`, or None if B is too large or not tall. The arguments are `solve`'s."""
        n_rows = sum(term.size for term in self.terms)
        n_columns = directions.shape[1] + sum(columns.shape[1] for columns in self._directions_by_term)
        if n_rows * n_columns > _MAX_DENSE_ENTRIES or n_columns >= n_rows:
            return None
        columns = self._columns(np.unique(directions.indices))
        system, targets = self._system(columns.A, directions, targets, np.ones(n_rows))
        return RoundedSystem(dense(system.A @ system.N), targets.middle)

    def correct(self, ys: list[Array], system: RoundedSystem) -> list[Array] | None:
        """Return the yᵢ after the corrections that `solve` makes, or None if more than rounding error remains."""
        weights = self._weights(ys)
        y = np.where(weights > 0, end_to_end(ys), 0.0)
        low, high = (y + _FRACTION_TO_BOUNDARY * (bound - y) for bound in self._bounds)
        corrected = system.solve(y, weights, low, high, _MAX_CORRECTIONS)
        if corrected is None:
            return None
        ends = itertools.accumulate(map(len, ys), initial=0)
        return [corrected[start:end] for start, end in itertools.pairwise(ends)]

    def _is_exact_solution(self, y: Array, directions: Matrix) -> bool:
        """Return True if y is zero, or is a vector of integers that is exactly orthogonal to the columns involved."""
        if not y.any():
            return True
        if not np.array_equal(y, np.round(y)):
            return False
        return is_in_null_space(self._columns(np.unique(directions.indices)).A.T, y)

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds on the stacked dual variables."""
        pairs = list(zip(self.terms, self.conjugates, strict=True))
        low = end_to_end([np.broadcast_to(conjugate.low, term.size) for term, conjugate in pairs])
        high = end_to_end([np.broadcast_to(conjugate.high, term.size) for term, conjugate in pairs])
        return low, high

    def _weights(self, ys: Sequence[Array]) -> Array:
        """Return a weight in [0, 1] for each entry of y: the square root of its relative distance from its bounds."""
        y, (low, high) = end_to_end(ys), self._bounds
        greatest = np.abs(y).max() or 1.0
        if self._has_fixed_terms:  # even a dual variable that is zero may be needed to cancel their errors
            limits = np.full(len(y), greatest)
        else:
            limits = np.repeat([np.abs(part).max() for part in ys], [len(part) for part in ys])
        distances = np.minimum(np.minimum(y - low, high - y), limits) / greatest
        return np.where(distances < _NEGLIGIBLE, 0.0, np.sqrt(distances))

    def _columns(self, used: Array) -> Columns:
        """Return the used columns of the stacked operators, and one more for each equation of a term's own."""
        if self._last_columns is None or not np.array_equal(self._last_columns[0], used):
            A = stacked_columns(self.terms, self.shape, used)
            if self.has_term_equations:
                more = scipy.sparse.block_diag(self._directions_by_term, format="csc")
                A = join_columns(scipy.sparse.csc_array(A), more)
            self._last_columns = used, Columns(A)
        return self._last_columns[1]

    @cached_property
    def _directions_by_term(self) -> list[Matrix]:
        pairs = zip(self.terms, self.conjugates, strict=True)
        return [_term_directions(conjugate, term.size) for term, conjugate in pairs]

    def _system(
        self, A: Matrix, directions: Matrix, targets: Interval, weights: Array
    ) -> tuple[WeightedColumns, Interval]:
        """Return the matrix WB and the right side c, both extended by the terms' own equations."""
        N = directions[np.unique(directions.indices)]
        if self.has_term_equations:
            counts = [columns.shape[1] for columns in self._directions_by_term]
            levels = np.repeat([conjugate.level for conjugate in self.conjugates], counts)
            N = scipy.sparse.block_diag([N, scipy.sparse.eye_array(len(levels))], format="csc")
            targets = Interval(np.concatenate([targets.low, levels]), np.concatenate([targets.high, levels]))
        return WeightedColumns(A, N, weights, directions), targets

    def _factorisation(self, system: WeightedColumns, has_target: Array) -> VerifiedQR | BandedCholesky:
        """Return a factorisation of WB. The last result is reused, even a failure, unless it was a lack of budget."""
        directions = system.directions
        parts = system.weights, has_target, directions.indices, directions.indptr, directions.data
        key = b"".join(part.tobytes() for part in parts)
        if self._last_factorisation is None or self._last_factorisation[0] != key:
            self._last_factorisation = None  # frees its memory before the next is made
            try:
                self._last_factorisation = key, _factorise(system, has_target)
            except TooExpensive:
                raise
            except Unprovable as failure:
                self._last_factorisation = key, failure
        result = self._last_factorisation[1]
        if isinstance(result, Unprovable):
            raise result.with_traceback(None)
        return result

    def _corrected(
        self,
        y: Array,
        targets: Interval,
        system: WeightedColumns,
        factorisation: VerifiedQR | BandedCholesky,
        columns: Columns,
    ) -> tuple[Array, float]:
        """Correct y for as long as that halves the distance d, and return the best y with its d."""
        low, high = (y + _FRACTION_TO_BOUNDARY * (bound - y) for bound in self._bounds)
        best_y, best_distance = y, math.inf
        for _ in range(_MAX_CORRECTIONS):
            residual = components_along(system.N, columns.times(y)) - targets
            coefficients, distance = factorisation.solve(residual)
            if not distance < best_distance / 2:
                break
            best_y, best_distance = y, distance
            y = np.clip(y - system.weights**2 * (system.A @ (system.N @ coefficients)), low, high)
        return best_y, best_distance


def _factorise(system: WeightedColumns, has_target: Array) -> VerifiedQR | BandedCholesky:
    """Return a sparse factorisation of WB if that is much cheaper and succeeds, and otherwise a dense one."""
    dense_seconds = qr_seconds(system)
    if dense_seconds > _CHEAP_QR_SECONDS:
        banded = banded_cholesky(system, max_seconds=dense_seconds / 2)
        if banded is not None:
            return banded
    return VerifiedQR(system, has_target)


def components_along(directions: Matrix, u: Interval) -> Interval:
    """Return an interval around Nᵀu, where N is a CSC matrix of directions whose non-zeros are ±1."""
    if (np.diff(directions.indptr) == 1).all():  # each component is ± one entry of u, with no rounding error
        low, high = u.low[directions.indices], u.high[directions.indices]
        is_positive = directions.data > 0
        return Interval(np.where(is_positive, low, -high), np.where(is_positive, high, -low))
    radius = abs(directions).T @ u.radius * (1 + gamma(len(u.low)))
    return Columns(directions).times(u.middle) + around(0.0, radius)


def _term_directions(conjugate: Dual, size: int) -> Matrix:
    """Return as columns the d for which dᵀyᵢ is prescribed. An inequality dᵀyᵢ ≤ 0 is satisfied as an equation."""
    given = [directions for directions in (conjugate.free, conjugate.rays) if directions is not None]
    return scipy.sparse.hstack(given, format="csc") if given else unit_columns(np.zeros(size))
