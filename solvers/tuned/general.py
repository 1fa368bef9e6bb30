"""The general method: Douglas–Rachford between g(x) + Σ hᵢ(zᵢ) and the graph zᵢ = Lᵢx, with Halpern's restarts.

Lu and Yang, "Restarted Halpern PDHG for linear programming" (2024), for the restarts.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from optrun.problems.capabilities import HasSlowProx, is_finite_everywhere, is_smooth, is_zero, supports
from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.problem import Problem, finite_objective, regulariser_form
from optrun.problems.sums.form import CompositeForm, has_gradient, has_prox, needs_linearisation
from optrun.solvers.core import Iterate
from optrun.solvers.splitting.scales import natural_step
from optrun.solvers.tuned import work
from optrun.solvers.tuned.graph import GraphProjection
from optrun.solvers.tuned.step_balancing import BalancedStepSizes

_STEPS = 10  # for each iterate
_USUAL_STEPS, _USUAL_STEPS_IF_SMOOTH = 1000, 400
_DOUBT_WITHOUT_A_MATRIX = 20  # with nothing to factorise, it is seldom better than a gradient method that fits
_PASSES, _PASSES_IF_ITERATIVE = 15, 400  # over each part of w, in a step
_ENOUGH, _ENOUGH_IF_RISING = 0.2, 0.8  # of the residual at the last restart, for the next
_LONG_STRETCH = 1 / 3  # of all steps so far, after which it restarts anyway
_INNER_ACCURACY, _MOST_INNER_STEPS = 1e-3, 200


def can_be_split(problem: Problem) -> bool:
    return all(has_prox(piece.function) or has_gradient(piece.function) for piece in problem.form().composite_terms)


def estimated_cost(problem: Problem) -> float:
    pieces = problem.form().composite_terms
    products = sum(work.of_operator_product(piece.map, problem.x0.size) for piece in pieces)
    steps = _USUAL_STEPS_IF_SMOOTH if is_smooth(problem.loss) else _USUAL_STEPS
    has_no_matrix = all(work.stored_matrix(piece.map) is None for piece in pieces)
    if is_smooth(problem.loss) and has_no_matrix and not regulariser_form(problem).composite_terms:
        steps *= _DOUBT_WITHOUT_A_MATRIX
    return steps * (_price_of_proxes(problem) + 4 * products)


def _price_of_proxes(problem: Problem) -> float:
    form = problem.form()
    of_pieces = sum(
        work.of_vector_operations(_passes_for(piece.function), piece.size) for piece in form.composite_terms
    )
    return (
        work.of_prox(form.proximal_term, form.shape) + work.of_vector_operations(_PASSES, problem.x0.size) + of_pieces
    )


def _passes_for(function: Any) -> int:
    is_quick = has_prox(function) and not supports(function, HasSlowProx)
    return _PASSES if is_quick else _PASSES_IF_ITERATIVE


def general_iterates(problem: Problem) -> Iterator[Iterate]:
    """w has a part for each term. With T the two reflections, wʲ = (j·T(wʲ⁻¹) + w⁰)/(j + 1) since the last restart."""
    form, shown = problem.form(), problem.x0
    proxes = [form.proximal_term.prox, *(_prox_of(piece.function, problem) for piece in form.composite_terms)]
    steps = BalancedStepSizes(form, natural_step(problem, form))
    graph = GraphProjection(form, problem.x0, steps.values)

    def points_at(w: list[Array]) -> list[Array]:
        return [prox(part, t) for prox, part, t in zip(proxes, w, steps.values, strict=False)]

    def slopes_at(w: list[Array], points: list[Array]) -> list[Array]:
        return [(part - point) / t for part, point, t in zip(w, points, steps.values, strict=False)]

    w = start = graph.lifted(problem.x0)
    age = total = 0
    first_residual = last_residual = math.inf
    while True:
        for _ in range(_STEPS):
            points = points_at(w)
            reflected = graph.reflect([2 * point - part for point, part in zip(points, w, strict=False)], w)
            if not age:
                first_residual = graph.distance(reflected, w)
            age, previous = age + 1, w
            w = [(age * new + old) / (age + 1) for new, old in zip(reflected, start, strict=True)]
        total += _STEPS
        problem.meter.charge(prox=_STEPS * len(proxes), inner=_STEPS)
        problem.meter.charge(work=_STEPS * _price_of_proxes(problem))

        x = graph.x if is_zero(form.proximal_term) else points[0]
        if is_finite_everywhere(problem.loss) or math.isfinite(finite_objective(problem, x)):
            shown = x
        yield Iterate(shown, steps.values[0], dual=_dual_point(form, points[1:], slopes_at(previous, points)[1:]))

        residual = graph.distance(reflected, previous)
        enough = _ENOUGH_IF_RISING if residual > last_residual else _ENOUGH
        last_residual = residual
        if residual <= enough * first_residual or age > _LONG_STRETCH * total:
            points = points_at(reflected)
            slopes = slopes_at(reflected, points)
            steps.adapt(graph.with_hidden_parts(points), slopes)
            graph.set_steps(steps.values)
            # The same points and slopes, as the new steps encode them.
            start = [point + t * slope for point, slope, t in zip(points, slopes, steps.values, strict=True)]
            w = start = [*start, *reflected[len(start) :]]
            age, last_residual = 0, math.inf


def _dual_point(form: CompositeForm, points: list[Array], slopes: list[Array]) -> Array:
    triples = zip(form.composite_terms, points, slopes, strict=True)
    return form.packed([point if needs_linearisation(piece.function) else slope for piece, point, slope in triples])


def _prox_of(function: Any, problem: Problem) -> Any:
    return function.prox if has_prox(function) else _ProxByGradients(function, problem)


class _ProxByGradients:
    """For a smooth term without a prox: Barzilai–Borwein steps from the last answer, until they gain three digits."""

    def __init__(self, function: Any, problem: Problem) -> None:
        self.function, self.meter = function, problem.meter
        self.z: Array | None = None
        self.share = 1.0
        """The last step, over t."""

    def __call__(self, v: Array, t: float) -> Array:
        f, z = self.function, v if self.z is None else self.z

        def objective(z: Array) -> float:
            return t * f.value(z) + dot(z - v, z - v) / 2

        ceiling, slope = objective(z), t * f.gradient(z) + z - v
        enough = max(_INNER_ACCURACY * norm(slope), 4 * EPSILON * norm(v))
        for _ in range(_MOST_INNER_STEPS):
            if not norm(slope) > enough:
                break
            move = -self.share * slope
            if not objective(z + move) <= ceiling + 8 * EPSILON * abs(ceiling):
                self.share /= 4
                continue
            z, before, slope = z + move, slope, t * f.gradient(z + move) + z + move - v
            self.meter.charge(grad=1, product=0)
            self.share = dot(move, move) / max(dot(move, slope - before), dot(move, move), np.finfo(float).tiny) or 1.0
        self.z = z
        return z
