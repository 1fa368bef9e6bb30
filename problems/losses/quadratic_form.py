"""The objectives of quadratic and of linear programs: ½xᵀPx + qᵀx + r, and cᵀx."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.capabilities import ConditionalTerm
from optrun.problems.core import Array, InputError, Matrix, Shape, dot, norm
from optrun.problems.linalg import by_columns, dense, largest_eigenvalue
from optrun.problems.maps.hessians import MatrixFree
from optrun.problems.maps.linear import LinearMap, Multiple
from optrun.problems.maps.matrices import as_map, is_matrix
from optrun.problems.proofs.conjugates import Dual, HasDualForm
from optrun.problems.proofs.intervals import Interval, enclose, lower, upper
from optrun.problems.proofs.minorants import AffineMinorant
from optrun.problems.proofs.semidefinite import NotSemidefinite, diagonal_lower_bound, require_no_negative_curvature
from optrun.problems.support.limits import require_memory
from optrun.problems.support.memo import read_only, remember_last
from optrun.problems.terms import Term, real_matrix, require_broadcast

_SYMMETRY_TOLERANCE = 1e-10  # the relative difference between uᵀPv and vᵀPu that an operator may have
_CG_TOLERANCE = 1e-13  # the relative residual to which conjugate gradients compute the prox of an operator
_REMEMBERED_MATRICES = 4

# Each copy of a problem makes its terms again, so the results for the last few matrices are kept, by their hashes.
_diagonal_bounds: dict[bytes, Array | None] = {}


@dataclass(frozen=True, eq=False)
class Quadratic(ConditionalTerm, Term):
    """This is the function ½xᵀPx + qᵀx + r. It can serve as a loss or as a regulariser.

    Args:
        P: A positive semidefinite matrix, dense or sparse, or a symmetric operator like SciPy's `LinearOperator`. It
            acts on the flattened x. A matrix that is not symmetric is replaced by (P + Pᵀ)/2, but a triangular one is
            refused, because it may be meant as half of a symmetric matrix.
        q: One number for each entry of x, or one for all.
        r: A constant.

    Example:
        >>> problems.Quadratic(np.diag([2.0, 4.0]), q=[1.0, 0.0], r=3.0).value(np.ones(2))
        7.0
    """

    P: Matrix
    q: Array | float = 0.0
    r: float = 0.0

    def check_parameters(self) -> None:
        P = real_matrix(self.P, "The P of Quadratic")
        if len(P.shape) != 2 or P.shape[0] != P.shape[1] or P.shape[0] == 0:
            raise InputError(f"The P of Quadratic must be a square matrix, and it has the shape {P.shape}.")
        if np.size(self.q) not in (1, P.shape[0]):
            raise InputError(f"The q of Quadratic has {np.size(self.q):,} entries, and P has {P.shape[0]:,} rows.")
        if not (np.isfinite(self.q).all() and math.isfinite(self.r)):
            raise InputError("The q and the r of Quadratic must be finite.")
        vars(self)["P"] = _symmetric_matrix(P) if is_matrix(P) else P
        try:
            vars(self)["_diagonal_bound"] = self._checked_diagonal_bound()
        except NotSemidefinite as reason:
            raise InputError(
                f"The matrix P is not positive semidefinite: {reason}. The function ½xᵀPx is therefore not convex."
            ) from None

    def check_shape(self, shape: Shape) -> None:
        if math.prod(shape) != self.P.shape[0]:
            raise InputError(f"The P of Quadratic has {self.P.shape[0]:,} rows, and x has the shape {shape}.")

    def can_provide(self, capability: type) -> bool:
        # `dual_form`, the bound on the conjugate, needs a P that is proved positive definite.
        return capability is not HasDualForm or self.strong_convexity() > 0

    def value(self, x: Array) -> float:
        return dot(x, self._product(x) / 2 + self._q) + self.r

    def gradient(self, x: Array) -> Array:
        return (self._product(x) + self._q).reshape(x.shape)

    def hessian(self, x: Array) -> MatrixFree:
        def product(direction: Array) -> Array:
            return (self._map @ direction).reshape(direction.shape)

        if is_matrix(self.P):
            return MatrixFree(product, explicit=lambda: np.array(dense(self.P)))
        return MatrixFree(product)

    def lipschitz(self) -> float:
        return self._greatest_eigenvalue

    def strong_convexity(self) -> float:
        """Return a proved lower bound on the least eigenvalue of P, or 0 if there is none."""
        return 0.0 if self._curvatures is None else float(self._curvatures.min())

    def prox(self, v: Array, t: float) -> Array:
        """Return the z that solves (I + tP)z = v − tq."""
        right_side = v.ravel() - t * self._q
        if isinstance(self.P, np.ndarray):
            values, vectors = self._eigendecomposition
            z = vectors @ (right_side @ vectors / (1 + t * values))
        elif is_matrix(self.P):
            z = self._sparse_solver(np.array([t], dtype=float))(right_side)
        else:
            z = self._solve_by_conjugate_gradients(right_side, t)
        return z.reshape(v.shape)

    def affine_minorant(self, z: Array, subgradient: Array) -> AffineMinorant:
        """Return the tangent at z, which is w ↦ r − ½zᵀPz + (Pz + q)ᵀw."""
        product = self._map.enclosed_adjoint(z.ravel())
        intercept = lower(self.r - (product * z.ravel()).sum() / 2)
        trusts = self._map.trusts
        if self._curvatures is None:
            trusts = (*trusts, "the positive semidefiniteness of P")
        return AffineMinorant(intercept, product + self._q, trusts)

    def quadratic_coefficients(self) -> tuple[Matrix, Array, float]:
        return self.P, self._q, self.r

    def dual_form(self, shape: Shape) -> Dual:
        """Return a bound on the conjugate h* of this function h, for a P that is proved positive definite.

        If P − diag(m) is positive semidefinite, then h*(u) ≤ ½zᵀPz − r + eᵀz + Σⱼ eⱼ²/(2mⱼ) for every z, where
        e = u − ∇h(z). The bound is tight at z = P⁻¹(u − q).
        """

        def value(u: Interval) -> float:
            z = self._inverse(u.middle - self._q)
            product = self._map.enclosed_adjoint(z)
            error = u - self._q - product
            squared_error = abs(error) * abs(error)
            return upper(((product / 2 + error) * z + squared_error / self._curvatures / 2).sum() - self.r)

        return Dual(value)

    @property
    def _curvatures(self) -> Array | None:
        """A vector m ≥ 0 for which P − diag(m) is proved positive semidefinite, or None if there is no proof."""
        return vars(self)["_diagonal_bound"]

    def _checked_diagonal_bound(self) -> Array | None:
        """Return the value of `_curvatures`. Raise NotSemidefinite if P is found to have a negative eigenvalue."""
        if not is_matrix(self.P):
            _require_symmetric_operator(self._map, self.P.shape[0])
            require_no_negative_curvature(self._map.apply, self.P.shape[0])
            return None
        key = _hash_of(self.P)
        bound = _diagonal_bounds.pop(key) if key in _diagonal_bounds else read_only(diagonal_lower_bound(self.P))
        _diagonal_bounds[key] = bound
        if len(_diagonal_bounds) > _REMEMBERED_MATRICES:
            del _diagonal_bounds[next(iter(_diagonal_bounds))]
        return bound

    @cached_property
    def _map(self) -> LinearMap:
        if is_matrix(self.P) and abs(self.P).max() == 0:
            return Multiple(0.0)  # a linear program is not charged for products with P
        if is_matrix(self.P):
            return as_map(self.P, self.P.shape[:1])
        product = as_map(self.P, self.P.shape[:1]).apply  # a symmetric operator need not define its adjoint
        return as_map(scipy.sparse.linalg.LinearOperator(self.P.shape, product, product, dtype=float), self.P.shape[:1])

    @cached_property
    def _q(self) -> Array:
        return np.broadcast_to(np.ravel(self.q), self.P.shape[0])

    @remember_last
    def _product(self, x: Array) -> Array:
        return self._map @ x.ravel()

    @cached_property
    def _greatest_eigenvalue(self) -> float:
        return max(0.0, largest_eigenvalue(self._map.apply, self.P.shape[:1]))

    @cached_property
    def _eigendecomposition(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of a dense P, which give the prox for every step."""
        require_memory(self.P.size, "Factorising the P of Quadratic")
        values, vectors = scipy.linalg.eigh(self.P, driver="evd")
        return np.maximum(values, 0), vectors

    @remember_last
    def _sparse_solver(self, step: Array) -> Callable[[Array], Array]:
        """Return a function that multiplies by (I + tP)⁻¹, where t is the only entry of `step`."""
        return _solver_for(scipy.sparse.eye_array(self.P.shape[0], format="csc") + step[0] * self.P)

    @cached_property
    def _inverse(self) -> Callable[[Array], Array]:
        return _solver_for(self.P)

    def _solve_by_conjugate_gradients(self, right_side: Array, t: float) -> Array:
        system = scipy.sparse.linalg.LinearOperator(self.P.shape, lambda z: z + t * (self._map @ z), dtype=float)
        z, has_failed = scipy.sparse.linalg.cg(system, right_side, rtol=_CG_TOLERANCE)
        if has_failed and np.isfinite(right_side).all():
            raise InputError("Conjugate gradients did not converge to the prox of Quadratic. Give P as a matrix.")
        return z


@dataclass(frozen=True, eq=False)
class Linear(Term):
    """This is the function cᵀx. It can serve as a loss or as a regulariser.

    Args:
        c: One number for each entry of x, or one for all.

    Example:
        >>> problems.Linear([1.0, -2.0]).value(np.array([5.0, 1.0]))
        3.0
    """

    c: Array | float

    def check_parameters(self) -> None:
        if not np.isfinite(self.c).all():
            raise InputError("The c of Linear must be finite.")

    def check_shape(self, shape: Shape) -> None:
        require_broadcast(self, shape, "c")

    def value(self, x: Array) -> float:
        return float(np.sum(self.c * x))

    def gradient(self, x: Array) -> Array:
        return self.c + np.zeros(x.shape)

    def hessian(self, x: Array) -> MatrixFree:
        return MatrixFree(np.zeros_like)

    def lipschitz(self) -> float:
        return 0.0

    def strong_convexity(self) -> float:
        return 0.0

    def prox(self, v: Array, t: float) -> Array:
        return v - t * self.c

    def affine_minorant(self, z: Array, subgradient: Array) -> AffineMinorant:
        return AffineMinorant(0.0, enclose(self.gradient(z).ravel()))


def _symmetric_matrix(P: Matrix) -> Matrix:
    """Return (P + Pᵀ)/2, read-only. Raise InputError if P is triangular and not diagonal."""
    if abs(P - P.T).max() == 0:
        return P
    rows, columns = P.nonzero()
    if (rows <= columns).all() or (rows >= columns).all():
        raise InputError(
            "The matrix P is triangular, which is ambiguous. If it is one triangle of a symmetric matrix, give "
            "P + Pᵀ − diag(P). If ½xᵀPx is meant as it stands, give (P + Pᵀ)/2."
        )
    return read_only(by_columns((P + P.T) / 2))


def _require_symmetric_operator(P: LinearMap, size: int) -> None:
    """Raise InputError unless uᵀPv = vᵀPu for two random vectors u and v."""
    u, v = np.random.default_rng(0).standard_normal((2, size))
    Pu, Pv = P.apply(u), P.apply(v)
    if not np.isfinite([Pu, Pv]).all():
        raise InputError("The operator P of Quadratic returned NaN or an infinity.")
    if abs(dot(u, Pv) - dot(v, Pu)) > _SYMMETRY_TOLERANCE * (norm(u) * norm(Pv) + norm(v) * norm(Pu)):
        raise InputError("The operator P of Quadratic is not symmetric. Give the operator (P + Pᵀ)/2.")


def _hash_of(P: Matrix) -> bytes:
    digest = hashlib.sha256(str(P.shape).encode())
    for array in (P.indptr, P.indices, P.data) if scipy.sparse.issparse(P) else (P,):
        digest.update(array.ravel(order="K"))
    return digest.digest()


def _solver_for(M: Matrix) -> Callable[[Array], Array]:
    """Factorise a positive definite matrix, dense or CSC, and return a function that multiplies by its inverse."""
    if scipy.sparse.issparse(M):
        options = {"SymmetricMode": True}
        return scipy.sparse.linalg.splu(M.copy(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve
    factors = scipy.linalg.lu_factor(M)
    return lambda right_side: scipy.linalg.lu_solve(factors, right_side, check_finite=False)
