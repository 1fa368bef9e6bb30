"""The exact Hessian as a metric."""

from optrun.problems.capabilities import HasHessian, Operator
from optrun.problems.core import Array
from optrun.problems.operators import Kronecker, shifted
from optrun.solvers.tools import curvature_along


class ExactHessian:
    """∇²f, evaluated every `refresh` steps, plus a multiple of I that vanishes with the gradient map.

    That shift makes a singular Hessian definite and keeps the tail quadratic.
    """

    def __init__(self, f: HasHessian, x: Array, gradient: Array, refresh: int, damping: float) -> None:
        self.f, self.refresh, self.steps = f, refresh, 0
        self.hessian = f.hessian(x)
        self.curvature = curvature_along(self.hessian, gradient)
        self.first_shift = damping * self.curvature

    def at(self, x: Array, gradient: Array, progress: float) -> Operator:
        if self.steps and self.steps % self.refresh == 0:
            self.hessian = self.f.hessian(x)
        if isinstance(self.hessian, Kronecker) or not self.first_shift:  # W ⊗ W is always definite
            return self.hessian
        return shifted(self.hessian, self.first_shift * progress)

    def update(self, s: Array, y: Array) -> None:
        self.steps += 1
