"""The Frank–Wolfe (conditional gradient) method, for a smooth loss f on a bounded convex set.

Frank and Wolfe, "An algorithm for quadratic programming" (1956).
Jaggi, "Revisiting Frank–Wolfe" (2013), for the bound.
Lacoste-Julien and Jaggi, "On the global linear convergence of Frank–Wolfe optimization variants" (2015), for the away
and the pairwise steps.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from optrun.problems.capabilities import (
    BoundedSet,
    HasLipschitz,
    HasVertex,
    constraint_of,
    is_finite_everywhere,
    require,
    supports,
)
from optrun.problems.core import Array, Loss, dot
from optrun.problems.problem import Problem
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need
from optrun.solvers.exact_line_search import exact_search
from optrun.solvers.first_order.active_set import ActiveSet, SimplexActiveSet
from optrun.solvers.line_search import trial_steps


def _has_bounded_set(problem: Problem) -> bool:
    g = problem.regulariser
    if supports(g, BoundedSet):
        return g.diameter(problem.x0.size) < math.inf
    return supports(g, HasVertex)


_BOUNDED = Need(
    "a bounded set as the regulariser (the simplex, a finite box, an ℓ₁, ℓ₂ or nuclear ball, or a set of yours with "
    "a method vertex), and no intercept",
    _has_bounded_set,
)


@dataclass(frozen=True)
class FrankWolfe:
    """The Frank–Wolfe method finds the point s of a bounded set with the least ∇f(x)ᵀs, and takes x⁺ = x + γ(s − x).

    The set is the simplex, a box, an ℓ₁, ℓ₂ or nuclear ball, or any object whose method `vertex(direction)` finds s.
    Finding s counts as a prox call. If f is not finite everywhere, the diminishing γ is at most ½, and is halved until
    x⁺ is in the domain of f.

    On a least-squares loss the exact step has a closed form, and an iteration takes one gradient. On other losses it is
    found by the secant method, and an iteration takes about three.

    Args:
        step: The rule for γ: `diminishing`, which is 2/(k + 2) at iteration k = 0, 1, …, or `exact`, which minimises f
            on the segment.
        variant: `plain` always moves towards s. The other two keep x as a convex combination of vertices, among which v
            has the greatest ∇f(x)ᵀv. `away` moves along x − v whenever f falls faster that way than along s − x, and
            `pairwise` moves along s − v. Both take the exact step.

    Example:
        >>> result = runner.compare("d_optimal n=20 p=3", solvers.FrankWolfe(variant="away"), quiet=True)
    """

    step: Literal["diminishing", "exact"] = "diminishing"
    variant: Literal["plain", "away", "pairwise"] = "plain"
    uses_vertices = True  # so the set needs no prox

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, _BOUNDED]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        if self.variant != "plain":
            return self._with_active_set(problem)
        return self._with_exact_steps(problem) if self.step == "exact" else self._with_diminishing_steps(problem)

    def _with_diminishing_steps(self, problem: Problem) -> Iterator[Iterate]:
        f, g, x = problem.loss, require(problem.regulariser, HasVertex), problem.x0
        for k in itertools.count():
            direction = g.vertex(f.gradient(x)) - x
            step = _step_within_domain(f, x, direction, 2 / (k + 2))
            x = x + step * direction
            yield Iterate(x, step)

    def _with_exact_steps(self, problem: Problem) -> Iterator[Iterate]:
        f, g, x = problem.loss, require(problem.regulariser, HasVertex), problem.x0
        search, gradient = exact_search(f), f.gradient(x)
        while True:
            direction = g.vertex(gradient) - x
            step, gradient = search.minimise(x, direction, gradient, max_step=1.0)
            x = x + step * direction
            yield Iterate(x, step)

    def _with_active_set(self, problem: Problem) -> Iterator[Iterate]:
        f, g, x = problem.loss, require(problem.regulariser, HasVertex), problem.x0
        active = SimplexActiveSet(x) if constraint_of(g) == "simplex" else ActiveSet(x)
        search, gradient = exact_search(f), f.gradient(x)
        while True:
            s, away = g.vertex(gradient), active.away_vertex(gradient)
            v = away.point
            if self.variant == "pairwise":
                step, gradient = search.minimise(x, s - v, gradient, max_step=away.weight)
                x = active.step_pairwise(s, away, step)
            elif dot(gradient, x - v) < dot(gradient, s - x) and away.other_weight > 0:
                step, gradient = search.minimise(x, x - v, gradient, max_step=away.weight / away.other_weight)
                x = active.step_away(away, step)
            else:
                step, gradient = search.minimise(x, s - x, gradient, max_step=1.0)
                x = active.step_towards(s, step)
            yield Iterate(x, step)

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        """Return Jaggi's bound for the plain method, in which L is the Lipschitz constant of ∇f."""
        f, g = problem.loss, problem.regulariser
        if self.variant != "plain" or not supports(f, HasLipschitz) or not supports(g, BoundedSet):
            return None
        curvature = f.lipschitz() * g.diameter(optimum.size) ** 2
        return Guarantee("2L·diam²/(k + 2)", lambda k, _: 2 * curvature / (k + 2))


def _step_within_domain(f: Loss, x: Array, direction: Array, step: float) -> float:
    """Return the step if f is finite everywhere, and else min(step, ½) halved until f is finite after the step."""
    if is_finite_everywhere(f):
        return step
    # The full step is not tried, as a vertex on the boundary of the domain can seem to be inside it by rounding.
    for trial in trial_steps(min(step, 0.5)):
        if math.isfinite(f.value(x + trial * direction)):
            break
    return trial
