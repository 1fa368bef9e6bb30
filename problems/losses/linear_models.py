"""Losses that see x through Ax, with A dense or sparse."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.linalg
from scipy.special import expit

from optrun.problems.core import Array, Matrix, dot
from optrun.problems.limits import require_memory
from optrun.problems.linalg import dense, smallest_eigenvalue, squared_spectral_norm
from optrun.problems.memo import remember_last
from optrun.problems.operators import Gram

_LARGEST_EIGENPROBLEM = 3000


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """f(x) = ½‖Ax − b‖² + (ridge/2)‖x‖²."""

    A: Matrix
    b: Array
    ridge: float = 0.0

    @remember_last
    def residual(self, x: Array) -> Array:
        return self.A @ x - self.b

    def value(self, x: Array) -> float:
        residual = self.residual(x)
        return 0.5 * (dot(residual, residual) + self.ridge * dot(x, x))

    def gradient(self, x: Array) -> Array:
        gradient = self.A.T @ self.residual(x)
        return gradient + self.ridge * x if self.ridge else gradient

    def hessian(self, x: Array) -> Gram:
        return Gram(self.A, np.ones(len(self.b)), self.ridge)

    def lipschitz(self) -> float:
        return squared_spectral_norm(self.A) + self.ridge

    def strong_convexity(self) -> float:
        n, p = self.A.shape
        if n < p or p > _LARGEST_EIGENPROBLEM:
            return self.ridge
        return smallest_eigenvalue(dense(self.A.T @ self.A)) + self.ridge

    def prox(self, v: Array, t: float) -> Array:
        """Solve (AᵀA + sI) z = Aᵀb + v/t with s = ridge + 1/t, by a factorisation that serves every t."""
        shift = self.ridge + 1 / t
        centre = v / (t * shift)
        values, vectors = self._smaller_gram
        residual = self.b - self.A @ centre
        if self.A.shape[0] < self.A.shape[1]:
            return centre + self.A.T @ (vectors @ (residual @ vectors / (values + shift)))
        return centre + vectors @ ((self.A.T @ residual) @ vectors / (values + shift))

    @cached_property
    def _smaller_gram(self) -> tuple[Array, Array]:
        n, p = self.A.shape
        require_memory(min(n, p) ** 2, "Factorising the least-squares loss")
        values, vectors = scipy.linalg.eigh(dense(self.A @ self.A.T if n < p else self.A.T @ self.A), driver="evd")
        return np.maximum(values, 0), vectors


@dataclass(frozen=True, eq=False)
class Logistic:
    """f(x) = (1/n) Σ log(1 + exp(−bᵢ aᵢᵀx)) with labels bᵢ = ±1. An intercept is a column of ones in A."""

    A: Matrix
    b: Array

    @remember_last
    def margins(self, x: Array) -> Array:
        return self.b * (self.A @ x)

    def value(self, x: Array) -> float:
        return mean_logistic_loss(self.margins(x))

    def gradient(self, x: Array) -> Array:
        return self.A.T @ (self.b * expit(-self.margins(x))) / -len(self.b)

    def hessian(self, x: Array) -> Gram:
        smaller = expit(-np.abs(self.margins(x)))
        return Gram(self.A, smaller * (1 - smaller) / len(self.b))

    def lipschitz(self) -> float:
        return squared_spectral_norm(self.A) / (4 * len(self.b))


def mean_logistic_loss(margins: Array) -> float:
    """The mean of log(1 + exp(−m)), without overflow."""
    return float(np.mean(np.log1p(np.exp(-np.abs(margins))) - np.minimum(margins, 0)))


@dataclass(frozen=True, eq=False)
class AbsoluteDeviation:
    """f(x) = ‖Ax − b‖₁, which is not smooth."""

    A: Matrix
    b: Array
    smooth: ClassVar[bool] = False

    @remember_last
    def residual(self, x: Array) -> Array:
        return self.A @ x - self.b

    def value(self, x: Array) -> float:
        return float(np.abs(self.residual(x)).sum())

    def gradient(self, x: Array) -> Array:
        return self.A.T @ np.sign(self.residual(x))
