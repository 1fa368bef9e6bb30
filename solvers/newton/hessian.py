"""The exact Hessian as a metric."""

from optrun.problems.capabilities import HasHessian, Operator
from optrun.problems.core import Array
from optrun.problems.operators import Kronecker, shifted


class ExactHessian:
    """∇²f, evaluated every `refresh` steps, plus a multiple of I that vanishes with the gradient map.

    That shift makes a singular Hessian definite and keeps the tail quadratic.
    """

    def __init__(self, f: HasHessian, refresh: int, first_shift: float) -> None:
        self.f, self.refresh, self.first_shift = f, refresh, first_shift
        self.steps = 0

    def at(self, x: Array, gradient: Array, progress: float) -> Operator:
        if self.steps % self.refresh == 0:
            self.hessian = self.f.hessian(x)
        if isinstance(self.hessian, Kronecker) or not self.first_shift:  # W ⊗ W is always definite
            return self.hessian
        return shifted(self.hessian, self.first_shift * progress)

    def update(self, s: Array, y: Array) -> None:
        self.steps += 1
