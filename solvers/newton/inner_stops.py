"""When a subsolver may stop. Lee, Sun and Saunders, "Proximal Newton-type methods" (2014)."""

from typing import Literal, NamedTuple

from optrun.problems.core import EPSILON, Array, norm
from optrun.solvers.newton.model import Model

InnerStopName = Literal["adaptive", "exact", "fixed"]


class Accuracy(NamedTuple):
    """Stop at a gradient map of this norm, or after this many iterations."""

    tolerance: float
    iterations: int


class InnerStop:
    """exact: to rounding. fixed: a set count. adaptive: as accurately as the last model proved to be."""

    def __init__(self, name: InnerStopName, fixed_count: int, most: int) -> None:
        self.name, self.fixed_count, self.most = name, fixed_count, most
        self.last: tuple[Model, float] | None = None

    def accuracy(self, model: Model, residual: Array, progress: float) -> Accuracy:
        """`residual` is G(x), and `progress` its norm over that at the start."""
        if self.name == "fixed":
            return Accuracy(0.0, self.fixed_count)
        eta = self._forcing_term(model, residual, progress) if self.name == "adaptive" else 1e-10
        rounding = 4 * EPSILON * (norm(model.x / model.unit) / model.t + norm(model.gradient * model.unit))
        return Accuracy(max(eta * norm(residual), rounding), self.most)

    def _forcing_term(self, model: Model, residual: Array, progress: float) -> float:
        last, self.last = self.last, (model, norm(residual))
        if last is None or last[1] == 0 or model.block is not None:
            return 0.1
        last_model, last_residual = last
        predicted = last_model.residual(model.x)
        # A quadratic f predicts itself without error; the floor still vanishes, so the tail stays superlinear.
        return min(0.1, max(norm(predicted - residual) / last_residual, 0.1 * progress**0.5))
