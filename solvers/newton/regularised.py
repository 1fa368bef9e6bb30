"""Newton's method with cubic or quadratic regularisation, which converges from any start on a smooth convex f.

Both methods use the cubic model f(x) + ∇f(x)ᵀd + ½dᵀHd + (M/6)‖d‖³ of f(x + d), where H = ∇²f(x). The model is an upper
bound on f if M is at least the Lipschitz constant of the Hessian.

Nesterov and Polyak, "Cubic regularization of Newton method and its global performance" (2006).
Mishchenko, "Regularized Newton method with global O(1/k²) convergence" (2023).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.linalg import cholesky, solve_with
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Positive
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need, NoProgress
from optrun.solvers.line_search import at_most, backtrack

_MIN_WEIGHT = 1e-100  # repeated halving must not make M zero

_StepForWeight = Callable[[float], Array | None]
"""A function that returns the flattened step d for a weight M, or None if it cannot compute that step."""


@dataclass(frozen=True)
class _WithCubicModel:
    """This class holds the parameters and the search for M that the two methods share.

    Args:
        cubic_weight: The first value of the weight M.
        adaptive: Whether M is halved at each iteration, and then doubled until
            f(x + d) ≤ f(x) + ∇f(x)ᵀd + ½dᵀHd + (M/6)‖d‖³.
    """

    cubic_weight: Positive = 1.0
    adaptive: bool = True

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.HESSIAN, needs.NO_REGULARISER]

    def slopes(self) -> dict[str, float]:
        """Return the rate O(1/k²) at which f − f* falls."""
        return {"suboptimality": 2}

    def _step_function(self, H: Array, gradient: Array) -> _StepForWeight:
        """Return the step as a function of M, for this dense Hessian and flattened gradient."""
        raise NotImplementedError

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, x, M = problem.loss, problem.x0, self.cubic_weight
        value = f.value(x)
        while True:
            gradient, H = f.gradient(x).ravel(), problem.dense_hessian(x)
            if not gradient.any():
                raise NoProgress("the gradient is zero")
            step_for = self._step_function(H, gradient)
            first_trial = max(M / 2, _MIN_WEIGHT) if self.adaptive else M
            for M in backtrack(first_trial, 2.0, failure="no M made the cubic model an upper bound on f"):
                problem.meter.charge(inner=1)
                d = step_for(M)
                if d is None:
                    continue
                z, curvature = x + d.reshape(x.shape), dot(d, H @ d)
                model = value + dot(gradient, d) + curvature / 2 + M * norm(d) ** 3 / 6
                value_at_z = f.value(z)
                if not self.adaptive or at_most(value_at_z, model, x, gradient):
                    break
            x, value = z, value_at_z
            yield Iterate(x, decrement=math.sqrt(max(curvature, 0.0)), extras={"cubic_weight": M})


@dataclass(frozen=True)
class CubicNewton(_WithCubicModel):
    """Cubic Newton takes x⁺ = x + d, where d minimises ∇f(x)ᵀd + ½dᵀHd + (M/6)‖d‖³ and H = ∇²f(x). It needs g = 0.

    Each M that is tried counts as an inner iteration. One eigendecomposition of H serves for all of them.

    Example:
        >>> result = runner.compare("log_sum_exp n=40 p=5", solvers.CubicNewton(), quiet=True)
    """

    def _step_function(self, H: Array, gradient: Array) -> _StepForWeight:
        """Return d = −(H + sI)⁻¹∇f as a function of M, where the shift s solves M‖d‖/2 = s."""
        eigenvalues, eigenvectors = scipy.linalg.eigh(H, driver="evd")
        eigenvalues = np.maximum(eigenvalues, 0)
        coefficients = gradient @ eigenvectors

        def step_for(M: float) -> Array:
            def log_ratio(log_shift: float) -> float:
                """Return log(M‖d‖/(2s)), given log s."""
                return math.log(M * norm(coefficients / (eigenvalues + math.exp(log_shift))) / 2) - log_shift

            max_shift = math.sqrt(M * norm(gradient) / 2)  # the solution for H = 0
            min_shift = max_shift**2 / (eigenvalues[-1] + max_shift)
            log_shift = scipy.optimize.brentq(log_ratio, math.log(min_shift / 2), math.log(2 * max_shift), xtol=EPSILON)
            return -eigenvectors @ (coefficients / (eigenvalues + math.exp(log_shift)))

        return step_for


@dataclass(frozen=True)
class RegularisedNewton(_WithCubicModel):
    """Regularised Newton takes x⁺ = x + d, where d = −(H + √(M‖∇f(x)‖/2)·I)⁻¹∇f(x) and H = ∇²f(x). It needs g = 0.

    It has the O(1/k²) rate of cubic Newton, but each step is a single linear solve. Each M that is tried counts as an
    inner iteration, and costs one Cholesky factorisation.

    Example:
        >>> result = runner.compare("log_sum_exp n=40 p=5", solvers.RegularisedNewton(), quiet=True)
    """

    def _step_function(self, H: Array, gradient: Array) -> _StepForWeight:
        def step_for(M: float) -> Array | None:
            factor = cholesky(H + math.sqrt(M * norm(gradient) / 2) * np.eye(len(H)))
            return None if factor is None else -solve_with(factor, gradient)

        return step_for
