"""A solver of your own: proximal gradient with the heavy ball's inertia."""

from collections.abc import Iterator
from dataclasses import dataclass

from optrun.problems import Problem
from optrun.solvers import Iterate, Need, needs


@dataclass(frozen=True)
class Inertial:
    """x⁺ = prox_{tg}(x − t∇f(x) + β(x − x⁻)), with t just under 2(1 − β)/L."""

    beta: float = 0.5

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.LIPSCHITZ]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g = problem.loss, problem.regulariser
        t = 1.9 * (1 - self.beta) / f.lipschitz()
        x = previous = problem.x0
        while True:
            previous, x = x, g.prox(x - t * f.gradient(x) + self.beta * (x - previous), t)
            yield Iterate(x, step_size=t)
