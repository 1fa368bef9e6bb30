"""The exact Hessian as a metric."""

from typing import Any, cast

import numpy as np

from optrun.problems.capabilities import Coordinatewise, HasHessian, Operator, has, is_packaged
from optrun.problems.core import Array
from optrun.problems.maps.hessians import Gram, Kronecker, in_units, shifted
from optrun.problems.problem import Problem
from optrun.solvers.tools import curvature_along

_SPREAD = 1e4  # of the Hessian's diagonal: columns whose sizes differ a hundredfold


class ExactHessian:
    """∇²f, evaluated every `refresh` steps, plus a diagonal shift that vanishes with the gradient map.

    That shift makes a singular Hessian definite and keeps the tail quadratic. Newton's step does not depend on the
    units of the coordinates, but a shift and an inner stop do. So where the diagonal shows very different units, and
    g allows it, both are taken in the units that make it even.
    """

    def __init__(self, problem: Problem, gradient: Array, refresh: int, damping: float) -> None:
        self.f, self.refresh, self.steps = cast(HasHessian, problem.loss), refresh, 0
        self.hessian, self.unit = self.f.hessian(problem.x0), cast(Any, 1.0)
        g = problem.regulariser
        if isinstance(self.hessian, Gram) and has(g, Coordinatewise) and is_packaged(type(g)):
            diagonal = self.hessian.diagonal()
            if diagonal.max() > _SPREAD * diagonal.min(initial=np.inf, where=diagonal > 0):
                self.unit = np.where(diagonal > 0, diagonal, diagonal.max()) ** -0.5
        self.curvature = curvature_along(in_units(self.hessian, self.unit), self.unit * gradient)
        self.first_shift = damping * self.curvature

    def at(self, x: Array, gradient: Array, progress: float) -> Operator:
        if self.steps and self.steps % self.refresh == 0:
            self.hessian = self.f.hessian(x)
        if isinstance(self.hessian, Kronecker) or not self.first_shift:  # W ⊗ W is always definite
            return self.hessian
        return shifted(self.hessian, self.first_shift * progress / self.unit**2)

    def update(self, s: Array, y: Array) -> None:
        self.steps += 1
