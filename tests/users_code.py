"""Terms, a solver and a problem as a user might write them, which several test files share."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from optrun.problems import L1, LeastSquares, Precomposed, Problem, SampleLoss, Sum

A, B = np.random.default_rng(0).standard_normal((30, 8)), np.random.default_rng(1).standard_normal(30)


class Plain:
    """2‖x‖₁, and nothing more."""

    def value(self, x):
        return 2 * np.abs(x).sum()

    def prox(self, v, t):
        return np.sign(v) * np.maximum(np.abs(v) - 2 * t, 0)


class Norm(Plain):
    is_norm = True


class LogCosh(SampleLoss):
    greatest_curvature = 1.0

    def losses(self, z, b):
        return np.logaddexp(z - b, b - z) - np.log(2)

    def slopes(self, z, b):
        return np.tanh(z - b)

    def curvatures(self, z, b):
        return 1 - np.tanh(z - b) ** 2

    def slope_range(self, b):
        return -1, 1

    def conjugates(self, y, b):
        return y * b + ((1 + y) * np.log1p(y) + (1 - y) * np.log1p(-y)) / 2


@dataclass
class Squares:
    gradient_factor: float = 1.0
    curvature_factor: float = 1.0
    least_value = 0.0

    def value(self, x):
        return np.sum((A @ x - B) ** 2) / 2

    def gradient(self, x):
        return self.gradient_factor * A.T @ (A @ x - B)

    def lipschitz(self):
        return self.curvature_factor * np.linalg.norm(A, 2) ** 2


class SoftMaximum:
    """Straight to within e⁻¹⁵ at the origin."""

    def __init__(self):
        self.A, self.b = np.vstack([np.eye(3), -np.eye(3)]), np.array([1.5, 0, 0, 0, 0, 0])

    def value(self, x):
        return 0.1 * scipy.special.logsumexp((self.A @ x + self.b) / 0.1)

    def gradient(self, x):
        return self.A.T @ scipy.special.softmax((self.A @ x + self.b) / 0.1)


@dataclass(frozen=True)
class Scripted:
    script: object

    def iterate(self, problem):
        return self.script(problem)


def fused_lasso():
    rng = np.random.default_rng(0)
    g = Sum(L1(0.1), Precomposed(L1(0.5), np.diff(np.eye(10), axis=0)))
    return Problem(LeastSquares(rng.standard_normal((30, 10)), rng.standard_normal(30)), g, np.zeros(10))
