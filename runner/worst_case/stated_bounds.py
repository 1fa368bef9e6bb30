"""Evaluate the bound on F(xᵏ) − F* that a solver states, for comparison with its worst case.

A solver's method `guarantee` gives the bound for one concrete problem, whereas the worst case is over a whole class of
problems. The bound is therefore evaluated on three one-dimensional problems of the class, all with L = R = 1, where L
is the Lipschitz constant of ∇f and R = ‖x⁰ − x*‖. If the three values agree, the bound is taken to depend only on L, R
and the strong convexity constant μ. If g = 0, a bound that is largest at the greatest curvature is accepted too.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optrun.problems.core import Array
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import L1, Zero
from optrun.runner.worst_case.estimation import ProblemClass
from optrun.solvers.core import Iterate, Solver

# The curvatures of the three test problems, in decreasing order, are μ + fraction·(L − μ) with L = 1.
_CURVATURE_FRACTIONS = (1.0, 1 / 2, 1 / 8)


class StatedBound(NamedTuple):
    """A stated bound is a formula and its value at one iteration. The defaults mean that no bound can be compared."""

    formula: str = ""
    value: float = math.nan


@dataclass(frozen=True)
class _Parabola:
    """This is the loss f(x) = curvature·x²/2, with μ ≤ curvature ≤ 1. It reports the constants of the whole class."""

    mu: float
    curvature: float

    def value(self, x: Array) -> float:
        return self.curvature * float(x @ x) / 2

    def gradient(self, x: Array) -> Array:
        return self.curvature * x

    def lipschitz(self) -> float:
        return 1.0

    def strong_convexity(self) -> float:
        return self.mu


def stated_bound(solver: Solver, problem_class: ProblemClass, iterates: list[Iterate]) -> StatedBound:
    """Return the solver's bound for the last of its symbolic iterates, if that bound holds for the whole class."""
    bounds = [_bound_on_parabola(solver, problem_class, iterates, fraction) for fraction in _CURVATURE_FRACTIONS]
    values = [bound.value for bound in bounds]
    if any(math.isnan(value) for value in values):
        return StatedBound()
    is_constant = len(set(values)) == 1
    # Without g, the first parabola has the largest F(x⁰) − F* in the class, LR²/2. So a bound that grows with
    # F(x⁰) − F* is largest there. With a g, F(x⁰) − F* has no upper limit.
    is_largest_on_first = not problem_class.has_regulariser and values == sorted(values, reverse=True)
    return bounds[0] if is_constant or is_largest_on_first else StatedBound()


def _bound_on_parabola(
    solver: Solver, problem_class: ProblemClass, iterates: list[Iterate], fraction: float
) -> StatedBound:
    """Return the solver's bound for the last iterate on one test problem, which has x⁰ = 1 and the minimiser 0."""
    curvature = fraction + (1 - fraction) * problem_class.mu
    regulariser = L1(curvature) if problem_class.has_regulariser else Zero()
    problem = Problem(_Parabola(problem_class.mu, curvature), regulariser, np.ones(1), lower_bound=None)
    guarantee = solver.guarantee(problem, np.zeros(1)) if hasattr(solver, "guarantee") else None
    # A bound on the best iterate, or on an expected value, says nothing about the last iterate.
    if not guarantee or not guarantee.bound or guarantee.on_best or guarantee.in_expectation:
        return StatedBound()
    # The bound must be called for every k in order, because it may accumulate the step sizes.
    values = [guarantee.bound(k, replace(iterate, x=problem.x0)) for k, iterate in enumerate(iterates, start=1)]
    return StatedBound(guarantee.statement, float(values[-1]))
