"""Four ways to solve an interior-point step: W₀·dx + Lᵀdy = top, and L·dx − W⁻¹dy = bottom.

Tall data eliminate dy, and wide data dx. Differences along a line keep both, in a narrow band; or, beside
wide data, they join W₀.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.linalg import by_columns, dense, solve_with
from optrun.problems.meter import active_meter, count_products
from optrun.problems.sums.form import Form
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import WeightedGram, add_square, sturdy_banded_cholesky, sturdy_cholesky, with_diagonal
from optrun.solvers.tuned.interior.program import Program, program_of

_SHORT_COLUMNS = 40  # entries, beyond which no band is looked for
_NARROW = 8  # diagonals on each side
_BAND_ENTRY = 8.0  # the work of a triangular solve in such a band, on each entry of its right side
_BAND_ROW = 150.0  # the work of LAPACK on each row of a band, however narrow

Solve = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Weights:
    """diag(diagonal) + sign·UUᵀ, where U is sparse, with a column for each group."""

    diagonal: Array
    U: Matrix | None = None
    sign: float = -1.0

    def __matmul__(self, v: Array) -> Array:
        return self.diagonal * v if self.U is None else self.diagonal * v + self.sign * (self.U @ (self.U.T @ v))

    @cached_property
    def inverse(self) -> "Weights":
        """By Sherman and Morrison, for groups that do not overlap."""
        if self.U is None:
            return Weights(1 / self.diagonal)
        V = self.U.multiply(1 / self.diagonal[:, None])
        rest = np.maximum(1 - V.multiply(self.U).sum(axis=0), EPSILON)
        return Weights(1 / self.diagonal, V.multiply(rest**-0.5).tocsc(), 1.0)


class ByColumns:
    """(W₀ + LᵀWL) dx = top + LᵀW·bottom."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.price = _price(program.matrices, program.size, program)

    @cached_property
    def _grams(self) -> list[WeightedGram]:
        return [WeightedGram(L) for L in self.program.matrices]

    def factorised(self, of_x: Weights, of_rows: Weights) -> Solve:
        program, starts = self.program, np.array(self.program.starts) - self.program.size
        N = with_diagonal(of_x.diagonal)
        for gram, start, end in zip(self._grams, starts, starts[1:], strict=False):
            gram.add_to(N, of_rows.diagonal[start:end])
        if of_x.U is not None:
            N -= dense(of_x.U @ of_x.U.T)
        if of_rows.U is not None:
            ends = zip(program.transposes, starts, starts[1:], strict=False)
            pulled: Any = sum(dense(transposed @ of_rows.U[start:end]) for transposed, start, end in ends)
            add_square(N, pulled, -1.0)
        factor = sturdy_cholesky(N)

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            dx = solve_with(factor, top + program.pulled_back(of_rows @ bottom))
            return dx, of_rows @ (program.images(dx) - bottom)

        return solve


class ByRows:
    """(W⁻¹ + LW₀⁻¹Lᵀ) dy = LW₀⁻¹·top − bottom."""

    def __init__(self, program: Program) -> None:
        self.program, rows = program, program.length - program.size
        is_mixed = len({scipy.sparse.issparse(L) for L in program.matrices}) > 1
        as_stacked = [np.broadcast_to(0.0, (program.size, rows))] if is_mixed else program.transposes
        self.price = _price(as_stacked, rows, program) if len(program.cones) <= 1 else math.inf

    @cached_property
    def _stacked(self) -> Matrix:
        matrices = self.program.matrices
        if len(matrices) == 1:
            return matrices[0]
        is_sparse = all(map(scipy.sparse.issparse, matrices))
        return by_columns(scipy.sparse.vstack(matrices)) if is_sparse else np.vstack([dense(L) for L in matrices])

    @cached_property
    def _gram(self) -> WeightedGram:
        return WeightedGram(self._stacked.T)

    def factorised(self, of_x: Weights, of_rows: Weights) -> Solve:
        program, inverse = self.program, of_x.inverse
        N = with_diagonal(of_rows.inverse.diagonal)
        self._gram.add_to(N, inverse.diagonal)
        if inverse.U is not None:
            add_square(N, dense(inverse.U.T @ self._stacked.T).T, 1.0)
        if of_rows.U is not None:
            N += dense(of_rows.inverse.U @ of_rows.inverse.U.T)  # type: ignore[union-attr]
        factor = sturdy_cholesky(N)

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            dy = solve_with(factor, program.images(inverse @ top) - bottom)
            return inverse @ (top - program.pulled_back(dy)), dy

        return solve


class InABand:
    """Both equations at once, by LU, which keeps the digits that forming LᵀWL would lose."""

    def __init__(self, program: Program) -> None:
        self.program, self.price, length = program, math.inf, program.length
        is_sparse = all(map(scipy.sparse.issparse, program.matrices))
        if program.cones or not is_sparse or max(map(_longest_column, program.matrices)) > _SHORT_COLUMNS:
            return
        L = scipy.sparse.vstack(program.matrices, format="coo")
        ends = np.concatenate([L.row + program.size, L.col]), np.concatenate([L.col, L.row + program.size])
        graph = scipy.sparse.csr_array((np.ones(2 * L.size), ends), shape=(length, length))
        self.order = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)
        self.places = np.argsort(self.order)
        self.rows, self.columns, self.entries = self.places[ends[0]], self.places[ends[1]], np.tile(L.data, 2)
        self.band = int(np.abs(self.rows - self.columns).max(initial=1))
        if work.fits_in_memory(3 * self.band * length, 10 * L.size):
            self.price = work.of_cholesky(length, self.band) + _BAND_ROW * length

    def factorised(self, of_x: Weights, of_rows: Weights) -> Solve:
        size, band = self.program.size, self.band
        diagonal = np.concatenate([of_x.diagonal, -1 / of_rows.diagonal])[self.order]
        if "units" not in vars(self):  # pivoting compares entries, so they need common units: those of the start
            self.units = np.abs(diagonal) ** -0.5
            self.template = np.zeros((3 * band + 1, len(diagonal)), order="F")
            scaled = self.entries * self.units[self.rows] * self.units[self.columns]
            self.template[2 * band + self.rows - self.columns, self.columns] = scaled
        matrix = self.template.copy(order="F")
        matrix[2 * band] = diagonal * self.units**2
        factor, pivots, _ = scipy.linalg.lapack.dgbtrf(matrix, band, band, overwrite_ab=True)
        active_meter().charge(work=self.price)

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            right = np.concatenate([top, bottom])[self.order] * self.units
            both = (scipy.linalg.lapack.dgbtrs(factor, band, band, right, pivots)[0] * self.units)[self.places]
            return both[:size], both[size:]

        return solve


class ByRowsOfData:
    """As ``ByRows``, with K = W₀ + DᵀWD in place of W₀, where D has the matrices that leave K a narrow band."""

    def __init__(self, program: Program) -> None:
        self.program, self.price, size = program, math.inf, program.size
        bands = [_band_of_gram(L) for L in program.matrices]
        self.is_narrow = np.array(bands) <= _NARROW
        if program.cones or self.is_narrow.all() or not self.is_narrow.any():
            return
        self.band = int(max(band for band in bands if band <= _NARROW))
        self.is_of_data = np.repeat(~self.is_narrow, [L.shape[0] for L in program.matrices])
        rows = int(self.is_of_data.sum())
        if work.fits_in_memory(rows * size / 2, sum(L.size for L in program.matrices)):
            self.price = _price([np.broadcast_to(0.0, (size, rows))], rows, program) + _BAND_ENTRY * rows * size

    @cached_property
    def _parts(self) -> tuple[Matrix, Array]:
        """D, and the transpose of the rest."""
        narrow = list(itertools.compress(self.program.matrices, self.is_narrow))
        rest = [dense(L) for L in itertools.compress(self.program.matrices, ~self.is_narrow)]
        return scipy.sparse.vstack(narrow, format="csr"), (rest[0] if len(rest) == 1 else np.vstack(rest)).T

    @cached_property
    def _to_diagonals(self) -> Matrix:
        """From the weights of the rows of D to the diagonals of DᵀWD, one after another."""
        D, size = self._parts[0].tocsc(), self.program.size
        shifted = (D @ scipy.sparse.eye_array(size, k=-k) for k in range(self.band + 1))
        return scipy.sparse.vstack([D.multiply(each).T for each in shifted], format="csr")

    def factorised(self, of_x: Weights, of_rows: Weights) -> Solve:
        (D, At), is_of_data = self._parts, self.is_of_data
        weights = of_rows.diagonal[~is_of_data]
        K = (self._to_diagonals @ weights).reshape(self.band + 1, -1)
        K[0] += of_x.diagonal
        root, Dt = sturdy_banded_cholesky(K), D.T
        N = with_diagonal(1 / of_rows.diagonal[is_of_data])
        add_square(N, scipy.linalg.lapack.dtbtrs(root, At, uplo="L")[0].T, 1.0)
        active_meter().charge(work=work.of_gram_matrix(At) + _BAND_ENTRY * At.size, product=len(N))
        factor = sturdy_cholesky(N)

        def solve_in_band(v: Array) -> Array:
            return scipy.linalg.lapack.dpbtrs(root, v, lower=True)[0]

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            top, dy = top + Dt @ (weights * bottom[~is_of_data]), np.empty(len(bottom))
            dy[is_of_data] = solve_with(factor, solve_in_band(top) @ At - bottom[is_of_data])
            dx = solve_in_band(top - At @ dy[is_of_data])
            dy[~is_of_data] = weights * (D @ dx - bottom[~is_of_data])
            count_products(4)
            return dx, dy

        return solve


def _longest_column(L: Matrix) -> int:
    return int(np.diff(L.indptr).max(initial=0))


def _band_of_gram(L: Matrix) -> float:
    if not scipy.sparse.issparse(L) or L.size > _NARROW * L.shape[0] or _longest_column(L) > _SHORT_COLUMNS:
        return math.inf
    pattern = (abs(L).T @ abs(L)).tocoo()
    return float(np.abs(pattern.row - pattern.col).max(initial=0))


System = ByColumns | ByRows | InABand | ByRowsOfData


def cheapest_system(program: Program) -> System:
    systems: list[System] = [ByColumns(program), ByRows(program), InABand(program), ByRowsOfData(program)]
    return min(systems, key=lambda system: system.price)


def newton_system_of(form: Form) -> System | None:
    """Return the cheapest Newton system of a problem, or None if it has no conic form or no system fits in memory."""
    program = program_of(form)
    if program is None:
        return None
    system = cheapest_system(program)
    return system if system.price < math.inf else None


def _price(factors: list[Matrix], size: int, program: Program) -> float:
    has_room = work.fits_in_memory(size**2, sum(L.size for L in program.matrices))
    return sum(map(work.of_gram_matrix, factors)) + work.of_cholesky(size) if has_room else math.inf
