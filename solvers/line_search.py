"""Backtracking line searches. Each is a loop over the step sizes from `backtrack`, which ends when one passes a test:

    for t in backtrack(first_step, failure="no step size decreased F"):
        if passes_test(t):
            break

The most common test is Armijo's, on the objective F = f + g along a `Line`. A step rule is any function from a `Line`
to a step size. See Nocedal and Wright, "Numerical optimization" (2006), chapter 3.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from optrun.problems.core import EPSILON, Array, dot
from optrun.problems.problem import Problem
from optrun.solvers.core import NoProgress

MAX_TRIALS = 200  # this many halvings reduce a step size by a factor of 10⁶⁰
ARMIJO_FAILURE = "the line search found no step size that decreases F enough"
_ARMIJO_FRACTION = 0.1  # of the predicted decrease, which a step must achieve
_VALUE_ROUNDING = 8 * EPSILON  # the relative error that is allowed for in a computed value of f


def trial_steps(first: float = 1.0, factor: float = 0.5, count: int = MAX_TRIALS) -> Iterator[float]:
    """Yield first, first·factor, first·factor², and so on: `count` numbers in all."""
    step = first
    for _ in range(count):
        yield step
        step *= factor


def backtrack(first: float = 1.0, factor: float = 0.5, *, failure: str) -> Iterator[float]:
    """Yield the same steps as `trial_steps`, and raise `NoProgress(failure)` if the caller accepts none of them."""
    yield from trial_steps(first, factor)
    raise NoProgress(failure)


def at_most(value: float, limit: float, x: Array, gradient: Array) -> bool:
    """Return whether value ≤ limit, up to the rounding error of evaluating f near x, where f has the given gradient.

    Without this allowance a line search would fail near the optimum, where the true decrease is below rounding.
    """
    if value <= limit:
        return True
    return value <= limit + _VALUE_ROUNDING * (abs(limit) + dot(np.abs(x), np.abs(gradient)))


def armijo_limit(start_value: float, alpha: float, predicted_change: float) -> float:
    """Return the greatest F(x + αd) that Armijo's test accepts, given F(x) and the change predicted for α = 1."""
    return start_value + _ARMIJO_FRACTION * alpha * predicted_change


@dataclass(eq=False)
class Line:
    """The points x + αd on the segment from x to z = x + d. F is evaluated on demand, and at most once for each α.

    Attributes:
        problem: The problem whose objective F = f + g is searched.
        x: The current iterate.
        z: The end of the full step.
        gradient: ∇f(x). It only sets the allowance for rounding errors, so an approximation will do.
        derivative: The directional derivative ∇f(x)ᵀd.
        decrement: The Newton decrement λ = √(dᵀHd), where d comes from a quadratic model with the Hessian H.
        values: The values of F that are known so far, by α.
    """

    problem: Problem
    x: Array
    z: Array
    gradient: Array
    derivative: float
    decrement: float
    values: dict[float, float] = field(default_factory=dict)

    def point(self, alpha: float) -> Array:
        """Return x + αd. The full step gives z itself, so that rounding cannot spoil its zeros and active bounds."""
        return self.z if alpha == 1 else self.x + alpha * (self.z - self.x)

    def value(self, alpha: float) -> float:
        """Return F(x + αd)."""
        if alpha not in self.values:
            self.values[alpha] = self.problem.objective(self.point(alpha))
        return self.values[alpha]

    def values_for_next_line(self, alpha: float) -> dict[float, float]:
        """Return the known `values` of a line that starts at x + αd."""
        return {0: self.values[alpha]} if alpha in self.values else {}

    @cached_property
    def predicted_change(self) -> float:
        """The change Δ = ∇f(x)ᵀd + g(z) − g(x) that the full step would make if f were linear."""
        g = self.problem.regulariser
        return self.derivative + g.value(self.z) - g.value(self.x)

    def passes_armijo_test(self, alpha: float) -> bool:
        """Return whether F(x + αd) ≤ F(x) + 0.1·α·min(Δ, 0) to within rounding, where Δ is the predicted change."""
        limit = armijo_limit(self.value(0), alpha, min(self.predicted_change, 0))
        return at_most(self.value(alpha), limit, self.x, self.gradient)


StepRule = Callable[[Line], float]


def line_to(
    problem: Problem, x: Array, z: Array, gradient: Array, curvature: float, values: dict[float, float]
) -> Line:
    """Return the line from x to z = x + d, given ∇f(x), the curvature dᵀHd and the known values of F."""
    return Line(problem, x, z, gradient, dot(gradient, z - x), max(curvature, 0) ** 0.5, values)


def armijo(line: Line, min_step: float = 0.0) -> float:
    """Return the greatest of 1, ½, ¼, … that passes Armijo's test, or `min_step` if that is greater."""
    for alpha in backtrack(failure=ARMIJO_FAILURE):
        if alpha <= min_step or line.passes_armijo_test(alpha):
            break
    return max(alpha, min_step)
