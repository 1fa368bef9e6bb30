"""How near the answer is to x*. A small F − F* need not make it near, where F is flat."""

from typing import Any

import numpy as np

from optrun.problems.core import Array, norm
from optrun.problems.linalg import squared_row_norms
from optrun.problems.problem import Problem, is_linear_model
from optrun.runner.measuring.reference import Reference

_FAR = 0.01  # of an entry of x*, or of its norm
_ROUNDED_ZERO = 1e-13  # of the start: what is left of it in an x* that is zero
_NEGLIGIBLE = 1e-3  # of the effect of the entry that has the most


def closeness(problem: Problem, x: Array, reference: Reference) -> dict[str, Any] | None:
    """For run.json: ‖x − x*‖/‖x*‖, whether x is far, and the coefficient that is most off. None if x* is zero."""
    optimum = reference.evidence.x
    if not norm(optimum) > _ROUNDED_ZERO * norm(problem.x0) or not np.isfinite(x).all():
        return None
    relative = norm(x - optimum) / norm(optimum)
    worst = _worst_coefficient(problem, x, optimum) if is_linear_model(problem) else None
    return {"relative_distance": relative, "is_far": relative > _FAR or worst is not None, "worst": worst}


def _worst_coefficient(problem: Problem, x: Array, optimum: Array) -> dict[str, Any] | None:
    """A norm hides the small coefficient of a large column, so each that has an effect is held to its own size."""
    effects = np.abs(optimum) * np.sqrt(squared_row_norms(problem.loss.A.T))  # type: ignore[attr-defined]
    matters = effects > _NEGLIGIBLE * effects.max()
    errors = np.divide(np.abs(x - optimum), np.abs(optimum), out=np.zeros_like(x), where=matters)
    if errors[j := int(errors.argmax())] <= _FAR:
        return None
    names = [*problem.features.names, "(intercept)"] if problem.features else range(len(x))
    return {"name": str(names[j]), "value": x[j], "optimum": optimum[j]}
