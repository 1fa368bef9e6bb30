"""The adaptive proximal gradient method, for min f(x) + g(x) with a smooth f.

Malitsky and Mishchenko, "Adaptive proximal gradient method for convex optimization" (2023).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from optrun.problems.core import norm
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Positive
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.tools import guarded_curvature, prox_step


@dataclass(frozen=True)
class AdaptiveGradient:
    """The adaptive proximal gradient method takes x⁺ = prox_{tg}(x − t∇f(x)), and fits t to the local curvature.

    It needs no Lipschitz constant and no line search. With the local estimate ℓ = ‖∇f(x⁺) − ∇f(x)‖/‖x⁺ − x‖, the next
    step size is t⁺ = θ⁺t, where θ⁺ = min(√(2/3 + θ), 1/√max(2t²ℓ² − 1, 0)) and the first θ is 1/3.

    Args:
        step_size: The first t. By default it is one over the curvature of f at x⁰.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.AdaptiveGradient(), quiet=True)
    """

    step_size: Positive | None = None

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.FINITE_LOSS]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g, x = problem.loss, problem.regulariser, problem.x0
        gradient = f.gradient(x)
        t = 1 / guarded_curvature(f, x, gradient) if self.step_size is None else self.step_size
        theta = 1 / 3
        while True:
            previous, x = x, prox_step(g, x, gradient, t)
            yield Iterate(x, t)

            last_gradient, gradient = gradient, f.gradient(x)
            distance = norm(x - previous)
            if distance > 0:
                excess = 2 * (t * norm(gradient - last_gradient) / distance) ** 2 - 1
                theta = min(math.sqrt(2 / 3 + theta), 1 / math.sqrt(excess) if excess > 0 else math.inf)
                t *= theta
