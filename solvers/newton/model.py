"""The local model that a Newton-type method minimises."""

from dataclasses import dataclass
from typing import Any

from optrun.problems.capabilities import Operator
from optrun.problems.core import Array, dot
from optrun.problems.problem import Problem
from optrun.solvers.newton.quasi_newton import Inverse
from optrun.solvers.tools import prox_step


@dataclass(frozen=True, eq=False)
class Model:
    """∇fᵀd + ½dᵀHd + g(x + d), as a function of z = x + d."""

    problem: Problem
    x: Array
    gradient: Array
    metric: Operator
    t: float
    """The step of every gradient map in a run, so that their norms compare."""
    block: Array | None = None
    """A mask of the coordinates that may move."""
    unit: Any = 1.0
    """The size of each coordinate. Gradient maps and inner steps are those of the variables x/unit."""

    def slope(self, z: Array) -> Array:
        """The gradient of the smooth part."""
        return self.gradient + self.metric @ (z - self.x)

    def curvature(self, z: Array) -> float:
        """dᵀHd, for the z that minimises the model."""
        d = z - self.x
        return -dot(self.gradient, d) if isinstance(self.metric, Inverse) else dot(d, self.metric @ d)

    def residual(self, z: Array) -> Array:
        """The model's own gradient map at z."""
        return self.gradient_map(z, self.slope(z))

    def gradient_map(self, z: Array, slope: Array) -> Array:
        return self.map_at(self.problem, z, slope, self.t, self.unit, self.block)

    @staticmethod
    def map_at(problem: Problem, x: Array, gradient: Array, t: float, unit: Any, block: Array | None = None) -> Array:
        """G_t(x) = (x − prox_{tg}(x − t∇f))/t in the variables x/unit, within the block."""
        mapped = (x - prox_step(problem.regulariser, x, gradient, t * unit**2)) / (t * unit)
        return mapped if block is None else mapped * block
