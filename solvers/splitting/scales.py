"""Choose a default step size for a splitting method, in a way that does not depend on the units of the data."""

import math

import numpy as np

from optrun.problems.capabilities import HasLipschitz, HasTypicalCurvature, supports
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import norm
from optrun.problems.problem import Problem
from optrun.problems.sums.form import CompositeForm
from optrun.problems.sums.relaxation import nearest_inside


def natural_step(problem: Problem, form: CompositeForm) -> float:
    """Return the reciprocal of the typical curvature of the objective, given in the form g(x) + Σᵢ hᵢ(Lᵢx).

    Without any curvature, return a typical distance divided by the typical size of a subgradient. The distance is that
    from the starting point x⁰ to the constraints. If that is zero it is ‖x⁰‖, or 1 if x⁰ = 0.
    """
    curvature = _typical_curvature(problem, form)
    if curvature > 0:
        return 1 / curvature
    distance = max((_distance_to_constraint(term, problem) for term in form.constraints), default=0.0)
    if distance == 0:
        distance = norm(problem.x0) or 1.0
    rate = _rate_of_change(distance, form)
    return distance / rate if rate > 0 else 1.0


def _typical_curvature(problem: Problem, form: CompositeForm) -> float:
    """Add up the curvatures that the terms declare. If none does, use the Lipschitz constant of the loss's gradient."""
    curvature = 0.0
    for term in form.composite_terms:
        if supports(term.function, HasTypicalCurvature):
            curvature += term.function.typical_curvature() * term.map.norm() ** 2
    if supports(form.proximal_term, HasTypicalCurvature):
        curvature += form.proximal_term.typical_curvature()
    if curvature == 0 and supports(problem.loss, HasLipschitz):
        return problem.loss.lipschitz()
    return curvature


def _distance_to_constraint(term: CompositeTerm, problem: Problem) -> float:
    """Return a lower bound on the distance from the starting point to the set on which the term h(Lx) is finite."""
    z = term.map.apply(problem.x0)
    return norm(z - nearest_inside(term.function, z)) / (term.map.norm() or 1.0)


def _rate_of_change(distance: float, form: CompositeForm) -> float:
    """Return the change of the finite terms between zero and a point at this distance, divided by the distance."""
    point = np.cos(np.arange(math.prod(form.shape))).reshape(form.shape)  # an irregular direction that needs no seed
    point *= distance / norm(point)
    changes = [form.proximal_term.value(point) - form.proximal_term.value(np.zeros(form.shape))]
    for term in form.composite_terms:
        z = term.map.apply(point)
        changes.append(term.function.value(z) - term.function.value(np.zeros_like(z)))
    return sum(abs(change) for change in changes if math.isfinite(change)) / distance
