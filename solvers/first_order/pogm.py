"""The proximal optimised gradient method (POGM), for min f(x) + g(x) with a smooth f.

Taylor, Hendrickx and Glineur, "Exact worst-case performance of first-order methods for composite convex optimization"
(2017). The restarts are from Kim and Fessler, "Adaptive restart of the optimized gradient method for convex
optimization" (2018).
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from optrun.problems.capabilities import HasLipschitz, require
from optrun.problems.core import dot
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Count
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.first_order.steps import inverse_lipschitz


@dataclass(frozen=True)
class POGM:
    """The proximal optimised gradient method adds two momentum terms to FISTA, which about halve its worst-case error.

    Let t = 1/L, where L is the Lipschitz constant of ∇f. From w = z = x⁰ and θ = 1, an iteration computes:

    - θ⁺ = (1 + √(1 + 4θ²))/2 and γ⁺ = t(2θ + θ⁺ − 1)/θ⁺,
    - w⁺ = x − t∇f(x),
    - z⁺ = w⁺ + ((θ − 1)(w⁺ − w + t(z − x)/γ) + θ(w⁺ − x))/θ⁺,
    - x⁺ = prox_{γ⁺g}(z⁺).

    Args:
        horizon: The iteration at which the worst-case error is to be least. That iteration has 8θ² in place of 4θ², and
            the method then restarts from θ = 1.
        restart: Whether the method also restarts when its momentum points uphill, or when two successive gradient
            mappings have a negative inner product.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.POGM(restart=True), quiet=True)
    """

    horizon: Count | None = None
    restart: bool = False

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.LIPSCHITZ, needs.EXACT_PROX]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g = problem.loss, problem.regulariser
        t = inverse_lipschitz(require(f, HasLipschitz))
        x = w = z = y = problem.x0
        theta, gamma, gradient_map = 1.0, t, 0 * x
        for k in itertools.count(1):
            at_horizon = self.horizon is not None and k % self.horizon == 0
            last_theta, theta = theta, (1 + math.sqrt(1 + (8 if at_horizon else 4) * theta**2)) / 2
            gradient = f.gradient(x)
            last_w, w = w, x - t * gradient
            z = w + ((last_theta - 1) * (w - last_w + t / gamma * (z - x)) + last_theta * (w - x)) / theta
            gamma = t * (2 * last_theta + theta - 1) / theta
            previous, x = x, g.prox(z, gamma)
            yield Iterate(x, gamma)

            if at_horizon:
                theta = 1.0
            if self.restart:
                last_gradient_map, gradient_map = gradient_map, gradient + (z - x) / gamma
                last_y, y = y, previous - t * gradient_map  # y is the step without momentum
                if dot(gradient_map, y - last_y) > 0 or dot(gradient_map, last_gradient_map) < 0:
                    theta = 1.0
