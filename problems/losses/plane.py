"""Two smooth, non-quadratic losses in two variables, for figures that show the iterates of a method."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from optrun.problems.core import Array
from optrun.problems.maps.hessians import Gram
from optrun.problems.support.memo import read_only

_LINEAR_FORMS = read_only(np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]))  # x₁, x₂ and x₁ + x₂


@dataclass(frozen=True)
class PlaneLogistic:
    """This is the loss f(x) = 6x₁² + x₂² + 5 log(1 + exp(−x₁ − x₂))."""

    is_accurate: ClassVar[bool] = True
    """These formulas are so short that their rounding errors are within the allowance of a bound on F*."""

    def value(self, x: Array) -> float:
        return float(6 * x[0] ** 2 + x[1] ** 2 + 5 * np.logaddexp(0, -x.sum()))

    def gradient(self, x: Array) -> Array:
        return np.array([12, 2]) * x - 5 * scipy.special.expit(-x.sum())

    def hessian(self, x: Array) -> Gram:
        logistic_curvature = 5 * scipy.special.expit(x.sum()) * scipy.special.expit(-x.sum())
        return Gram(_LINEAR_FORMS, np.array([12, 2, logistic_curvature]))

    def lipschitz(self) -> float:
        """Return the greatest eigenvalue of the Hessian on the line x₁ + x₂ = 0, where the Hessian is largest."""
        return float(np.linalg.eigvalsh(np.diag([12, 2]) + 5 / 4)[-1])

    def strong_convexity(self) -> float:
        return 2.0

    def hessian_lipschitz(self) -> float:
        """Return 5·‖(1, 1)‖³ times 1/(6√3), which bounds the third derivative of log(1 + eᶻ)."""
        return 5 * 2**1.5 / (6 * 3**0.5)


@dataclass(frozen=True)
class CircleAndCurve:
    """This is the loss ½‖r(x)‖² for r(x) = (x₁² + x₂² − 4, exp(x₁) + x₂ − 1), which has two roots."""

    convex: ClassVar[bool] = False

    def residual(self, x: Array) -> Array:
        return np.array([x @ x - 4, np.exp(x[0]) + x[1] - 1])

    def jacobian(self, x: Array) -> Array:
        return np.array([2 * x, [np.exp(x[0]), 1.0]])

    def value(self, x: Array) -> float:
        return 0.5 * float(np.sum(self.residual(x) ** 2))

    def gradient(self, x: Array) -> Array:
        return self.jacobian(x).T @ self.residual(x)
