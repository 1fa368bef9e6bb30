"""The KKT system of the interior-point method, and two ways to solve it by dense normal equations.

The system is

    W₀·dx + Lᵀdy = top,
    L·dx − W⁻¹dy = bottom,

where L is the m × p matrix of a `Program`, and W₀ and W are the positive definite weights that the barriers give to the
rows of x and of Lx (see `barrier.py`). Eliminating dy leaves a p × p system, which is best for tall data. Eliminating
dx leaves an m × m system, which is best for wide data. `banded.py` has two more ways, for problems with finite
differences.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse

from optrun.problems.core import EPSILON, Array, Matrix
from optrun.problems.linalg import by_columns, dense, solve_with
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import WeightedGram, add_square, diagonal_matrix, regularised_cholesky
from optrun.solvers.tuned.interior.program import Program

Solve = Callable[[Array, Array], tuple[Array, Array]]
"""A function from the right-hand side (top, bottom) to the solution (dx, dy)."""


@dataclass(frozen=True, eq=False)
class Weights:
    """The matrix diag(diagonal) + sign·UUᵀ. U is sparse, with a column for each group, or None if there is none."""

    diagonal: Array
    U: Matrix | None = None
    sign: float = -1.0

    def __matmul__(self, v: Array) -> Array:
        if self.U is None:
            return self.diagonal * v
        return self.diagonal * v + self.sign * (self.U @ (self.U.T @ v))

    @cached_property
    def inverse(self) -> "Weights":
        """The inverse by the Sherman–Morrison formula, for sign = −1 and groups that do not overlap."""
        if self.U is None:
            return Weights(1 / self.diagonal)
        V = self.U.multiply(1 / self.diagonal[:, None])
        denominators = np.maximum(1 - V.multiply(self.U).sum(axis=0), EPSILON)
        return Weights(1 / self.diagonal, V.multiply(denominators**-0.5).tocsc(), 1.0)


class KKTSystem(Protocol):
    """One way to solve the KKT systems of a program.

    Attributes:
        program: The program.
        cost: The estimated work of one factorisation, or ∞ if this way does not apply or needs too much memory.
    """

    program: Program
    cost: float

    def factorise(self, W0: Weights, W: Weights) -> Solve:
        """Factorise the system with these weights, and return a function that solves it."""


class PrimalNormalEquations:
    """Solve (W₀ + LᵀWL)·dx = top + LᵀW·bottom by Cholesky factorisation, and set dy = W(L·dx − bottom)."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.cost = normal_equations_cost(program.matrices, program.n_variables, program)

    @cached_property
    def _grams(self) -> list[WeightedGram]:
        return [WeightedGram(block) for block in self.program.matrices]

    def factorise(self, W0: Weights, W: Weights) -> Solve:
        program = self.program
        starts = [start - program.n_variables for start in program.starts]
        block_rows = [slice(start, end) for start, end in itertools.pairwise(starts)]
        matrix = diagonal_matrix(W0.diagonal)
        for gram, rows in zip(self._grams, block_rows, strict=True):
            gram.add_to(matrix, W.diagonal[rows])
        if W0.U is not None:
            matrix -= dense(W0.U @ W0.U.T)
        if W.U is not None:
            LtU = np.zeros((program.n_variables, W.U.shape[1]))
            for transpose, rows in zip(program.transposes, block_rows, strict=True):
                LtU += dense(transpose @ W.U[rows])
            add_square(matrix, LtU, -1.0)
        factor = regularised_cholesky(matrix)

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            dx = solve_with(factor, top + program.apply_transpose(W @ bottom))
            return dx, W @ (program.apply(dx) - bottom)

        return solve


class DualNormalEquations:
    """Solve (W⁻¹ + LW₀⁻¹Lᵀ)·dy = LW₀⁻¹·top − bottom by Cholesky factorisation, and set dx = W₀⁻¹(top − Lᵀdy)."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.cost = math.inf
        if len(program.cones) > 1:  # the groups of two barriers may overlap, which `Weights.inverse` does not allow
            return
        size = program.n_rows - program.n_variables
        mixes_sparse_and_dense = len({scipy.sparse.issparse(block) for block in program.matrices}) > 1
        factors = [dense_placeholder(program.n_variables, size)] if mixes_sparse_and_dense else program.transposes
        self.cost = normal_equations_cost(factors, size, program)

    @cached_property
    def _L(self) -> Matrix:
        """L as one matrix, which is sparse only if all its blocks are."""
        blocks = self.program.matrices
        if len(blocks) == 1:
            return blocks[0]
        if all(map(scipy.sparse.issparse, blocks)):
            return by_columns(scipy.sparse.vstack(blocks))
        return np.vstack([dense(block) for block in blocks])

    @cached_property
    def _gram(self) -> WeightedGram:
        return WeightedGram(self._L.T)

    def factorise(self, W0: Weights, W: Weights) -> Solve:
        program = self.program
        matrix = diagonal_matrix(W.inverse.diagonal)
        self._gram.add_to(matrix, W0.inverse.diagonal)
        if W0.inverse.U is not None:
            add_square(matrix, dense(W0.inverse.U.T @ self._L.T).T, 1.0)
        if W.inverse.U is not None:
            matrix += dense(W.inverse.U @ W.inverse.U.T)
        factor = regularised_cholesky(matrix)

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            dy = solve_with(factor, program.apply(W0.inverse @ top) - bottom)
            return W0.inverse @ (top - program.apply_transpose(dy)), dy

        return solve


def normal_equations_cost(factors: list[Matrix], size: int, program: Program) -> float:
    """Return the work of forming and factorising the size × size matrix Σ BᵀB over the factors B.

    The result is ∞ if that matrix needs too much memory in comparison with the program's data.
    """
    if not work.fits_in_memory(size**2, sum(block.size for block in program.matrices)):
        return math.inf
    return sum(map(work.of_gram_matrix, factors)) + work.of_cholesky(size)


def dense_placeholder(rows: int, columns: int) -> Array:
    """Return a dense matrix of this shape that takes no memory, for estimating costs."""
    return np.broadcast_to(0.0, (rows, columns))
