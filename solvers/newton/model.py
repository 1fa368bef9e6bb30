"""The local model of F = f + g that a Newton-type method minimises at each iteration.

Progress is measured by the gradient mapping G(x) = (x − prox_{tg}(x − t∇f(x)))/t. It equals ∇f(x) when g = 0, and is
zero exactly at a minimiser.
"""

from dataclasses import dataclass
from typing import cast

from optrun.problems.capabilities import Operator
from optrun.problems.core import Array, dot
from optrun.problems.problem import Problem
from optrun.solvers.newton.quasi_newton import Inverse
from optrun.solvers.tools import prox_step

Scale = Array | float
"""The scaled variables are x/scale. The scale is 1/√diag(H) for a badly scaled Hessian H, or 1 for no scaling."""


@dataclass(frozen=True, eq=False)
class Model:
    """The model is ∇f(x)ᵀd + ½dᵀHd + g(z), as a function of z = x + d.

    Attributes:
        problem: The problem that gives the regulariser g.
        x: The current iterate.
        gradient: ∇f(x).
        metric: H, which is the Hessian of f or an approximation of it.
        t: The step size in the gradient mapping. It is the same throughout a run, so that the norms can be compared.
        block: A Boolean mask of the coordinates that may change, or None for all of them.
        scale: Gradient mappings and the subsolver's steps are taken in the variables x/scale.
    """

    problem: Problem
    x: Array
    gradient: Array
    metric: Operator
    t: float
    block: Array | None = None
    scale: Scale = 1.0

    def smooth_gradient(self, z: Array) -> Array:
        """Return ∇f(x) + H(z − x), the gradient of the model's quadratic part at z."""
        return self.gradient + self.metric @ (z - self.x)

    def curvature(self, z: Array) -> float:
        """Return dᵀHd, where z = x + d minimises the model."""
        d = z - self.x
        if isinstance(self.metric, Inverse):  # only H⁻¹ is stored, but g = 0 and so Hd = −∇f(x)
            return -dot(self.gradient, d)
        return dot(d, self.metric @ d)

    def residual(self, z: Array) -> Array:
        """Return the gradient mapping of the model at z."""
        return self.gradient_map(z, self.smooth_gradient(z))

    def gradient_map(self, z: Array, gradient: Array) -> Array:
        """Return the gradient mapping at z for the given gradient, with zeros outside the block."""
        return self.within_block(self.full_gradient_map(self.problem, z, gradient, self.t, self.scale))

    def within_block(self, vector: Array) -> Array:
        """Return the vector with zeros outside the block."""
        return vector if self.block is None else vector * self.block

    @staticmethod
    def full_gradient_map(problem: Problem, x: Array, gradient: Array, t: float, scale: Scale) -> Array:
        """Return G(x) on all coordinates, in the variables x/scale."""
        steps = cast(float, t * scale**2)  # an array only if g is separable, and its prox then accepts one
        return (x - prox_step(problem.regulariser, x, gradient, steps)) / (t * scale)
