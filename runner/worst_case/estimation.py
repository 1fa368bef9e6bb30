"""The greatest F(xᵏ) − F* over all problems with L = R = 1, as a semidefinite program, and what the solver states.

Drori and Teboulle (2014); Taylor, Hendrickx and Glineur (2017).
"""

import contextlib
import io
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import L1, Zero
from optrun.runner.measuring import protocol
from optrun.runner.worst_case.symbols import Convex, NotLinear, SmoothConvex, Vector
from optrun.solvers import Iterate
from optrun.solvers.core import unmet_need

ACCURACY, RELATIVE_ACCURACY = 2e-6, 1e-4  # of the semidefinite programs
_SHOWN_DIGITS = 1e-6
_OTHER_RADII = (7.0, 20.0)  # a greater R makes the solver's absolute tolerances tighter


@dataclass(frozen=True)
class ProblemClass:
    g: bool = True
    """Whether there is a convex g beside the smooth f."""
    mu: float = 0.0


class _Enough(BaseException):
    pass


def _first_iterates(solver: Any, problem: Problem, steps: int) -> list[Iterate]:
    iterates: list[Iterate] = []

    def receive(iterate: Iterate, _: Any) -> None:
        is_symbolic = isinstance(getattr(iterate, "x", None), Vector)
        iterates.append(replace(iterate, x=iterate.x.copy()) if is_symbolic else iterate)
        if len(iterates) == steps:
            raise _Enough

    with contextlib.suppress(_Enough):
        protocol.run(solver, problem, receive)
    if len(iterates) < steps or not all(isinstance(getattr(each, "x", None), Vector) for each in iterates):
        raise InputError(f"The solver did not give {steps} iterates that are made from x0 and the oracles.")
    return iterates


class Estimate(NamedTuple):
    value: float
    """∞ where there is no bound, and NaN where the program cannot tell."""
    error: float = 0.0
    """Where the program was solved inaccurately: how far its value moved when it was posed in other units."""

    @property
    def tolerance(self) -> float:
        """By how much a true bound may seem to fall short."""
        return RELATIVE_ACCURACY * self.value + ACCURACY + self.error

    @property
    def is_rough(self) -> bool:
        return self.error > _SHOWN_DIGITS * self.value + ACCURACY


def worst_case(solver: Any, kind: ProblemClass, steps: int) -> tuple[Estimate, list[Iterate]]:
    """Also the symbolic iterates."""
    iterates = _run(solver, kind, steps)[1]
    if _weights(iterates) != _weights(_run(solver, kind, steps)[1]):
        raise InputError("The solver took other steps when it ran again. A random method has no one worst case.")
    value, is_accurate = _solve(solver, kind, steps, radius=1.0)
    estimate = Estimate(value, 0.0 if is_accurate else math.inf)
    for radius in _OTHER_RADII:
        if not math.isfinite(estimate.value) or not estimate.is_rough:
            break
        value, is_accurate = _solve(solver, kind, steps, radius)
        if math.isfinite(value):
            estimate = Estimate(value, 0.0 if is_accurate else abs(value - estimate.value))
    is_known = estimate.value > 5 * ACCURACY and estimate.error < estimate.value
    return estimate if is_known else Estimate(math.nan), iterates


def _solve(solver: Any, kind: ProblemClass, steps: int, radius: float) -> tuple[float, bool]:
    """The worst case for R = 1, from that for this R, as it grows like R²; and whether the solver vouches for it."""
    from cvxpy import SolverError

    pep = _run(solver, kind, steps, radius)[0]
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            value = pep.solve(solver="CLARABEL", verbose=0)
    except SolverError:
        return math.nan, False
    is_accurate = "inaccurate" not in pep.wrapper.prob.status
    return math.inf if value is None else float(value) / radius**2, is_accurate


def _weights(iterates: list[Iterate]) -> list[list[float]]:
    """Of x0, the gradients and the subgradients, in each iterate."""
    return [list(cast(Vector, each.x).point.decomposition_dict.values()) for each in iterates]


def _run(solver: Any, kind: ProblemClass, steps: int, radius: float = 1.0) -> tuple[Any, list[Iterate]]:
    from PEPit import PEP
    from PEPit.functions import ConvexFunction, SmoothConvexFunction, SmoothStronglyConvexFunction

    pep = PEP()
    if kind.mu:
        f = pep.declare_function(SmoothStronglyConvexFunction, L=1.0, mu=kind.mu)
    else:
        f = pep.declare_function(SmoothConvexFunction, L=1.0)
    g = pep.declare_function(ConvexFunction) if kind.g else None
    F = f + g if kind.g else f
    optimum, start = F.stationary_point(), pep.set_initial_point()
    pep.set_initial_condition((start - optimum) ** 2 <= radius**2)

    terms = SmoothConvex(f, kind.mu), Convex(g) if kind.g else Zero(), Vector(start)
    problem = Problem(*cast(Any, terms), lower_bound=None)  # type: ignore[misc]
    try:
        if need := unmet_need(solver, problem):
            raise InputError(
                f"The solver needs {need}. A worst case is over smooth f and convex g: see g=false and mu=0.1."
            )
        iterates = _first_iterates(solver, problem, steps)
    except NotLinear as what:
        raise InputError(
            f"The solver {what}. For a worst case, each point must be a fixed combination of x0, gradients and "
            "proxes: no line search, restart or adaptive step. If it only guesses its step, set solver.step_size."
        ) from None
    pep.set_performance_metric(F(cast(Vector, iterates[-1].x).point) - F(optimum))
    return pep, iterates


@dataclass(frozen=True)
class _Parabola:
    """f = curvature·x²/2. From x = 1, a curvature of 1 has the greatest f(x⁰) − f* of its class."""

    mu: float
    curvature: float
    lipschitz, strong_convexity = SmoothConvex.lipschitz, SmoothConvex.strong_convexity

    def value(self, x: Array) -> float:
        return self.curvature * float(x @ x) / 2

    def gradient(self, x: Array) -> Array:
        return self.curvature * x


def stated_bound(solver: Any, kind: ProblemClass, iterates: list[Iterate]) -> tuple[str, float]:
    """For the last iterate. NaN unless it is in L, μ and R alone, or with no g also grows with F(x⁰)."""
    statement, bounds = "", []
    for curvature in (1.0, (1 + kind.mu) / 2, (1 + 7 * kind.mu) / 8):
        problem = Problem(
            _Parabola(kind.mu, curvature), L1(curvature) if kind.g else Zero(), np.ones(1), lower_bound=None
        )
        guarantee = solver.guarantee(problem, np.zeros(1)) if hasattr(solver, "guarantee") else None
        if not (guarantee and guarantee.bound) or guarantee.on_best or guarantee.in_expectation:
            return "", math.nan
        values = [guarantee.bound(k, replace(each, x=problem.x0)) for k, each in enumerate(iterates, start=1)]
        statement = guarantee.statement
        bounds.append(float(values[-1]))
    is_general = len(set(bounds)) == 1 or (not kind.g and bounds == sorted(bounds, reverse=True))
    return (statement, bounds[0]) if is_general else ("", math.nan)
