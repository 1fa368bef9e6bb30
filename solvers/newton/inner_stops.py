"""Stopping rules for the subsolver that minimises a Newton-type method's quadratic model.

The subsolver stops when the model's gradient mapping has a norm of at most η‖G(x)‖, where G is the gradient mapping of
the problem and x the current iterate. The factor η is called the forcing term.

Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite functions" (2014).
"""

from typing import Literal, NamedTuple

from optrun.problems.core import EPSILON, Array, norm
from optrun.solvers.newton.model import Model

InnerStopName = Literal["adaptive", "exact", "fixed"]

_EXACT_FORCING_TERM = 1e-10
_MAX_FORCING_TERM = 0.1


class Accuracy(NamedTuple):
    """A subsolver stops when the norm of the model's gradient mapping is at most `tolerance`, or after `iterations`."""

    tolerance: float
    iterations: int


class InnerStop:
    """This chooses the accuracy of each inner solve in one run.

    Args:
        name: `fixed` runs a set number of iterations. `exact` uses a tiny η. `adaptive` sets η to the relative error
            with which the previous model predicted G(x), but at least 0.1·√(‖G(x)‖/‖G(x⁰)‖) and at most 0.1. It uses
            η = 0.1 for the first model, and for a model in which only a block of coordinates may change.
        fixed_iterations: The number of iterations for `fixed`.
        max_iterations: The iteration limit for the other two rules.
    """

    def __init__(self, name: InnerStopName, fixed_iterations: int, max_iterations: int) -> None:
        self.name, self.fixed_iterations, self.max_iterations = name, fixed_iterations, max_iterations
        self.last_model: Model | None = None
        self.last_norm = 0.0

    def accuracy(self, model: Model, residual: Array, relative_residual: float) -> Accuracy:
        """Return the accuracy for minimising this model, given `residual` = G(x) and the ratio ‖G(x)‖/‖G(x⁰)‖."""
        if self.name == "fixed":
            return Accuracy(0.0, self.fixed_iterations)
        eta = _EXACT_FORCING_TERM
        if self.name == "adaptive":
            eta = self._adaptive_forcing_term(model, residual, relative_residual)
            self.last_model, self.last_norm = model, norm(residual)
        rounding_error = 4 * EPSILON * (norm(model.x / model.scale) / model.t + norm(model.gradient * model.scale))
        return Accuracy(max(eta * norm(residual), rounding_error), self.max_iterations)

    def _adaptive_forcing_term(self, model: Model, residual: Array, relative_residual: float) -> float:
        if self.last_model is None or self.last_norm == 0 or model.block is not None:
            return _MAX_FORCING_TERM
        prediction_error = norm(self.last_model.residual(model.x) - residual) / self.last_norm
        # The model of a quadratic f has no error, which would demand an exact solve from the start. This lower limit
        # prevents that. It tends to zero, so the convergence is still superlinear.
        lower_limit = _MAX_FORCING_TERM * relative_residual**0.5
        return min(_MAX_FORCING_TERM, max(prediction_error, lower_limit))
