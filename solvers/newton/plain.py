"""Two methods that take Newton's step with no line search: Newton–Raphson for equations, and projected Newton."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import HasHessian, HasJacobian, constraint_of, require, supports
from optrun.problems.core import norm
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Count
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need, NoProgress
from optrun.solvers.newton.inner_stops import Accuracy
from optrun.solvers.newton.model import Model
from optrun.solvers.newton.subsolvers import conjugate_gradients

_EQUATIONS = Need(
    "a system of equations, such as problem=equations", lambda problem: supports(problem.loss, HasJacobian)
)
_CONSTRAINT = Need("a constraint to project onto", lambda problem: constraint_of(problem.regulariser) is not None)

# Projected Newton solves its linear systems by conjugate gradients, to this relative residual and iteration limit.
_CG_TOLERANCE, _CG_ITERATIONS = 1e-12, 1000


@dataclass(frozen=True)
class NewtonRaphson:
    """The Newton–Raphson method takes x⁺ = x − J⁻¹r(x) to solve the equations r(x) = 0, where J is the Jacobian of r.

    Evaluating r counts as a value of f, and evaluating J counts as a gradient.

    Args:
        refresh: The number of steps for which each Jacobian is used.

    Example:
        >>> result = runner.compare("equations", solvers.NewtonRaphson(), quiet=True)
    """

    refresh: Count = 1
    needs_convexity = False  # packaged solvers refuse a non-convex loss unless they set this

    def needs(self) -> list[Need]:
        return [_EQUATIONS, needs.NO_REGULARISER]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, x = require(problem.loss, HasJacobian), problem.x0
        for k in itertools.count():
            if k % self.refresh == 0:
                J = f.jacobian(x)
                problem.meter.charge(grad=1)
            problem.meter.charge(func=1)
            try:
                x = x - np.linalg.solve(J, f.residual(x))
            except np.linalg.LinAlgError:
                raise NoProgress("the Jacobian is singular") from None
            yield Iterate(x)


@dataclass(frozen=True)
class ProjectedNewton:
    """Projected Newton takes x⁺ = P(x − ∇²f(x)⁻¹∇f(x)), where P is the Euclidean projection onto the constraint.

    It is a counterexample for teaching: in general it stops at a point that is not the minimiser. `prox_newton`
    projects in the norm of the Hessian instead, and converges to the minimiser.

    Example:
        >>> result = runner.compare("quadratic_2d lower=[-6,-1]", solvers.ProjectedNewton(), quiet=True)
    """

    def needs(self) -> list[Need]:
        return [needs.HESSIAN, needs.FINITE_LOSS, needs.EXACT_PROX, _CONSTRAINT]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, x = require(problem.loss, HasHessian), problem.x0
        while True:
            model = Model(problem, x, f.gradient(x), f.hessian(x), t=1.0)
            newton_point = conjugate_gradients(model, Accuracy(_CG_TOLERANCE * norm(model.gradient), _CG_ITERATIONS))
            x = problem.regulariser.prox(newton_point, 1.0)
            yield Iterate(x)
