"""Anderson acceleration of the proximal gradient method, for min F(x) = f(x) + g(x) with a smooth f.

Mai and Johansson, "Anderson acceleration of proximal gradient methods" (2020).
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import HasLipschitz, require
from optrun.problems.core import Array, dot
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Count
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.first_order.steps import inverse_lipschitz
from optrun.solvers.tools import one_if_zero

_REGULARISATION = 1e-12  # keeps the system for the weights solvable when the residuals are linearly dependent


@dataclass(frozen=True)
class Anderson:
    """This solver applies Anderson acceleration to the map T(y) = x − t∇f(x), where x = prox_{tg}(y) and t = 1/L.

    Iterating T is the proximal gradient method. Anderson acceleration takes y⁺ = Σ wᵢT(yᵢ) over the recent points yᵢ,
    where the weights add up to 1 and minimise ‖Σ wᵢ(T(yᵢ) − yᵢ)‖. The point x⁺ = prox_{tg}(y⁺) is accepted if
    F(x⁺) ≤ F(x) − ‖p − x‖²/(2t), where p is the plain proximal gradient step from x. Otherwise x⁺ = p.

    Args:
        memory: The number of earlier points yᵢ that are combined with the newest one.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.Anderson(memory=3), quiet=True)
    """

    memory: Count = 5

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.LIPSCHITZ, needs.EXACT_PROX]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g = problem.loss, problem.regulariser
        t = inverse_lipschitz(require(f, HasLipschitz))
        images: deque[Array] = deque(maxlen=self.memory + 1)  # the values T(yᵢ)
        residuals: deque[Array] = deque(maxlen=self.memory + 1)  # the differences T(yᵢ) − yᵢ, flattened
        x = y = problem.x0
        value = problem.objective(x)
        while True:
            image = x - t * f.gradient(x)
            images.append(image)
            residuals.append((image - y).ravel())
            plain_step = g.prox(image, t)
            required_value = value - dot(plain_step - x, plain_step - x) / (2 * t)

            y = np.tensordot(_anderson_weights(np.array(residuals)), np.array(images), 1)
            x = g.prox(y, t)
            value = problem.objective(x)
            is_accepted = value <= required_value
            if not is_accepted:
                x, y, value = plain_step, image, problem.objective(plain_step)
            yield Iterate(x, t, extras={"extrapolated": float(is_accepted)})


def _anderson_weights(residuals: Array) -> Array:
    """Return the weights w that add up to 1 and minimise ‖Σ wᵢrᵢ‖, where the rᵢ are the rows of `residuals`."""
    gram = residuals @ residuals.T
    system = gram / one_if_zero(gram.trace()) + _REGULARISATION * np.eye(len(gram))
    weights = np.linalg.solve(system, np.ones(len(gram)))
    return weights / weights.sum()
