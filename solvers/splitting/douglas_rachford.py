"""Methods that alternate the proxes of f and of g.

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
_IMBALANCE = 5
_LAST_BALANCING = 1000  # the convergence proof is for a penalty that settles


def default_step(problem: Problem) -> float:
    """An implicit step can be far longer than an explicit one: ten times the inverse curvature at the start."""
    return _STEP_TIMES_CURVATURE / guarded_curvature(problem.loss, problem.x0, problem.loss.gradient(problem.x0))


def reported(problem: Problem, from_f: Array, from_g: Array) -> Array:
    """Of the two copies of x, the one at which F is finite; the start, while each is outside the other's domain."""
    if is_finite_everywhere(problem.loss):
        return from_g
    if not constraint_of(problem.regulariser):
        return from_f
    return from_g if np.isfinite(problem.loss.value(from_g)) else problem.x0


@dataclass(frozen=True)
class DouglasRachford:
    """x = prox_{tf}(z), w = prox_{tg}(2x − z), z ← z + relaxation·(w − x).

    Args:
        step_size: The step t. By default it is ten over the curvature of f at the start.
        relaxation: 1 gives Douglas–Rachford, and 2 Peaceman–Rachford, of which only the average need converge.
        average: Whether to report the running average of the iterates, and not the last one.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.DouglasRachford(relaxation=1.5), quiet=True)
    """

    step_size: Positive | None = None
    relaxation: Annotated[float, Range(lambda value: 0 < value <= 2, "above 0 and at most 2")] = 1.0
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
        return {"suboptimality": 1} if self.average else {}


@dataclass(frozen=True)
class ADMM:
    """x = prox_{tf}(z − u), z = prox_{tg}(x + u), u ← u + x − z: ADMM for f(x) + g(z) with x = z.

    Args:
        step_size: The first t, which is one over the penalty. By default it is ten over the curvature of f at the
            start.
        balance: Whether t is halved or doubled when one residual, relative to its own scale, far exceeds the other.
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

            primal, dual = norm(x - z) * norm(u), norm(z - previous) * max(norm(x), norm(z))
            if self.balance and k <= _LAST_BALANCING and u.any() and max(primal, dual) > _IMBALANCE * min(primal, dual):
                factor = 0.5 if primal > dual else 2.0
                t, u = factor * t, factor * u

    def slopes(self) -> dict[str, float]:
        return {"suboptimality": 1} if self.average else {}
