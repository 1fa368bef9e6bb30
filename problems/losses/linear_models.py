"""The smooth losses of linear models. Their conjugates run on intervals, so they use only what those offer."""

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.linalg

from optrun.problems.conic import Ramps
from optrun.problems.core import EPSILON, Array, InputError, dot
from optrun.problems.linalg import dense, smallest_eigenvalue, squared_row_norms, squared_spectral_norm
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.meter import count_products
from optrun.problems.proofs.intervals import Numbers
from optrun.problems.support.limits import require_memory
from optrun.problems.support.memo import remember_last

_LARGEST_EIGENPROBLEM = 3000


@dataclass(frozen=True, eq=False)
class LeastSquares(SampleLoss):
    """f(x) = ½‖Ax − b‖² + (ridge/2)‖x‖².

    Args:
        ridge: The weight of the ridge: one number, or one for each entry of x.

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

    def ramps(self) -> Ramps:
        return self._ramps(softness=1.0)

    def strong_convexity(self) -> float:
        n, p = self.A.shape
        if n < p or p > _LARGEST_EIGENPROBLEM or not self.by_samples() or np.ndim(self.ridge) > 1:
            return float(np.min(self.ridge))
        return smallest_eigenvalue(dense(self.A.T @ self.A) / self.divisor + self.ridge * np.eye(p))

    def prox(self, v: Array, t: float) -> Array:
        """Solve (AᵀA/n + S) z = Aᵀb/n + v/t with S = diag(ridge) + I/t, by a factorisation that serves every t."""
        ridge = np.broadcast_to(self.ridge, v.shape)
        if self.b.ndim == 1:
            return self._prox_of_target(v.ravel(), t, self.b, ridge.ravel()).reshape(v.shape)
        return np.column_stack([self._prox_of_target(v[:, k], t, self.b[:, k], ridge[:, k]) for k in range(v.shape[1])])

    def _prox_of_target(self, v: Array, t: float, b: Array, ridge: Array) -> Array:
        greatest = float(ridge.max())
        shift = greatest + 1 / t
        centre = v / (t * shift)
        z = centre + self._solve(b - self.A @ centre, shift)
        # That took the ridge to be the same for all. Woodbury's identity corrects for entries that have less.
        if len(less := np.flatnonzero(ridge < greatest)):
            units = (np.arange(len(v)) == less[:, None]).astype(float)
            inverse = np.array([unit - self._solve(self.A @ unit, shift) for unit in units]) / shift
            lack = greatest - ridge[less]
            z = z + np.linalg.solve(np.diag(1 / lack) - inverse[:, less], z[less]) @ inverse
        return z

    def _solve(self, residual: Array, shift: float) -> Array:
        """The minimiser of ‖Az − residual‖²/n + shift·‖z‖². It counts the product that made the residual too."""
        count_products(2)
        values, vectors = self._smaller_gram
        if self.A.shape[0] < self.A.shape[1]:
            return self.A.T @ (vectors @ (residual @ vectors / (values + self.divisor * shift)))
        return vectors @ ((self.A.T @ residual) @ vectors / (values + self.divisor * shift))

    @cached_property
    def _smaller_gram(self) -> tuple[Array, Array]:
        n, p = self.A.shape
        require_memory(min(n, p) ** 2, "Factorising the least-squares loss")
        count_products(min(n, p))
        values, vectors = scipy.linalg.eigh(dense(self.A @ self.A.T if n < p else self.A.T @ self.A), driver="evd")
        return np.maximum(values, 0), vectors


@dataclass(frozen=True, eq=False)
class Logistic(SampleLoss):
    """f(x) = (1/n) Σ log(1 + exp(−bᵢaᵢᵀx)), with labels b = ±1.

    Example:
        >>> problems.Logistic(np.eye(2), np.array([1.0, 1.0])).value(np.ones(2))
        0.3132...
    """

    classifies: ClassVar[bool] = True
    greatest_curvature: ClassVar[float] = 0.25

    @remember_last
    def margins(self, x: Array) -> Array:
        return self.b * self.scores(x)

    def losses(self, z: Array, b: Array) -> Array:
        margins = b * z
        return np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)

    def slopes(self, z: Array, b: Array) -> Array:
        return -b * scipy.special.expit(-b * z)

    def curvatures(self, z: Array, b: Array) -> Array:
        smaller = scipy.special.expit(-np.abs(b * z))
        return smaller * (1 - smaller)

    def hessian_lipschitz(self) -> float:
        """|φ‴| is at most 1/(6√3)."""
        longest_row = float(squared_row_norms(self.A).max()) ** 0.5
        return longest_row * squared_spectral_norm(self.A) / (6 * 3**0.5 * self.divisor)

    def slopes_at_zero(self, with_intercept: bool) -> Array:
        """With the best intercept, the size of each slope is the share of the other class."""
        return -self.b * ((1 - self.b * self.b.mean(axis=0)) / 2 if with_intercept else 0.5)

    def falling_directions(self) -> Array:
        """For each score, the way in which φ falls for ever, or 0."""
        return self.b

    def slope_range(self, b: Array) -> tuple[Any, Any]:
        return against_labels(b, 1 - 4 * EPSILON)  # at 1 itself the formula below is 0·∞

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        share = abs(y)
        return (1 - share) * np.log1p(-share) - scipy.special.entr(share)

    def curved_ramps(self) -> Ramps:
        return Ramps(0.0, *against_labels(self.b.ravel(), 1.0), entropy_unit=1.0)


def against_labels(b: Array, reach: float) -> tuple[Array, Array]:
    """The range of y with 0 ≤ −by ≤ reach."""
    return np.where(b > 0, -reach, 0.0), np.where(b > 0, 0.0, reach)


@dataclass(frozen=True, eq=False)
class HuberLoss(SampleLoss):
    """f(x) = (1/n) Σ h(aᵢᵀx − bᵢ), where h(r) is ½r² up to |r| = w, and w|r| − ½w² beyond.

    Args:
        width: The residual w at which the square gives way to a line.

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
        slopes = self.slopes(z, b)
        return slopes * (z - b - slopes / 2)

    def slopes(self, z: Array, b: Array) -> Array:
        return np.clip(z - b, -self.width, self.width)

    def curvatures(self, z: Array, b: Array) -> Array:
        return (np.abs(z - b) <= self.width).astype(float)

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        return v - t * np.clip((v - b) / (1 + t), -self.width, self.width)

    def slope_range(self, b: Array) -> tuple[Any, Any]:
        return -self.width, self.width

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        return y * (y / 2 + b)

    def ramps(self) -> Ramps:
        return self._ramps(softness=1.0)


@dataclass(frozen=True, eq=False)
class SquaredHinge(SampleLoss):
    """f(x) = (1/n) Σ max(0, 1 − bᵢaᵢᵀx)², with labels b = ±1.

    Example:
        >>> problems.SquaredHinge(np.eye(2), np.array([1.0, -1.0])).value(np.ones(2))
        2.0
    """

    classifies: ClassVar[bool] = True
    greatest_curvature: ClassVar[float] = 2.0

    def losses(self, z: Array, b: Array) -> Array:
        return np.maximum(1 - b * z, 0) ** 2

    def slopes(self, z: Array, b: Array) -> Array:
        return -2 * b * np.maximum(1 - b * z, 0)

    def curvatures(self, z: Array, b: Array) -> Array:
        return 2.0 * (b * z < 1)

    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        return v - t * self.slopes(v, b) / (1 + 2 * t)

    def slope_range(self, b: Array) -> tuple[Any, Any]:
        return against_labels(b, math.inf)

    def conjugates(self, y: Numbers, b: Array) -> Numbers:
        return y * (y / 4 + b)

    def ramps(self) -> Ramps:
        return self._ramps(softness=0.5)
