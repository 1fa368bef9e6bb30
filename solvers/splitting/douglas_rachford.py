"""These methods minimise f(x) + g(x) by alternating between the prox of the loss f and that of the regulariser g.

Lions and Mercier, "Splitting algorithms for the sum of two nonlinear operators" (1979).
Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via the alternating
direction method of multipliers" (2011).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from optrun.problems.capabilities import HasLossProx, constraint_of, is_finite_everywhere, require
from optrun.problems.core import Array, norm
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Positive, Range
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.tools import guarded_curvature, prox_from

_STEP_TIMES_CURVATURE = 10
_MAX_RESIDUAL_RATIO = 5  # ADMM changes its step size if one relative residual is this many times the other
_LAST_BALANCING = 1000  # the step size is constant after this iteration, as the convergence proof requires

Relaxation = Annotated[float, Range(lambda value: 0 < value <= 2, "above 0 and at most 2")]


def default_step(problem: Problem) -> float:
    """Return 10 divided by the curvature of f at x⁰. A proximal step can be much longer than a gradient step."""
    return _STEP_TIMES_CURVATURE / guarded_curvature(problem.loss, problem.x0, problem.loss.gradient(problem.x0))


def reported(problem: Problem, from_f: Array, from_g: Array) -> Array:
    """Return a point with a finite objective to report, given the results of the prox of f and of the prox of g.

    It is `from_g` if f is finite everywhere, and otherwise `from_f` if g has no constraint. If both terms can be
    infinite, it is `from_g` when f is finite there, and x⁰ when it is not.
    """
    if is_finite_everywhere(problem.loss):
        return from_g
    if not constraint_of(problem.regulariser):
        return from_f
    return from_g if np.isfinite(problem.loss.value(from_g)) else problem.x0


@dataclass(frozen=True)
class DouglasRachford:
    """Douglas–Rachford splitting takes x = prox_{tf}(z), w = prox_{tg}(2x − z) and z⁺ = z + relaxation·(w − x).

    Args:
        step_size: The step size t. By default it is 10 divided by the curvature of f at x⁰.
        relaxation: The value 1 gives Douglas–Rachford splitting. The value 2 gives Peaceman–Rachford splitting, whose
            iterates may oscillate, although their average converges.
        average: Whether to report the running average of the iterates, and not the last one.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.DouglasRachford(relaxation=1.5), quiet=True)
    """

    step_size: Positive | None = None
    relaxation: Relaxation = 1.0
    average: bool = False

    def needs(self) -> list[Need]:
        return [needs.LOSS_PROX]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g = require(problem.loss, HasLossProx), problem.regulariser
        t = self.step_size or default_step(problem)
        z = mean = problem.x0
        for k in itertools.count(1):
            x = f.prox(z, t)
            w = prox_from(g, 2 * x - z, t, x)
            z = z + self.relaxation * (w - x)
            point = reported(problem, x, w)
            mean = mean + (point - mean) / k if self.average and k > 1 else point
            yield Iterate(mean, t)

    def slopes(self) -> dict[str, float]:
        """Return the rate O(1/k) at which F − F* falls at the averaged iterates."""
        return {"suboptimality": 1} if self.average else {}


@dataclass(frozen=True)
class ADMM:
    """The alternating direction method of multipliers (ADMM) solves min f(x) + g(z) subject to x = z.

    With the scaled dual variable u, an iteration is x⁺ = prox_{tf}(z − u), z⁺ = prox_{tg}(x⁺ + u), u⁺ = u + x⁺ − z⁺.

    Args:
        step_size: The initial step size t, which is the reciprocal of the penalty parameter. By default it is 10
            divided by the curvature of f at x⁰.
        balance: Whether t is halved when the relative primal residual is over five times the relative dual residual,
            and doubled in the opposite case. This applies only in the first 1000 iterations.
        average: Whether to report the running average of the iterates, and not the last one.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.ADMM(balance=False), quiet=True)
    """

    step_size: Positive | None = None
    balance: bool = True
    average: bool = False

    def needs(self) -> list[Need]:
        return [needs.LOSS_PROX]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g = require(problem.loss, HasLossProx), problem.regulariser
        t = self.step_size or default_step(problem)
        z, u, mean = problem.x0, np.zeros_like(problem.x0), problem.x0
        for k in itertools.count(1):
            x = f.prox(z - u, t)
            previous, z = z, prox_from(g, x + u, t, x)
            u = u + x - z
            point = reported(problem, x, z)
            mean = mean + (point - mean) / k if self.average and k > 1 else point
            yield Iterate(mean, t)

            # These compare ‖x − z‖/max(‖x‖, ‖z‖) with ‖z − previous‖/‖u‖, without dividing.
            primal, dual = norm(x - z) * norm(u), norm(z - previous) * max(norm(x), norm(z))
            if (
                self.balance
                and k <= _LAST_BALANCING
                and u.any()
                and max(primal, dual) > _MAX_RESIDUAL_RATIO * min(primal, dual)
            ):
                factor = 0.5 if primal > dual else 2.0
                t, u = factor * t, factor * u

    def slopes(self) -> dict[str, float]:
        """Return the rate O(1/k) at which F − F* falls at the averaged iterates."""
        return {"suboptimality": 1} if self.average else {}
