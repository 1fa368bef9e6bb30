"""The least-squares loss, and Huber's robust version of it."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import scipy.linalg

from optrun.problems.conic import PiecewiseLinearQuadratic
from optrun.problems.core import Array, InputError, dot
from optrun.problems.linalg import dense, smallest_eigenvalue
from optrun.problems.losses.registry import packaged_loss
from optrun.problems.losses.samples import SampleLoss, SlopeRange
from optrun.problems.meter import count_products
from optrun.problems.proofs.intervals import Numbers
from optrun.problems.support.limits import require_memory

_MOST_COLUMNS_FOR_EIGENVALUES = 3000  # with more columns, the least eigenvalue of AᵀA takes too long to compute


@packaged_loss("least_squares", title="least squares", centres_features=True)
@dataclass(frozen=True, eq=False)
class LeastSquares(SampleLoss):
    """This is the loss f(x) = ½‖Ax − b‖² + (ridge/2)‖x‖².

    Args:
        ridge: The weight of the ridge penalty: one number, or one for each entry of x.

    Example:
        >>> problems.LeastSquares(np.eye(2), np.array([3.0, 1.0])).value(np.ones(2))
        2.0
    """

    ridge: Array | float = 0.0
    mean: bool = field(default=False, kw_only=True)
    ridge_weights: Array | float = field(default=0.0, init=False, repr=False)
    greatest_curvature: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["ridge_weights"] = self.ridge

    def with_ridge(self, weights: Array | float) -> Self:
        return dataclasses.replace(self, ridge=weights)

    def residual(self, x: Array) -> Array:
        """Return Ax − b."""
        return self.scores(x) - self.b

    def value(self, x: Array) -> float:
        residual = self.residual(x)
        ridge = dot(x, self.ridge * x) if isinstance(self.ridge, np.ndarray) else self.ridge * dot(x, x)
        return 0.5 * (dot(residual, residual) / self.divisor + ridge)

    def losses(self, z: Array, b: Array) -> Array:
        return 0.5 * (z - b) ** 2

    def slopes(self, z: Array, b: Array) -> Array:
        return z - b

    def curvatures(self, z: Array, b: Array) -> Array:
        return np.ones(b.shape)

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        return (v + t * b) / (1 + t)

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        return y * (y / 2 + b)

    def linear_quadratic_form(self) -> PiecewiseLinearQuadratic:
        return self._with_quadratic_conjugate(dual_curvature=1.0)

    def strong_convexity(self) -> float:
        """Return a lower bound on the least eigenvalue of the Hessian.

        The bound is just the least ridge weight if A is wide, large or an operator, or if `ridge` is a matrix.
        """
        n, p = self.A.shape
        if n < p or p > _MOST_COLUMNS_FOR_EIGENVALUES or not self.has_row_access or np.ndim(self.ridge) > 1:
            return float(np.min(self.ridge))
        return smallest_eigenvalue(dense(self.A.T @ self.A) / self.divisor + self.ridge * np.eye(p))

    def prox(self, v: Array, t: float) -> Array:
        """Return the z that solves (AᵀA/n + diag(ridge) + I/t) z = Aᵀb/n + v/t.

        Here n is the number of samples if `mean` is set, and otherwise 1. One eigendecomposition, computed on the first
        call, serves every t.
        """
        ridge = np.broadcast_to(self.ridge, v.shape)
        if self.b.ndim == 1:
            return self._prox_of_target(v.ravel(), t, self.b, ridge.ravel()).reshape(v.shape)
        return np.column_stack([self._prox_of_target(v[:, k], t, self.b[:, k], ridge[:, k]) for k in range(v.shape[1])])

    def _prox_of_target(self, v: Array, t: float, b: Array, ridge: Array) -> Array:
        """Return the prox for one target b. It is first computed as if every entry had the greatest ridge weight."""
        greatest_weight = float(ridge.max())
        shift = greatest_weight + 1 / t
        centre = v / (t * shift)
        z = centre + self._ridge_regression(b - self.A @ centre, shift)

        # The Woodbury identity corrects for the entries with a smaller weight, such as an intercept.
        smaller = np.flatnonzero(ridge < greatest_weight)
        if len(smaller):
            unit_vectors = (np.arange(len(v)) == smaller[:, None]).astype(float)
            rows_of_inverse = np.array([e - self._ridge_regression(self.A @ e, shift) for e in unit_vectors]) / shift
            capacitance = np.diag(1 / (greatest_weight - ridge[smaller])) - rows_of_inverse[:, smaller]
            z = z + np.linalg.solve(capacitance, z[smaller]) @ rows_of_inverse
        return z

    def _ridge_regression(self, target: Array, shift: float) -> Array:
        """Return the minimiser of ‖Az − target‖²/n + shift·‖z‖², with n as in `prox`."""
        count_products(2)  # one here, and one with which the caller formed the target
        values, vectors = self._gram_eigendecomposition
        if self.A.shape[0] < self.A.shape[1]:
            return self.A.T @ (vectors @ (target @ vectors / (values + self.divisor * shift)))
        return vectors @ ((self.A.T @ target) @ vectors / (values + self.divisor * shift))

    @cached_property
    def _gram_eigendecomposition(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of AAᵀ or AᵀA, whichever is smaller."""
        n, p = self.A.shape
        require_memory(min(n, p) ** 2, "Factorising the least-squares loss")
        count_products(min(n, p))
        values, vectors = scipy.linalg.eigh(dense(self.A @ self.A.T if n < p else self.A.T @ self.A), driver="evd")
        return np.maximum(values, 0), vectors


@packaged_loss("huber", title="Huber regression", keys={"width": "loss_width"})
@dataclass(frozen=True, eq=False)
class HuberLoss(SampleLoss):
    """This is the loss f(x) = (1/n) Σᵢ h(aᵢᵀx − bᵢ), where h(r) = ½r² for |r| ≤ w, and w|r| − ½w² otherwise.

    Args:
        width: The size w of a residual at which h changes from quadratic to linear.

    Example:
        >>> problems.HuberLoss(np.eye(2), np.array([4.0, 1.0])).value(np.ones(2))
        1.25
    """

    width: Array | float = 1.0
    greatest_curvature: ClassVar[float] = 1.0

    def check_parameters(self) -> None:
        if not np.all(np.asarray(self.width) > 0):
            raise InputError("The width of HuberLoss must be above 0.")

    def losses(self, z: Array, b: Array) -> Array:
        clipped_residuals = self.slopes(z, b)
        return clipped_residuals * (z - b - clipped_residuals / 2)

    def slopes(self, z: Array, b: Array) -> Array:
        return np.clip(z - b, -self.width, self.width)

    def curvatures(self, z: Array, b: Array) -> Array:
        return np.where(np.abs(z - b) <= self.width, 1.0, 0.0)

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        return v - t * np.clip((v - b) / (1 + t), -self.width, self.width)

    def slope_range(self, b: Array) -> SlopeRange:
        return -self.width, self.width

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        return y * (y / 2 + b)

    def linear_quadratic_form(self) -> PiecewiseLinearQuadratic:
        return self._with_quadratic_conjugate(dual_curvature=1.0)
