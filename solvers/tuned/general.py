"""The general method: Douglas–Rachford between g(x) + Σ hᵢ(zᵢ) and the graph zᵢ = Lᵢx, with Halpern's restarts.

Each term has a step of its own, which moves at each restart towards the ratio of its primal to its dual progress.
Lu and Yang, "Restarted Halpern PDHG for linear programming" (2024), for the restarts.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from optrun.problems.capabilities import is_finite_everywhere, is_zero
from optrun.problems.certificates.fenchel import is_known_by_tangents
from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.problem import Problem
from optrun.problems.sums.form import Form, has_gradient, has_prox
from optrun.solvers.core import Iterate
from optrun.solvers.splitting.scales import natural_step
from optrun.solvers.tuned.graph import GraphProjection

_STEPS = 10  # for each iterate
_ENOUGH, _ENOUGH_IF_RISING, _LONG_STRETCH = 0.2, 0.8, 1 / 3
_GREATEST_CHANGE = 10.0  # of a step, at one restart
_GREATEST_IMBALANCE = 1e6  # between a term's step and its share of the common one
_INNER_ACCURACY, _MOST_INNER_STEPS = 1e-3, 200


def can_be_split(problem: Problem) -> bool:
    return all(has_prox(piece.function) or has_gradient(piece.function) for piece in problem.form().pieces)


def general_iterates(problem: Problem) -> Iterator[Iterate]:
    form, shown = problem.form(), problem.x0
    proxes = [form.anchor.prox, *(_prox_of(piece.function, problem) for piece in form.pieces)]
    steps = _Steps(problem, form)
    graph = GraphProjection(form, problem.x0, steps.values)
    w = start = graph.lifted(problem.x0)
    age, total, first_residual, last_residual = 0, 0, math.inf, math.inf
    while True:
        for _ in range(_STEPS):
            points = [prox(part, t) for prox, part, t in zip(proxes, w, steps.values, strict=False)]
            reflected = graph.reflect([2 * point - part for point, part in zip(points, w, strict=False)], w)
            age, last = age + 1, w
            if age == 1:
                first_residual = graph.distance(reflected, w)
            w = [(age * new + old) / (age + 1) for new, old in zip(reflected, start, strict=True)]
        total += _STEPS
        problem.meter.charge(prox=_STEPS * len(proxes), inner=_STEPS)

        slopes = [(part - point) / t for part, point, t in zip(last, points, steps.values, strict=False)]
        x = graph.x if is_zero(form.anchor) else points[0]
        if is_finite_everywhere(problem.loss) or math.isfinite(problem.loss.value(x)):
            shown = x
        yield Iterate(shown, steps.values[0], dual=_dual_point(form, points[1:], slopes[1:]))

        residual = graph.distance(reflected, last)
        is_enough = residual <= (_ENOUGH_IF_RISING if residual > last_residual else _ENOUGH) * first_residual
        last_residual = residual
        if is_enough or age > _LONG_STRETCH * total:
            points = [prox(part, t) for prox, part, t in zip(proxes, reflected, steps.values, strict=False)]
            slopes = [(part - point) / t for part, point, t in zip(reflected, points, steps.values, strict=False)]
            steps.adapt(graph.with_hidden_parts(points), slopes)
            graph.set_steps(steps.values)
            moved = [point + t * slope for point, slope, t in zip(points, slopes, steps.values, strict=True)]
            w = start = [*moved, *reflected[len(moved) :]]
            age, last_residual = 0, math.inf


def _dual_point(form: Form, points: list[Array], slopes: list[Array]) -> Array:
    triples = zip(form.pieces, points, slopes, strict=True)
    return form.packed([point if is_known_by_tangents(piece.function) else slope for piece, point, slope in triples])


class _Steps:
    """The anchor's step, and then each piece's."""

    def __init__(self, problem: Problem, form: Form) -> None:
        self.shares = np.array([1.0, *(piece.map.norm() ** 2 or 1.0 for piece in form.pieces)])
        self.common = natural_step(problem, form)
        self.values: list[float] = (self.common * self.shares).tolist()
        self.marks: tuple[list[Array], list[Array]] | None = None

    def adapt(self, points: list[Array], slopes: list[Array]) -> None:
        marks, self.marks = self.marks, (points, slopes)
        if marks is None:
            return
        steps = np.array(self.values)
        primal = np.array([norm(new - old) for new, old in zip(points, marks[0], strict=True)])
        dual = np.array([norm(new - old) for new, old in zip(slopes, marks[1], strict=True)])
        # Both in the units of the method's own norm, in which a balanced step makes them equal.
        primal, dual = primal / np.sqrt(steps), dual * np.sqrt(steps)
        rounding = 1e3 * EPSILON * norm(np.array([norm(point) for point in points]) / np.sqrt(steps))
        if not min(norm(primal), norm(dual)) > rounding:
            return
        floor = 1e-2 * max(norm(primal), norm(dual))  # a term that has hardly moved follows the others
        overall = norm(primal) / norm(dual)
        changes = np.sqrt((primal + floor * min(overall, 1.0)) / (dual + floor / max(overall, 1.0)))
        self.common *= float(np.clip(math.sqrt(overall), 1 / _GREATEST_CHANGE, _GREATEST_CHANGE))
        steps *= np.clip(changes, 1 / _GREATEST_CHANGE, _GREATEST_CHANGE)
        usual = self.common * self.shares
        self.values = np.clip(steps, usual / _GREATEST_IMBALANCE, usual * _GREATEST_IMBALANCE).tolist()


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
