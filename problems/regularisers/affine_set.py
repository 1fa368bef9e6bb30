"""The constraint Ax = b as a set with an exact projection, v ↦ v − A⁺(Av − b), where A⁺ is the pseudoinverse."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.core import EPSILON, Array, InputError, Matrix, Shape, norm
from optrun.problems.linalg import by_columns, dense
from optrun.problems.maps.linear import LinearMap
from optrun.problems.maps.matrices import as_map, is_matrix
from optrun.problems.meter import not_counted
from optrun.problems.proofs.intervals import enclose, lower
from optrun.problems.proofs.minorants import AffineMinorant
from optrun.problems.regularisers.separable import FEASIBILITY_TOLERANCE
from optrun.problems.regularisers.sets import Set
from optrun.problems.support.limits import require_memory
from optrun.problems.terms import real_matrix

_MAX_ENTRIES_MADE_DENSE = 250_000
_MAX_REFINEMENTS = 30
_PROJECTION_TOLERANCE = FEASIBILITY_TOLERANCE / 16  # leaves room for the rounding errors of averaging projections
_REGULARISATION = 1e-14  # the δ of `_SparsePseudoinverse`, for rows whose entries are at most 1
_PIVOT_THRESHOLD = 0.01  # a diagonal pivot is kept if it is at least this fraction of the largest in its column


class _DensePseudoinverse:
    """This multiplies by A⁺ and its transpose, through a singular value decomposition of A."""

    def __init__(self, A: Array) -> None:
        require_memory(A.size, "Factorising the A of AffineSet")
        left, values, right = scipy.linalg.svd(A, full_matrices=False)
        is_nonzero = values > max(A.shape) * EPSILON * values[0]
        self.left = left[:, is_nonzero] / values[is_nonzero]
        self.right = right[is_nonzero]

    def apply(self, residual: Array) -> Array:
        return residual @ self.left @ self.right

    def adjoint(self, y: Array) -> Array:
        return self.left @ (self.right @ y)


class _SparsePseudoinverse:
    """This multiplies by Aᵀ(AAᵀ + δI)⁻¹ ≈ A⁺ and its transpose, through a factorisation of [[I, Aᵀ], [A, −δI]].

    The small δ makes that matrix invertible if rows of A are dependent. Iterative refinement removes its effect.
    """

    def __init__(self, A: Matrix) -> None:
        self.n_rows, self.n_columns = A.shape
        identity = scipy.sparse.eye_array
        blocks = [[identity(self.n_columns), A.T], [A, -_REGULARISATION * identity(self.n_rows)]]
        system = scipy.sparse.block_array(blocks, format="csc")
        self.factors = scipy.sparse.linalg.splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD)

    def apply(self, residual: Array) -> Array:
        return self.factors.solve(np.concatenate([np.zeros(self.n_columns), residual]))[: self.n_columns]

    def adjoint(self, y: Array) -> Array:
        return self.factors.solve(np.concatenate([y, np.zeros(self.n_rows)]))[self.n_columns :]


@dataclass(frozen=True, eq=False)
class AffineSet(Set):
    """This is the constraint Ax = b. Its prox is the exact projection, so proximal gradient methods accept it.

    A is factorised once. If that is too expensive, or A is an operator, use `Precomposed(Box(b, b), A)` with a
    primal-dual method.

    Args:
        A: A dense or sparse matrix, which acts on the flattened x. Its rows may be dependent.
        b: One number for each row of A, or one for all. The equations must have a solution.

    Example:
        >>> problems.AffineSet([[1.0, 1.0]], 1.0).prox(np.array([2.0, 0.0]), 1.0)
        array([ 1.5, -0.5])
    """

    A: Matrix
    b: Array | float

    def check_parameters(self) -> None:
        A = vars(self)["A"] = real_matrix(self.A, "The A of AffineSet")
        if not is_matrix(A):
            raise InputError("AffineSet needs A as a matrix. For an operator, use Precomposed(Box(b, b), A).")
        if A.ndim != 2 or 0 in A.shape:
            raise InputError(f"The A of AffineSet must have a row for each equation, and it has the shape {A.shape}.")
        if np.size(self.b) not in (1, A.shape[0]):
            raise InputError(f"The b of AffineSet has {np.size(self.b):,} entries, and A has {A.shape[0]:,} rows.")
        if not np.isfinite(self.b).all():
            raise InputError("The b of AffineSet must be finite.")
        self._require_solution()

    def check_shape(self, shape: Shape) -> None:
        if math.prod(shape) != self.A.shape[1]:
            raise InputError(f"The A of AffineSet has {self.A.shape[1]:,} columns, and x has the shape {shape}.")

    def value(self, x: Array) -> float:
        residual = self._map @ x - self._b
        return 0.0 if self._is_negligible(residual, x, FEASIBILITY_TOLERANCE) else math.inf

    def project(self, v: Array) -> Array:
        """Return v − A⁺(Av − b), refined until the equations hold to rounding error or the residual stops falling."""
        x = v.ravel()
        residual = self._map @ x - self._b
        for _ in range(_MAX_REFINEMENTS):
            previous_norm = norm(self._row_scales * residual)
            x = x - self._pseudoinverse.apply(self._row_scales * residual)
            residual = self._map @ x - self._b
            if self._is_negligible(residual, x, _PROJECTION_TOLERANCE):
                break
            if not self._b.any() and norm(x) <= EPSILON * norm(v):
                return np.zeros(v.shape)  # refinement would approach zero and never reach it
            if not norm(self._row_scales * residual) < previous_norm:
                break
        return x.reshape(v.shape)

    def data_scale(self, shape: Shape) -> float:
        """Return the distance of the set from the origin."""
        return norm(self._least_norm_solution)

    def affine_minorant(self, z: Array, subgradient: Array) -> AffineMinorant:
        """Return w ↦ λᵀ(Aw − b), which is zero on the set. λ is the least-squares solution of Aᵀλ = subgradient."""
        multipliers = self.multipliers(subgradient)
        intercept = lower(-(enclose(multipliers) * self._b).sum())
        return AffineMinorant(intercept, self._map.enclosed_adjoint(multipliers))

    def multipliers(self, subgradient: Array) -> Array:
        """Return the least-squares solution λ of Aᵀλ = subgradient."""
        multipliers = self._row_scales * self._pseudoinverse.adjoint(subgradient.ravel())
        residual = subgradient.ravel() - self._map.adjoint(multipliers)
        return multipliers + self._row_scales * self._pseudoinverse.adjoint(residual)

    def _require_solution(self) -> None:
        x = self._least_norm_solution
        residual = self._map.apply(x) - self._b
        if not self._is_negligible(residual, x, FEASIBILITY_TOLERANCE):
            row = int(np.abs(self._row_scales * residual).argmax())
            raise InputError(
                "The equations Ax = b of AffineSet have no solution in double precision: rows of A are dependent, or "
                f"nearly so, and their entries of b disagree. The least-squares solution misses the equation with the "
                f"index {row} by {abs(residual[row]):.3g}."
            )

    def _is_negligible(self, residual: Array, x: Array, tolerance: float) -> bool:
        """Return whether |aᵢᵀx − bᵢ| ≤ tolerance·(‖aᵢ‖₁‖x‖∞ + |bᵢ|) for each row aᵢ of A, given the residual Ax − b."""
        magnitudes = self._row_norms * np.abs(x).max() + np.abs(self._b)
        return bool(np.all(np.abs(residual) <= tolerance * magnitudes) and np.isfinite(residual).all())

    @cached_property
    def _least_norm_solution(self) -> Array:
        with not_counted():
            return self.project(np.zeros(self.A.shape[1]))

    @cached_property
    def _map(self) -> LinearMap:
        return as_map(self.A, self.A.shape[1:])

    @cached_property
    def _b(self) -> Array:
        return np.broadcast_to(np.ravel(self.b), self.A.shape[0])

    @cached_property
    def _row_norms(self) -> Array:
        """The ℓ₁ norm of each row of A."""
        return np.asarray(abs(self.A).sum(axis=1)).ravel()

    @cached_property
    def _row_scales(self) -> Array:
        """Powers of two that give the rows similar norms, so that a small row is not taken for a dependent one."""
        return np.ldexp(1.0, -np.frexp(self._row_norms)[1])

    @cached_property
    def _pseudoinverse(self) -> _DensePseudoinverse | _SparsePseudoinverse:
        """The pseudoinverse of A with its rows multiplied by `_row_scales`."""
        scaled = scipy.sparse.diags_array(self._row_scales) @ self.A
        if scipy.sparse.issparse(scaled) and math.prod(scaled.shape) > _MAX_ENTRIES_MADE_DENSE:
            return _SparsePseudoinverse(by_columns(scaled))
        return _DensePseudoinverse(dense(scaled))
