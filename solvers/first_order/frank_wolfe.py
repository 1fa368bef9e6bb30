"""The conditional gradient method. Frank and Wolfe (1956); the bound is from Jaggi, "Revisiting Frank–Wolfe" (2013)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, cast

import scipy

from optrun.problems.capabilities import BoundedSet, HasLipschitz, has
from optrun.problems.core import Array, Loss, dot
from optrun.problems.problem import Problem
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need

_BOUNDED = Need(
    "a bounded set as its g: the simplex, a box, or an ℓ₁ or ℓ₂ ball, with no intercept",
    lambda problem: has(g := problem.regulariser, BoundedSet) and g.diameter(problem.x0.shape) < float("inf"),
)


@dataclass(frozen=True)
class FrankWolfe:
    """s minimises ∇f(x)ᵀs over the set, and x⁺ = x + γ(s − x). The step γ is 2/(k + 2), or the best on the segment."""

    step: Literal["diminishing", "exact"] = "diminishing"

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.FINITE_LOSS, _BOUNDED]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g, x = problem.loss, cast(BoundedSet, problem.regulariser), problem.x0
        for k in itertools.count():
            gradient = f.gradient(x)
            d = g.vertex(gradient) - x
            step = 2 / (k + 2) if self.step == "diminishing" else _best_step(f, x, d, dot(gradient, d))
            x = x + step * d
            yield Iterate(x, step)

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        if not has(problem.loss, HasLipschitz):
            return None
        curvature = problem.loss.lipschitz() * cast(BoundedSet, problem.regulariser).diameter(optimum.shape) ** 2
        return Guarantee("2L·diam²/(k + 2)", lambda k, _: 2 * curvature / (k + 2))


def _best_step(f: Loss, x: Array, d: Array, first_slope: float) -> float:
    """Where the slope along d changes sign, between 0 and 1."""
    slopes = {0.0: first_slope}

    def slope(step: float) -> float:
        if step not in slopes:
            slopes[step] = dot(f.gradient(x + step * d), d)
        return slopes[step]

    return 0.0 if first_slope >= 0 else 1.0 if slope(1.0) <= 0 else scipy.optimize.brentq(slope, 0.0, 1.0, rtol=1e-8)
