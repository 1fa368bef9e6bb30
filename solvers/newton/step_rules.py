"""How far to go along a Newton-type direction.

The last five rules are for self-concordant f: Tran-Dinh, Kyrillidis and Cevher, "Composite self-concordant
minimization" (2015).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, cast

from optrun.problems.capabilities import SelfConcordant
from optrun.problems.core import Array, dot
from optrun.problems.problem import Problem
from optrun.solvers.core import NoProgress
from optrun.solvers.tools import MAX_TRIALS, at_most

SelfConcordantStep = Literal["damped", "analytic", "backtracking", "enhanced", "forward"]
StepName = Literal["armijo", "full", SelfConcordantStep]

_SUFFICIENT_DECREASE = 0.1
_QUADRATIC_REGION = 0.2
_ROUNDED_PROMISE = 1e-5  # below this decrement, the change of g that a step promises is mostly rounding


@dataclass(eq=False)
class Line:
    """The segment from x to the model's minimiser z. F is evaluated only where a rule asks, and once."""

    problem: Problem
    x: Array
    z: Array
    gradient: Array
    """∇f(x), or something of its size: it sets the slack for rounding."""
    linear_change: float
    """∇f(x)ᵀ(z − x)."""
    decrement: float
    values: dict[float, float] = field(default_factory=dict)

    def point(self, alpha: float) -> Array:
        return self.z if alpha == 1 else self.x + alpha * (self.z - self.x)  # z has exact zeros and bounds

    def value(self, alpha: float) -> float:
        if alpha not in self.values:
            self.values[alpha] = self.problem.objective(self.point(alpha))
        return self.values[alpha]

    def values_at_end(self, alpha: float) -> dict[float, float]:
        """What the next line, which starts at this α, already knows."""
        return {0: self.values[alpha]} if alpha in self.values else {}

    @cached_property
    def predicted_change(self) -> float:
        """Δ = ∇fᵀd + g(x + d) − g(x). It is at most −λ² when z is exact."""
        g = self.problem.regulariser
        return self.linear_change + g.value(self.z) - g.value(self.x)

    @cached_property
    def m(self) -> float:
        return cast(SelfConcordant, self.problem.loss).self_concordance() / 2

    def decreases_enough(self, alpha: float) -> bool:
        limit = self.value(0) + _SUFFICIENT_DECREASE * alpha * min(self.predicted_change, 0)
        return at_most(self.value(alpha), limit, self.x, self.gradient)


def line_to(
    problem: Problem, x: Array, z: Array, gradient: Array, curvature: float, values: dict[float, float]
) -> Line:
    return Line(problem, x, z, gradient, dot(gradient, z - x), max(curvature, 0) ** 0.5, values)


def armijo(line: Line, floor: float = 0.0) -> float:
    """The largest of 1, ½, ¼, … that decreases F by a tenth of what the model predicts; never below the floor."""
    for alpha in (0.5**j for j in range(MAX_TRIALS)):
        if alpha <= floor:
            return floor
        if line.decreases_enough(alpha):
            return alpha
    raise NoProgress("the line search found no decrease along the Newton-type direction")


def armijo_inside(line: Line) -> float:
    """Armijo's step, halved further while F falls and mαλ > 1.

    A step that long may end near the edge of the domain, from where Newton's steps only double the distance to it.
    """
    alpha = armijo(line)
    while line.m * alpha * line.decrement > 1 and line.value(alpha / 2) < line.value(alpha):
        alpha /= 2
    return alpha


def damped(line: Line) -> float:
    """α* = 1/(1 + mλ), which gives F⁺ ≤ F − ω(mλ)/m² with no evaluation of F.

    An inexact z may promise less than λ². The step then shrinks to what that promise supports.
    """
    m, decrement = line.m, line.decrement
    if m * decrement < _ROUNDED_PROMISE:
        return 1 / (1 + m * decrement)
    promise = min(decrement**2, -line.predicted_change)
    if promise <= 0:
        raise NoProgress("the subsolver's direction is not one of descent; raise solver.max_inner")
    return promise / (decrement * (decrement + m * promise))


def analytic(line: Line) -> float:
    """α*, and full steps once mλ < 0.2."""
    return 1.0 if line.m * line.decrement < _QUADRATIC_REGION else damped(line)


def backtracking(line: Line) -> float:
    return 1.0 if analytic(line) == 1 else armijo(line)


def enhanced(line: Line) -> float:
    """Backtrack from 1, but not below α*, and take α* if it is the better of the two."""
    safe = analytic(line)
    alpha = armijo(line, floor=safe)
    return alpha if alpha == safe or line.value(alpha) <= line.value(safe) else safe


def forward(line: Line) -> float:
    """From α*, double towards 1 while F falls."""
    alpha = analytic(line)
    while alpha < 1 and line.value(min(1.0, 2 * alpha)) < line.value(alpha):
        alpha = min(1.0, 2 * alpha)
    return alpha


STEP_RULES: dict[StepName, Callable[[Line], float]] = {
    "full": lambda line: 1.0,
    "armijo": armijo,
    "damped": damped,
    "analytic": analytic,
    "backtracking": backtracking,
    "enhanced": enhanced,
    "forward": forward,
}
