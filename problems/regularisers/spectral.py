"""These regularisers depend on the nuclear norm ‖M‖_*, which is the sum of the singular values of a matrix M.

Beside its value and its prox, a regulariser has the methods of its capabilities, which `capabilities/proximal.py`
documents.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from optrun.problems.capabilities import Constraint
from optrun.problems.core import Array, InputError, Shape
from optrun.problems.linalg import map_eigenvalues, symmetric_part
from optrun.problems.proofs.intervals import Interval, Numbers, enclose, upper
from optrun.problems.proofs.verified import greatest_eigenvalue, spectral_norm
from optrun.problems.regularisers.sets import Ball, L1Ball
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term

_MAX_SIZE_FOR_FULL_SVD = 60  # with more rows and columns than this, Lanczos's method finds one singular pair faster
_TOLERANCE = 1e-12  # the relative rounding error of decomposing a matrix and multiplying the factors again


def _gauge(dual_norm: float, rho: float) -> float:
    """Return max(dual_norm, 0)/ρ, where 0/0 is zero."""
    if dual_norm <= 0:
        return 0.0
    return float(dual_norm) / rho if rho > 0 else math.inf


@dataclass(frozen=True)
class NuclearNorm(Term):
    """This is the penalty g(M) = ρ‖M‖_*, a multiple of the sum of the singular values. It favours a low rank.

    Args:
        rho: The weight ρ.
        rows: The number of rows of M. A vector x is reshaped, row by row, to a matrix with this many rows.

    Example:
        >>> problems.NuclearNorm(0.5, rows=2).value(np.diag([3.0, -1.0]))
        2.0
    """

    rho: float
    rows: int

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho")

    def check_shape(self, shape: Shape) -> None:
        if math.prod(shape) % self.rows:
            raise InputError(f"NuclearNorm cannot read an x of shape {shape} as a matrix of {self.rows} rows.")

    def value(self, x: Array) -> float:
        if not np.isfinite(x).all():
            return math.inf
        return self.rho * float(np.linalg.svd(x.reshape(self.rows, -1), compute_uv=False).sum())

    def prox(self, v: Array, t: float) -> Array:
        if not np.isfinite(v).all():
            return v  # the method has diverged, and an SVD would hide that behind an error of its own
        U, values, Vt = np.linalg.svd(v.reshape(self.rows, -1), full_matrices=False)
        return ((U * np.maximum(values - t * self.rho, 0)) @ Vt).reshape(v.shape)

    def subgradient(self, x: Array) -> Array:
        U, values, Vt = np.linalg.svd(x.reshape(self.rows, -1), full_matrices=False)
        return self.rho * ((U * (values > _TOLERANCE * values[0])) @ Vt).reshape(x.shape)

    def gauge(self, u: Numbers) -> float:
        U = u.reshape(self.rows, -1)
        return _gauge(spectral_norm(U) if isinstance(U, Interval) else float(np.linalg.norm(U, 2)), self.rho)

    def conjugate(self, u: Numbers) -> float:
        return 0.0


@dataclass(frozen=True)
class NuclearBall(Ball):
    """This is the constraint ‖M‖_* ≤ radius, where ‖M‖_* is the sum of the singular values.

    Args:
        rows: The number of rows of M. A vector x is reshaped, row by row, to a matrix with this many rows.

    Example:
        >>> problems.NuclearBall(1.0, rows=1).prox(np.array([3.0, 4.0]), 1.0)
        array([0.6, 0.8])
    """

    rows: int

    def check_shape(self, shape: Shape) -> None:
        NuclearNorm(1.0, self.rows).check_shape(shape)

    def norm(self, x: Array) -> float:
        return NuclearNorm(1.0, self.rows).value(x) * (1 - _TOLERANCE)  # so that a rounded projection is feasible

    def project(self, v: Array) -> Array:
        if not np.isfinite(v).all():
            return v
        U, values, Vt = np.linalg.svd(v.reshape(self.rows, -1), full_matrices=False)
        if values.sum() <= self.radius:
            return v
        return ((U * L1Ball(self.radius).project(values)) @ Vt).reshape(v.shape)

    def vertex(self, direction: Array) -> Array:
        """Return −radius·uvᵀ for the leading singular vectors u and v. This is cheaper than a projection."""
        M = direction.reshape(self.rows, -1)
        if min(M.shape) > _MAX_SIZE_FOR_FULL_SVD and M.any():
            U, _, Vt = scipy.sparse.linalg.svds(M, k=1, v0=np.random.default_rng(0).standard_normal(min(M.shape)))
        else:
            U, _, Vt = np.linalg.svd(M, full_matrices=False)
        return -self.radius * np.outer(U[:, 0], Vt[0]).reshape(direction.shape)

    def conjugate(self, u: Numbers) -> float:
        return upper(self.radius * enclose(spectral_norm(enclose(u).reshape(self.rows, -1))))


@dataclass(frozen=True)
class SemidefiniteNuclearNorm(Term):
    """This is the penalty g(M) = ρ‖M‖_* = ρ·trace(M), with the constraint that M is positive semidefinite.

    Args:
        rho: The weight ρ.
        rows: The number of rows of M. A vector x is reshaped, row by row, to a matrix with this many rows.

    Example:
        >>> problems.SemidefiniteNuclearNorm(0.5, rows=2).value(np.diag([3.0, 1.0]))
        2.0
    """

    rho: float
    rows: int

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho")

    @property
    def constraint(self) -> Constraint:
        return "semidefinite"

    def value(self, x: Array) -> float:
        M = x.reshape(self.rows, self.rows)
        tolerance = _TOLERANCE * float(np.linalg.norm(M))
        is_feasible = np.abs(M - M.T).max() <= tolerance and np.linalg.eigvalsh(M)[0] >= -tolerance
        return self.rho * float(M.trace()) if is_feasible else math.inf

    def prox(self, v: Array, t: float) -> Array:
        shrunk = map_eigenvalues(lambda values: np.maximum(values - t * self.rho, 0), v.reshape(self.rows, self.rows))
        return shrunk.reshape(v.shape)

    def project(self, v: Array) -> Array:
        return self.prox(v, 0.0)

    def subgradient(self, x: Array) -> Array:
        return self.rho * np.eye(self.rows).reshape(x.shape)

    def gauge(self, u: Numbers) -> float:
        U = u.reshape(self.rows, self.rows)
        top = greatest_eigenvalue(U) if isinstance(U, Interval) else np.linalg.eigvalsh(symmetric_part(U))[-1]
        return _gauge(top, self.rho)

    def conjugate(self, u: Numbers) -> float:
        return 0.0
