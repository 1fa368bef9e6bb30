"""The proximal point method for min F(x) = f(x) + g(x), and the augmented Lagrangian method, which is its dual form.

Each step of either method is itself a minimisation, which restarted FISTA solves approximately.

Rockafellar, "Augmented Lagrangians and applications of the proximal point algorithm in convex programming" (1976).
Güler, "On the convergence of the proximal point algorithm for convex minimization" (1991), for the bound.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from optrun.problems.capabilities import HasLipschitz, HasLossProx, is_finite_everywhere, is_zero, require, supports
from optrun.problems.core import Array, Loss, Regulariser, dot, norm
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import Zero
from optrun.problems.support.memo import remember_last
from optrun.problems.support.parameters import Count, Positive, ProperFraction
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need
from optrun.solvers.first_order.proximal_gradient import ProximalGradient
from optrun.solvers.momentum import MOMENTUM_RULES, Acceleration, Momentum
from optrun.solvers.splitting.douglas_rachford import default_step, reported


@dataclass(frozen=True, eq=False)
class _LossWithEnvelope:
    """The smooth function f(x) + min over z of (h(z) + ‖x + shift − z‖²/(2t)): the loss plus a Moreau envelope of h."""

    f: Loss
    h: Regulariser
    shift: Array
    t: float

    @property
    def finite_everywhere(self) -> bool:
        return is_finite_everywhere(self.f)

    @remember_last
    def best_z(self, x: Array) -> Array:
        """Return the z that attains the minimum in the envelope."""
        return self.h.prox(x + self.shift, self.t)

    def value(self, x: Array) -> float:
        z = self.best_z(x)
        difference = x + self.shift - z
        return self.f.value(x) + self.h.value(z) + dot(difference, difference) / (2 * self.t)

    def gradient(self, x: Array) -> Array:
        return self.f.gradient(x) + (x + self.shift - self.best_z(x)) / self.t

    def distance_to_z(self, x: Array) -> float:
        return norm(x - self.best_z(x))


@dataclass(frozen=True, eq=False)
class _LipschitzLossWithEnvelope(_LossWithEnvelope):
    """The same function when ∇f has a known Lipschitz constant, so that FISTA can use a fixed step size."""

    loss_lipschitz: float

    def lipschitz(self) -> float:
        return self.loss_lipschitz + 1 / self.t


class _Origin:
    """The indicator function of the set {0}. Its Moreau envelope is ‖·‖²/(2t)."""

    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, v: Array, t: float) -> Array:
        return np.zeros_like(v)


class _InnerSolver:
    """This solves the subproblems of one run by restarted FISTA. All of them have the same outer step size t."""

    def __init__(self, problem: Problem, t: float, accuracy: float, max_iterations: int) -> None:
        self.problem, self.t, self.accuracy, self.max_iterations = problem, t, accuracy, max_iterations
        self.loss_lipschitz = problem.loss.lipschitz() if supports(problem.loss, HasLipschitz) else None

    def loss_with_envelope(self, h: Regulariser, shift: Array) -> _LossWithEnvelope:
        """Return the problem's loss plus the Moreau envelope of h, taken at x + shift."""
        if self.loss_lipschitz is None:
            return _LossWithEnvelope(self.problem.loss, h, shift, self.t)
        return _LipschitzLossWithEnvelope(self.problem.loss, h, shift, self.t, self.loss_lipschitz)

    def proximal_step(self, centre: Array) -> Array:
        """Return an approximate minimiser of F(x) + ‖x − centre‖²/(2t)."""
        smooth = self.loss_with_envelope(_Origin(), -centre)
        return self.minimise(smooth, self.problem.regulariser, centre, lambda x: norm(x - centre))

    def minimise(self, smooth: Loss, g: Regulariser, x: Array, distance: Callable[[Array], float]) -> Array:
        """Return an approximate minimiser of smooth + g, starting from x.

        The distance between successive FISTA iterates, divided by FISTA's step size, estimates the norm of the gradient
        mapping. Multiplied by t, it estimates the error in x. The solve ends once that error is at most
        accuracy·distance(x).
        """
        subproblem = replace(self.problem, loss=smooth, regulariser=g, x0=x)
        iterates = ProximalGradient(momentum="nesterov", restart="gradient").iterate(subproblem)
        for iterate in itertools.islice(iterates, self.max_iterations):
            self.problem.meter.charge(inner=1)
            error = norm(iterate.x - x) / cast(float, iterate.step_size) * self.t
            x = iterate.x
            if error <= self.accuracy * distance(x):
                break
        return x


@dataclass(frozen=True)
class ProximalPoint:
    """The proximal point method takes x⁺ = prox_{tF}(x), which is the z that minimises F(z) + ‖z − x‖²/(2t).

    The step is exact if g = 0 and f provides its prox. Otherwise restarted FISTA computes it approximately.

    Args:
        step_size: The step size t. By default it is 10 divided by the curvature of f at x⁰.
        inner_accuracy: The estimated error at which an inner solve stops, as a fraction of ‖x⁺ − x‖.
        max_inner: The iteration limit of each inner solve.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.ProximalPoint(), quiet=True)
    """

    step_size: Positive | None = None
    inner_accuracy: ProperFraction = 0.01
    max_inner: Count = 1000

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        x = problem.x0
        t = default_step(problem) if self.step_size is None else self.step_size
        inner = None if _has_exact_steps(problem) else _InnerSolver(problem, t, self.inner_accuracy, self.max_inner)
        while True:
            x = require(problem.loss, HasLossProx).prox(x, t) if inner is None else inner.proximal_step(x)
            yield Iterate(x, t)

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        """Return Güler's bound on F(xᵏ) − F* for exact steps, in which R = ‖x⁰ − x*‖."""
        if not _has_exact_steps(problem):
            return None
        radius = norm(problem.x0 - optimum)
        return Guarantee("R²/(2kt)", lambda k, iterate: radius**2 / (2 * k * cast(float, iterate.step_size)))


def _has_exact_steps(problem: Problem) -> bool:
    return is_zero(problem.regulariser) and supports(problem.loss, HasLossProx)


@dataclass(frozen=True)
class AugmentedLagrangian:
    """The augmented Lagrangian method solves min f(x) + g(z) subject to x = z, with a scaled dual variable u.

    An iteration minimises f(x) + g(z) + ‖x − z + u‖²/(2t) over x and z together, and then sets u⁺ = u + x − z. The best
    z is prox_{tg}(x + u). Substituting it leaves a smooth problem in x, which restarted FISTA solves.

    Args:
        step_size: The step size t, which is one over the penalty parameter. By default it is 10 divided by the
            curvature of f at x⁰.
        momentum: The next iteration starts from u⁺ + β(u⁺ − u). The rule for β is `none`, `nesterov` or `simple`, as
            for `ProximalGradient` with `restart=gradient`.
        inner_accuracy: The estimated error at which an inner solve stops, as a fraction of ‖x − z‖.
        max_inner: The iteration limit of each inner solve.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.AugmentedLagrangian(), quiet=True)
    """

    step_size: Positive | None = None
    momentum: Momentum = "none"
    inner_accuracy: ProperFraction = 0.01
    max_inner: Count = 1000

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.EXACT_PROX]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        x = problem.x0
        t = default_step(problem) if self.step_size is None else self.step_size
        inner = _InnerSolver(problem, t, self.inner_accuracy, self.max_inner)
        acceleration = Acceleration(np.zeros_like(x), MOMENTUM_RULES[self.momentum])
        while True:
            u = acceleration.y
            smooth = inner.loss_with_envelope(problem.regulariser, u)
            x = inner.minimise(smooth, Zero(), x, smooth.distance_to_z)
            z = smooth.best_z(x)
            yield Iterate(reported(problem, x, z), t)
            acceleration.extrapolate(u + x - z)

    def slopes(self) -> dict[str, float]:
        """Return the rate O(1/k²) at which F − F* falls with momentum."""
        return {} if self.momentum == "none" else {"suboptimality": 2}
