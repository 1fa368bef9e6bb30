"""Measure how close a run's final iterate x is to the reference minimiser x*.

Where the objective F is flat, x can be far from x* although F(x) − F* is small. The summary of a run warns of that.
"""

import numpy as np

from optrun.problems.core import Array, norm
from optrun.problems.linalg import squared_row_norms
from optrun.problems.problem import Problem, is_linear_model
from optrun.runner.measuring.reference import Reference
from optrun.runner.storage.record import Closeness, WorstCoefficient

_FAR_THRESHOLD = 0.01  # x is far from x* if its relative error exceeds this, in norm or in one coefficient
_ZERO_THRESHOLD = 1e-13  # x* is zero to rounding if its norm is below this fraction of the starting point's norm
_NEGLIGIBLE_EFFECT = 1e-3  # a coefficient is ignored if its effect on the fit is below this fraction of the greatest


def closeness(problem: Problem, x: Array, reference: Reference) -> Closeness | None:
    """Return how close x is to x*, or None if x* is zero or x is not finite."""
    optimum = reference.x
    has_nonzero_optimum = norm(optimum) > _ZERO_THRESHOLD * norm(problem.x0)
    if not (has_nonzero_optimum and np.isfinite(x).all()):
        return None
    relative_distance = norm(x - optimum) / norm(optimum)
    worst = _worst_coefficient(problem, x, optimum) if is_linear_model(problem) else None
    is_far = relative_distance > _FAR_THRESHOLD or worst is not None
    return Closeness(relative_distance=relative_distance, is_far=is_far, worst=worst)


def _worst_coefficient(problem: Problem, x: Array, optimum: Array) -> WorstCoefficient | None:
    """Describe the coefficient with the greatest relative error, or return None if all are close to optimal.

    A column of the data matrix A with large entries has a small coefficient, whose error hardly shows in ‖x − x*‖.
    So each coefficient is compared with its own optimal value, unless its effect on the fit is negligible. The effect
    of coefficient j is |xⱼ*|·‖Aⱼ‖, where Aⱼ is column j of A.
    """
    column_norms = np.sqrt(squared_row_norms(problem.loss.A.T))  # type: ignore[attr-defined]
    effects = np.abs(optimum) * column_norms
    has_effect = effects > _NEGLIGIBLE_EFFECT * effects.max()
    errors = np.divide(np.abs(x - optimum), np.abs(optimum), out=np.zeros_like(x), where=has_effect)
    worst = int(errors.argmax())
    if errors[worst] <= _FAR_THRESHOLD:
        return None
    names = [*problem.features.names, "(intercept)"] if problem.features else range(len(x))
    return WorstCoefficient(name=str(names[worst]), value=x[worst], optimum=optimum[worst])
