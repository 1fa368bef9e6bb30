"""The exact Hessian as the matrix H of a Newton-type method's quadratic model."""

import numpy as np

from optrun.problems.capabilities import Coordinatewise, HasHessian, Operator, is_packaged, require, supports
from optrun.problems.core import Array, Regulariser
from optrun.problems.maps.hessians import Gram, Kronecker, rescaled_operator, shifted
from optrun.problems.problem import Problem
from optrun.solvers.newton.model import Scale
from optrun.solvers.tools import curvature_along

_MAX_DIAGONAL_RATIO = 1e4  # the variables are scaled if two diagonal entries of the Hessian differ by a greater factor


class ExactHessian:
    """H is ∇²f, evaluated every `refresh` steps, plus a diagonal shift that is proportional to `damping`.

    The shift makes a singular Hessian positive definite. It is also proportional to the norm of the gradient mapping,
    so it vanishes at the optimum and the convergence stays quadratic, although with another constant.

    Newton's step does not depend on the scales of the coordinates, but the shift and the subsolver's stopping test do.
    If the Hessian of a linear model is badly scaled and g is separable, both are therefore defined in variables for
    which its diagonal at x⁰ is all ones.

    Attributes:
        scale: The scaled variables are x/scale.
        curvature: The curvature of f along its gradient at x⁰, in the scaled variables.
    """

    def __init__(self, problem: Problem, gradient: Array, refresh: int, damping: float) -> None:
        self.f = require(problem.loss, HasHessian)
        self.refresh = refresh
        self.n_steps = 0
        self.hessian = self.f.hessian(problem.x0)
        self.scale = _equilibrating_scale(self.hessian, problem.regulariser)
        self.curvature = curvature_along(rescaled_operator(self.hessian, self.scale), self.scale * gradient)
        self.first_shift = damping * self.curvature

    def at(self, x: Array, gradient: Array, relative_residual: float) -> Operator:
        """Return H at x. `relative_residual` is the norm of the gradient mapping, divided by its norm at x⁰."""
        if self.n_steps > 0 and self.n_steps % self.refresh == 0:
            self.hessian = self.f.hessian(x)
        if isinstance(self.hessian, Kronecker) or self.first_shift == 0:  # the Hessian of −log det is always definite
            return self.hessian
        return shifted(self.hessian, self.first_shift * relative_residual / self.scale**2)

    def update(self, s: Array, y: Array) -> None:
        """Count a step. The step s and the change y of the gradient are not needed."""
        self.n_steps += 1


def _equilibrating_scale(hessian: Operator, g: Regulariser) -> Scale:
    """Return 1/√diag(H) if H is badly scaled and the prox of g accepts a step size for each entry, and otherwise 1."""
    if not (isinstance(hessian, Gram) and supports(g, Coordinatewise) and is_packaged(type(g))):
        return 1.0
    diagonal = hessian.diagonal()
    if diagonal.max() > _MAX_DIAGONAL_RATIO * diagonal.min(initial=np.inf, where=diagonal > 0):
        return np.where(diagonal > 0, diagonal, diagonal.max()) ** -0.5
    return 1.0
