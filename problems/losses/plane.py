"""A smooth loss in two variables that is not quadratic."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from optrun.problems.core import Array
from optrun.problems.memo import read_only
from optrun.problems.operators import Gram

_FORMS = read_only(np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]))  # x₁, x₂ and x₁ + x₂


@dataclass(frozen=True)
class PlaneLogistic:
    """f(x) = 6x₁² + x₂² + 5 log(1 + exp(−x₁ − x₂))."""

    def value(self, x: Array) -> float:
        return float(6 * x[0] ** 2 + x[1] ** 2 + 5 * np.logaddexp(0, -x.sum()))

    def gradient(self, x: Array) -> Array:
        return np.array([12, 2]) * x - 5 * expit(-x.sum())

    def hessian(self, x: Array) -> Gram:
        return Gram(_FORMS, np.array([12, 2, 5 * expit(x.sum()) * expit(-x.sum())]))

    def lipschitz(self) -> float:
        """The Hessian is greatest on the line x₁ + x₂ = 0."""
        return float(np.linalg.eigvalsh(np.diag([12, 2]) + 5 / 4)[-1])

    def strong_convexity(self) -> float:
        return 2.0
