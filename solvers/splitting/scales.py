"""A first step for a splitting method, from the sizes in the problem, so that its units do not matter."""

import math

import numpy as np

from optrun.problems.capabilities import offers
from optrun.problems.core import norm
from optrun.problems.pieces import Piece
from optrun.problems.problem import Problem
from optrun.problems.sums.form import Form
from optrun.problems.sums.relaxation import nearest_inside


def natural_step(problem: Problem, form: Form) -> float:
    """One over the curvature of the loss; without one, the distance to the constraints over the slope of g."""
    curvature = sum(
        piece.function.typical_curvature() * piece.map.norm() ** 2
        for piece in form.pieces
        if offers(piece.function, "typical_curvature")
    )
    if offers(form.anchor, "typical_curvature"):
        curvature += form.anchor.typical_curvature()
    if not curvature and offers(problem.loss, "lipschitz"):
        curvature = problem.loss.lipschitz()  # type: ignore[attr-defined]
    if curvature:
        return 1 / curvature
    distance = max((_distance_to_its_set(piece, problem) for piece in form.constraints), default=0.0)
    distance = distance or norm(problem.x0) or 1.0
    return distance / (_slope_at(distance, form) or distance)


def _distance_to_its_set(piece: Piece, problem: Problem) -> float:
    image = piece.map.apply(problem.x0)
    return norm(image - nearest_inside(piece.function, image)) / (piece.map.norm() or 1.0)


def _slope_at(distance: float, form: Form) -> float:
    """The rise of the terms that are not constraints, from zero to a point that far away, over the distance."""
    point = np.cos(np.arange(math.prod(form.shape))).reshape(form.shape)
    point *= distance / norm(point)
    rises = [form.anchor.value(point) - form.anchor.value(0 * point)]
    for piece in form.pieces:
        image = piece.map.apply(point)
        rises.append(piece.function.value(image) - piece.function.value(0 * image))
    return sum(abs(rise) for rise in rises if math.isfinite(rise)) / distance
