"""These two classes solve the interior-point method's KKT system when L includes one-dimensional finite differences.

The system is W₀·dx + Lᵀdy = top, L·dx − W⁻¹dy = bottom, as in `systems.py`. Both classes need diagonal W₀ and W, and
so do not apply to problems with group norms.
"""

import itertools
import math
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import dense, solve_with
from optrun.problems.meter import active_meter, count_products
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import add_square, diagonal_matrix, regularised_banded_cholesky, regularised_cholesky
from optrun.solvers.tuned.interior.program import Program
from optrun.solvers.tuned.interior.systems import Solve, Weights, dense_placeholder, normal_equations_cost

_MAX_COLUMN_ENTRIES = 40  # a matrix with more non-zeros in some column is not searched for a band
_MAX_NARROW_BANDWIDTH = 8  # diagonals on each side of the main one
_MAX_FILL = 10  # the banded LU factors may always hold this many times the non-zeros of L
_WORK_PER_ROW = 150.0  # of LAPACK's banded LU, however narrow the band
_WORK_PER_SOLVED_ENTRY = 8.0  # of a triangular solve with a narrow band, for each entry of the right-hand side


class BandedKKT:
    """Reorder the whole KKT matrix into a band, and factorise it by LU. Trend filtering gives such a band.

    Unlike the normal equations, it does not square the condition number of L.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.cost = math.inf
        self._scales: Array | None = None
        if program.cones or not all(map(_has_short_columns, program.matrices)):
            return
        L = scipy.sparse.vstack(program.matrices, format="coo")
        size = program.n_rows
        # The positions of the entries of L and Lᵀ in the KKT matrix.
        rows = np.concatenate([L.row + program.n_variables, L.col])
        columns = np.concatenate([L.col, L.row + program.n_variables])
        graph = scipy.sparse.csr_array((np.ones(2 * L.size), (rows, columns)), shape=(size, size))
        self._order = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)
        self._inverse_order = np.argsort(self._order)
        self._rows, self._columns = self._inverse_order[rows], self._inverse_order[columns]
        self._entries = np.tile(L.data, 2)
        self._bandwidth = int(np.abs(self._rows - self._columns).max(initial=1))
        if work.fits_in_memory(3 * self._bandwidth * size, _MAX_FILL * L.size):
            self.cost = work.of_cholesky(size, self._bandwidth) + _WORK_PER_ROW * size

    def factorise(self, W0: Weights, W: Weights) -> Solve:
        size, bandwidth = self.program.n_variables, self._bandwidth
        diagonal = np.concatenate([W0.diagonal, -1 / W.diagonal])[self._order]
        if self._scales is None:
            # Pivoting compares entries, so the matrix is equilibrated. The first diagonal fixes the scales.
            self._scales = np.abs(diagonal) ** -0.5
            self._off_diagonal = self._band_storage(self._scales)
        scales = self._scales
        matrix = self._off_diagonal.copy(order="F")
        matrix[2 * bandwidth] = diagonal * scales**2
        factor, pivots, _ = scipy.linalg.lapack.dgbtrf(matrix, bandwidth, bandwidth, overwrite_ab=True)
        active_meter().charge(work=self.cost)

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            right_side = np.concatenate([top, bottom])[self._order] * scales
            solution, _ = scipy.linalg.lapack.dgbtrs(factor, bandwidth, bandwidth, right_side, pivots)
            solution = (solution * scales)[self._inverse_order]
            return solution[:size], solution[size:]

        return solve

    def _band_storage(self, scales: Array) -> Array:
        """Return the scaled off-diagonal entries in LAPACK's band storage, with the diagonal in row 2·bandwidth."""
        rows, columns = self._rows, self._columns
        storage = np.zeros((3 * self._bandwidth + 1, len(scales)), order="F")
        storage[2 * self._bandwidth + rows - columns, columns] = self._entries * scales[rows] * scales[columns]
        return storage


class BandedSchurComplement:
    """Solve the system when L consists of differences D and wide data A, as in the fused lasso.

    Eliminating the rows of D leaves the banded matrix K = W₀ + DᵀW_D·D. Eliminating dx then leaves the Schur complement

        (W_A⁻¹ + AK⁻¹Aᵀ)·dy_A = AK⁻¹t − bottom_A,    where t = top + DᵀW_D·bottom_D,

    which has one row for each sample. Finally dx = K⁻¹(t − Aᵀdy_A) and dy_D = W_D(D·dx − bottom_D). The subscripts A
    and D select the entries that belong to the rows of A and of D.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.cost = math.inf
        bandwidths = np.array([_gram_bandwidth(block) for block in program.matrices])
        self._is_block_of_D = bandwidths <= _MAX_NARROW_BANDWIDTH
        if program.cones or self._is_block_of_D.all() or not self._is_block_of_D.any():
            return
        self._bandwidth = int(bandwidths[self._is_block_of_D].max())
        self._is_row_of_A = np.repeat(~self._is_block_of_D, [block.shape[0] for block in program.matrices])
        n, p = int(self._is_row_of_A.sum()), program.n_variables
        if work.fits_in_memory(n * p / 2, sum(block.size for block in program.matrices)):
            self.cost = normal_equations_cost([dense_placeholder(p, n)], n, program) + _WORK_PER_SOLVED_ENTRY * n * p

    @cached_property
    def _D(self) -> Matrix:
        return scipy.sparse.vstack(list(itertools.compress(self.program.matrices, self._is_block_of_D)), format="csr")

    @cached_property
    def _A(self) -> Array:
        blocks = [dense(block) for block in itertools.compress(self.program.matrices, ~self._is_block_of_D)]
        return blocks[0] if len(blocks) == 1 else np.vstack(blocks)

    @cached_property
    def _weights_to_diagonals(self) -> Matrix:
        """The matrix that maps the diagonal of W_D to the main and lower diagonals of DᵀW_D·D, laid end to end."""
        D = self._D.tocsc()
        shifts = (scipy.sparse.eye_array(self.program.n_variables, k=-k) for k in range(self._bandwidth + 1))
        return scipy.sparse.vstack([D.multiply(D @ shift).T for shift in shifts], format="csr")

    def factorise(self, W0: Weights, W: Weights) -> Solve:
        D, Dt, At = self._D, self._D.T, self._A.T
        rows_of_A, rows_of_D = self._is_row_of_A, ~self._is_row_of_A
        W_D = W.diagonal[rows_of_D]
        K = (self._weights_to_diagonals @ W_D).reshape(self._bandwidth + 1, -1)
        K[0] += W0.diagonal
        K_factor = regularised_banded_cholesky(K)
        schur = diagonal_matrix(1 / W.diagonal[rows_of_A])
        half_solved, _ = scipy.linalg.lapack.dtbtrs(K_factor, At, uplo="L")  # its Gram matrix is AK⁻¹Aᵀ
        add_square(schur, half_solved.T, 1.0)
        active_meter().charge(work=work.of_gram_matrix(At) + _WORK_PER_SOLVED_ENTRY * At.size, product=len(schur))
        schur_factor = regularised_cholesky(schur)

        def solve_with_K(v: Array) -> Array:
            return scipy.linalg.lapack.dpbtrs(K_factor, v, lower=True)[0]

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            t = top + Dt @ (W_D * bottom[rows_of_D])
            dy = np.empty(len(bottom))
            dy[rows_of_A] = solve_with(schur_factor, solve_with_K(t) @ At - bottom[rows_of_A])
            dx = solve_with_K(t - At @ dy[rows_of_A])
            dy[rows_of_D] = W_D * (D @ dx - bottom[rows_of_D])
            count_products(4)  # with D, Dᵀ, A and Aᵀ
            return dx, dy

        return solve


def _has_short_columns(block: Matrix) -> bool:
    """Return whether a block of L is sparse with few non-zeros in every column. Sparse blocks are in CSC format."""
    return scipy.sparse.issparse(block) and np.diff(block.indptr).max(initial=0) <= _MAX_COLUMN_ENTRIES


def _gram_bandwidth(block: Matrix) -> float:
    """Return the bandwidth of blockᵀ·block, or ∞ if the block has too many non-zeros for that band to be narrow."""
    if not _has_short_columns(block) or block.size > _MAX_NARROW_BANDWIDTH * block.shape[0]:
        return math.inf
    pattern = (abs(block).T @ abs(block)).tocoo()
    return float(np.abs(pattern.row - pattern.col).max(initial=0))
