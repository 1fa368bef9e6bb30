"""Project onto the subspace {(x, z₁, z₂, …) : zᵢ = Lᵢx}, which is the graph of the operators Lᵢ.

The norm has the square ‖x‖²/t₀ + Σᵢ ‖zᵢ‖²/tᵢ, so a projection solves a system with the matrix I/t₀ + Σᵢ LᵢᵀLᵢ/tᵢ.

An operator that has no matrix, or whose matrix is too large, is *linearised*: ‖Lᵢ‖²I replaces LᵢᵀLᵢ in that system. The
projection is then exact for an equivalent problem, with a further constraint z = Cx on which no term depends, where
CᵀC = ‖Lᵢ‖²I − LᵢᵀLᵢ. That z is stored as an auxiliary array a with z = Ca, so C is never formed. If all operators are
linearised, Douglas–Rachford splitting becomes PDHG. See O'Connor and Vandenberghe, "On the equivalence of the
primal-dual hybrid gradient method and Douglas–Rachford splitting" (2020).
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from optrun.problems.core import Array, Matrix, Shape, dot
from optrun.problems.linalg import dense, solve_with
from optrun.problems.maps.differences import Grid
from optrun.problems.maps.linear import IDENTITY, LinearMap
from optrun.problems.maps.matrices import columns_of
from optrun.problems.meter import active_meter, count_products
from optrun.problems.sums.form import CompositeForm
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import WeightedGram, diagonal_matrix, regularised_cholesky

_MAX_DENSE_SIZE = 3000  # the number of rows of a dense system
_MAX_SPARSE_SIZE = 100_000  # the number of rows of a sparse system
_MAX_PROBED_SIZE = 1100  # up to this size of x, the matrix of any operator is found from products with unit vectors
_MAX_WIDE_FRACTION = 0.9  # Woodbury's identity is used for fewer rows than this fraction of the size of x
_RIGHT_SIDES_PER_BLOCK = 64  # the columns of Uᵀ that `_wide_product` solves for at once
_MAX_SPARSE_ROW_LENGTH = 20  # LᵀL counts as sparse if its rows have at most this many entries on average
_REGULARISATION = 1e-13  # relative to the diagonal, so that rounding cannot break a factorisation

Solve = Callable[[Array], Array]


class GraphProjection:
    """This computes the projections of one run. A point is a list: x, each zᵢ, and each auxiliary array.

    Args:
        form: The problem, whose composite terms hold the operators.
        x: The starting point.
        step_sizes: The numbers t₀, t₁, … of the norm.

    Attributes:
        x: The x of the latest projection.
    """

    def __init__(self, form: CompositeForm, x: Array, step_sizes: Sequence[float]) -> None:
        self.operators = [term.map for term in form.composite_terms]
        self.shape = form.shape
        is_large_image = x.size > _MAX_PROBED_SIZE and any(isinstance(L, Grid) for L in self.operators)
        self.system = (_CosineSystem if is_large_image else _FactorisedSystem)(self.operators, self.shape)
        # `is_exact[i]` says whether the system includes LᵢᵀLᵢ itself. The other operators are linearised.
        self.linearised = [i for i, is_exact in enumerate(self.system.is_exact) if not is_exact]
        self.x, self.Lx = x, [L @ x for L in self.operators]
        self.set_step_sizes(step_sizes)

    def set_step_sizes(self, step_sizes: Sequence[float]) -> None:
        """Change the norm, and factorise the new system."""
        self.t = step_sizes
        identity_weight = 1 / self.t[0] + sum(self.operators[i].norm() ** 2 / self.t[i + 1] for i in self.linearised)
        self.solve = self.system.solver(identity_weight, [1 / t for t in self.t[1:]])

    def lift(self, x: Array) -> list[Array]:
        """Return the point of the graph that belongs to x."""
        return [x, *(L @ x for L in self.operators), *(x for _ in self.linearised)]

    def reflect(self, blocks: list[Array], w: list[Array]) -> list[Array]:
        """Return 2·projection − point, for the point with x and the zᵢ from `blocks` and the auxiliary arrays of w.

        The system is solved for the change in x since the last projection, which reduces rounding errors.
        """
        auxiliary = dict(zip(self.linearised, w[len(blocks) :], strict=True))
        right_side = (blocks[0] - self.x) / self.t[0]
        for i, (L, z, t) in enumerate(zip(self.operators, blocks[1:], self.t[1:], strict=True)):
            if i in auxiliary:
                a = auxiliary[i]
                right_side = right_side + (L.T @ (z - L @ a) + L.norm() ** 2 * (a - self.x)) / t
            else:
                right_side = right_side + L.T @ (z - self.Lx[i]) / t
        self.x = self.x + self.solve(right_side.ravel()).reshape(self.shape)
        self.Lx = [L @ self.x for L in self.operators]
        projection = [self.x, *self.Lx, *(self.x for _ in auxiliary)]
        return [2 * new - old for new, old in zip(projection, [*blocks, *auxiliary.values()], strict=True)]

    def points_for_balancing(self, points: list[Array]) -> list[Array]:
        """Return the primal points from which `step_balancing.py` adapts the step sizes.

        Each linearised zᵢ is replaced by ‖Lᵢ‖x, whose changes have the same norm as those of the pair (Lᵢx, Cx).
        """
        replacements = {i + 1: self.operators[i].norm() * self.x for i in self.linearised}
        return [replacements.get(i, point) for i, point in enumerate(points)]

    def distance(self, first: list[Array], second: list[Array]) -> float:
        """Return the distance between two points, in the norm of the projection."""
        changes = [a - b for a, b in zip(first, second, strict=True)]
        squared = sum(dot(change, change) / t for change, t in zip(changes, self.t, strict=False))
        for i, a in zip(self.linearised, changes[len(self.t) :], strict=True):
            L = self.operators[i]
            La = L @ a
            squared += max(0.0, L.norm() ** 2 * dot(a, a) - dot(La, La)) / self.t[i + 1]  # ‖Ca‖²/tᵢ
        return math.sqrt(squared)


class _CosineSystem:
    """This system includes the identity and the differences of an image, which the cosine transform diagonalises."""

    def __init__(self, operators: list[LinearMap], shape: Shape) -> None:
        self.shape = shape
        self.is_exact = [L is IDENTITY or isinstance(L, Grid) for L in operators]
        self.spectra = [self._spectrum(L) for L in operators]

    def _spectrum(self, L: LinearMap) -> Array | float:
        """Return the eigenvalues of LᵀL, or zero for an operator that is linearised."""
        if isinstance(L, Grid):
            return L.spectrum(self.shape)
        return 1.0 if L is IDENTITY else 0.0

    def solver(self, identity_weight: float, weights: list[float]) -> Solve:
        """Return a function that solves with identity_weight·I + Σᵢ weightsᵢ·LᵢᵀLᵢ, summed over the included Lᵢ."""
        eigenvalues = identity_weight + sum(w * spectrum for w, spectrum in zip(weights, self.spectra, strict=True))

        def solve(v: Array) -> Array:
            return scipy.fft.idctn(scipy.fft.dctn(v.reshape(self.shape), norm="ortho") / eigenvalues, norm="ortho")

        return solve


class _FactorisedSystem:
    """This system is solved by a sparse or dense factorisation. Matrices with few rows enter by Woodbury's identity."""

    def __init__(self, operators: list[LinearMap], shape: Shape) -> None:
        self.size = size = math.prod(shape)
        self.grams: dict[int, Matrix] = {}  # LᵢᵀLᵢ
        self.wide: dict[int, Matrix] = {}  # Lᵢ itself, if it has few rows
        for i, L in enumerate(operators):
            A = columns_of(L, shape) if size <= _MAX_PROBED_SIZE else L.matrix(shape)
            if A is None:
                continue
            n_wide_rows = A.shape[0] + sum(other.shape[0] for other in self.wide.values())
            if _has_sparse_gram(A) and size <= _MAX_SPARSE_SIZE:
                self.grams[i] = scipy.sparse.csc_array(A.T @ A)
            elif n_wide_rows < min(_MAX_WIDE_FRACTION * size, _MAX_DENSE_SIZE):
                self.wide[i] = A
            elif size <= _MAX_DENSE_SIZE:
                self.grams[i] = _gram_of(A)
        self.is_exact = [i in self.grams or i in self.wide for i in range(len(operators))]

    def solver(self, identity_weight: float, weights: list[float]) -> Solve:
        """Return a function that solves with identity_weight·I + Σᵢ weightsᵢ·LᵢᵀLᵢ, summed over the included Lᵢ.

        That matrix is M + UᵀWU, where U stacks the wide matrices and the diagonal W holds their weights. Its inverse is
        M⁻¹ − M⁻¹Uᵀ(W⁻¹ + UM⁻¹Uᵀ)⁻¹UM⁻¹.
        """
        solve_with_M = self._solver_without_wide(identity_weight, weights)
        if not self.wide:
            return solve_with_M
        U = self._wide_rows
        small = self._wide_product(solve_with_M) if self.grams else self._wide_gram / identity_weight
        inverse_weights = np.concatenate([np.full(A.shape[0], 1 / weights[i]) for i, A in self.wide.items()])
        np.fill_diagonal(small, (small.diagonal() + inverse_weights) * (1 + _REGULARISATION))
        factor, transposed = regularised_cholesky(small), U.T

        def solve(v: Array) -> Array:
            count_products(2 * len(self.wide))
            active_meter().charge(work=work.of_matrix_product(factor))
            return solve_with_M(v - transposed @ solve_with(factor, U @ solve_with_M(v)))

        return solve

    @cached_property
    def _wide_rows(self) -> Matrix:
        """The matrix U."""
        matrices = list(self.wide.values())
        if all(map(scipy.sparse.issparse, matrices)):
            return scipy.sparse.vstack(matrices, format="csr")
        return np.vstack([dense(A) for A in matrices]) if len(matrices) > 1 else matrices[0]

    @cached_property
    def _wide_gram(self) -> Array:
        """The matrix UUᵀ."""
        return _gram_of(self._wide_rows.T)

    def _wide_product(self, solve_with_M: Solve) -> Array:
        """Return UM⁻¹Uᵀ, which is computed a block of columns at a time."""
        U = self._wide_rows
        active_meter().charge(work=4 * work.of_gram_matrix(U.T), product=U.shape[0])
        starts = range(0, U.shape[0], _RIGHT_SIDES_PER_BLOCK)
        return np.hstack([U @ solve_with_M(dense(U[start : start + _RIGHT_SIDES_PER_BLOCK]).T) for start in starts])

    def _solver_without_wide(self, identity_weight: float, weights: list[float]) -> Solve:
        """Return a function that solves with M."""
        if not self.grams:
            return lambda v: v / identity_weight
        M: Matrix = identity_weight * scipy.sparse.eye_array(self.size, format="csc")
        for i, gram in self.grams.items():
            M = M + weights[i] * gram
        M = M + scipy.sparse.diags_array(_REGULARISATION * M.diagonal())
        if not scipy.sparse.issparse(M):
            return partial(solve_with, regularised_cholesky(M))
        # These options make SuperLU keep the symmetry of a positive definite matrix.
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        return scipy.sparse.linalg.splu(M.tocsc(), **options).solve


def _gram_of(A: Matrix) -> Array:
    """Return AᵀA as a dense matrix."""
    lower = diagonal_matrix(np.zeros(A.shape[1]))
    WeightedGram(A).add_to(lower, np.ones(A.shape[0]))
    return lower + np.tril(lower, -1).T


def _has_sparse_gram(A: Matrix) -> bool:
    """Return whether AᵀA is sparse because the rows of A are short, as in a difference operator."""
    if not scipy.sparse.issparse(A):
        return False
    row_lengths = np.bincount(A.tocsc().indices, minlength=A.shape[0]).astype(float)
    return bool(row_lengths @ row_lengths <= _MAX_SPARSE_ROW_LENGTH * A.shape[1])
