"""Compute the exact worst case of a first-order method by solving a performance estimation problem.

The worst case after k steps is

    max  F(xᵏ) − F*   over all F = f + g and all starting points x⁰ with ‖x⁰ − x*‖ ≤ R,

where f is convex with an L-Lipschitz gradient, g is convex, x* is a minimiser of F, and xᵏ is the method's k-th
iterate. Here L = R = 1. If every point of the method is a fixed linear combination of x⁰, gradients of f and proxes of
g, this maximum is the value of a small semidefinite program (SDP). PEPit builds the SDP, and Clarabel solves it.

See Drori and Teboulle, "Performance of first-order methods for smooth convex minimization: a novel approach" (2014),
and Taylor, Hendrickx and Glineur, "Exact worst-case performance of first-order methods for composite convex
optimization" (2017).
"""

import contextlib
import io
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

from optrun.problems.core import InputError
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import Zero
from optrun.runner.measuring import protocol
from optrun.runner.worst_case.symbols import Convex, NonlinearOperation, SmoothConvex, Vector
from optrun.solvers.core import Iterate, Solver, unmet_need

# When Clarabel reports success, an SDP's value v has an error of at most _RELATIVE_ACCURACY·v + _ABSOLUTE_ACCURACY.
_ABSOLUTE_ACCURACY = 2e-6
_RELATIVE_ACCURACY = 1e-4
# A smaller worst case is too close to the absolute accuracy to be reported.
SMALLEST_KNOWN_VALUE = 1e-5
# Values are printed with six significant digits, so a smaller relative error is not visible.
_PRINTED_PRECISION = 1e-6
# An inaccurate SDP is solved again with these values of R. Its value grows as R², so Clarabel's absolute tolerances
# then matter less.
_RETRY_RADII = (7.0, 20.0)


@dataclass(frozen=True)
class ProblemClass:
    """A problem class is the set of problems over which the worst case is taken.

    Attributes:
        has_regulariser: Whether F = f + g for any convex g. Otherwise F = f.
        mu: The strong convexity constant μ of f, with 0 ≤ μ < 1.
    """

    has_regulariser: bool = True
    mu: float = 0.0


class Estimate(NamedTuple):
    """An estimate is a computed worst case of F(xᵏ) − F*.

    Attributes:
        value: The worst case. It is infinite if F(xᵏ) − F* is unbounded, and NaN if the SDP could not determine it.
        error: Zero if the SDP was solved accurately. Otherwise, the change in `value` when it was solved with another
            R.
    """

    value: float
    error: float = 0.0

    @property
    def is_inaccurate(self) -> bool:
        """Return whether the error is large enough to change the printed digits."""
        return self.error > _PRINTED_PRECISION * self.value + _ABSOLUTE_ACCURACY

    def exceeds(self, bound: float) -> bool:
        """Return whether the worst case is above a bound by more than the inaccuracy of the SDP can explain."""
        return self.value > bound + _RELATIVE_ACCURACY * self.value + _ABSOLUTE_ACCURACY + self.error


def worst_case(solver: Solver, problem_class: ProblemClass, steps: int) -> tuple[Estimate, list[Iterate]]:
    """Return the worst case of a solver after a number of steps, and the solver's symbolic iterates x¹, …, xᵏ.

    The worst case is NaN unless it is above both SMALLEST_KNOWN_VALUE and its own error.

    Raises:
        InputError: If the solver is random or adaptive, or does not apply to the problem class.
    """
    _, iterates = _build_program(solver, problem_class, steps)
    _, repeated_iterates = _build_program(solver, problem_class, steps)
    if _coefficients(iterates) != _coefficients(repeated_iterates):
        raise InputError(
            "The solver took different steps when it was run a second time. A worst case can be computed only for a "
            "deterministic method, not for a random one."
        )
    value, is_accurate = _solve_program(solver, problem_class, steps, radius=1.0)
    estimate = Estimate(value, 0.0 if is_accurate else math.inf)
    for radius in _RETRY_RADII:
        if not math.isfinite(estimate.value) or not estimate.is_inaccurate:
            break
        value, is_accurate = _solve_program(solver, problem_class, steps, radius)
        if math.isfinite(value):
            estimate = Estimate(value, 0.0 if is_accurate else abs(value - estimate.value))
    if estimate.value > SMALLEST_KNOWN_VALUE and estimate.error < estimate.value:
        return estimate, iterates
    return Estimate(math.nan), iterates


def _coefficients(iterates: list[Iterate]) -> list[list[float]]:
    """Return for each symbolic iterate its coefficients on x⁰, the gradients and the subgradients."""
    return [list(cast(Vector, iterate.x).point.decomposition_dict.values()) for iterate in iterates]


def _solve_program(solver: Solver, problem_class: ProblemClass, steps: int, radius: float) -> tuple[float, bool]:
    """Solve the SDP for R = `radius`. Return its value rescaled to R = 1, and whether it was solved accurately."""
    from cvxpy import SolverError

    program, _ = _build_program(solver, problem_class, steps, radius)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            value = program.solve(solver="CLARABEL", verbose=0)
    except SolverError:
        return math.nan, False
    is_accurate = "inaccurate" not in program.wrapper.prob.status
    if value is None:  # PEPit's result for an unbounded program
        return math.inf, is_accurate
    return float(value) / radius**2, is_accurate


def _build_program(
    solver: Solver, problem_class: ProblemClass, steps: int, radius: float = 1.0
) -> tuple[Any, list[Iterate]]:
    """Run the solver on symbols. Return PEPit's unsolved program for R = `radius`, and the symbolic iterates."""
    from PEPit import PEP
    from PEPit.functions import ConvexFunction, SmoothConvexFunction, SmoothStronglyConvexFunction

    program = PEP()
    if problem_class.mu:
        f = program.declare_function(SmoothStronglyConvexFunction, L=1.0, mu=problem_class.mu)
    else:
        f = program.declare_function(SmoothConvexFunction, L=1.0)
    objective = f
    regulariser: Convex | Zero = Zero()
    if problem_class.has_regulariser:
        g = program.declare_function(ConvexFunction)
        objective, regulariser = f + g, Convex(g)
    minimiser, start = objective.stationary_point(), program.set_initial_point()
    program.set_initial_condition((start - minimiser) ** 2 <= radius**2)

    loss = SmoothConvex(f, problem_class.mu)
    problem = Problem(loss, regulariser, Vector(start), lower_bound=None)  # type: ignore[arg-type]
    try:
        _require_fit(solver, problem)
        iterates = _first_iterates(solver, problem, steps)
    except NonlinearOperation as operation:
        raise InputError(
            f"The solver {operation}, so its worst case cannot be computed. Each point must be a fixed linear "
            "combination of x0, gradients and proxes, which rules out line searches, restarts and adaptive steps. If "
            "the solver does this only to estimate its first step size, set solver.step_size."
        ) from None
    last_point = cast(Vector, iterates[-1].x).point
    program.set_performance_metric(objective(last_point) - objective(minimiser))
    return program, iterates


def _require_fit(solver: Solver, problem: Problem) -> None:
    need = unmet_need(solver, problem)
    if need:
        raise InputError(
            f"The solver needs {need}. optrun worst-case assumes only that f is smooth and convex and that g is "
            "convex. Add g=false to assume that g = 0, or mu=0.1 to assume that f is strongly convex."
        )


class _EnoughIterates(BaseException):
    """This is raised to stop a solver. It derives from BaseException so that the solver does not catch it."""


def _first_iterates(solver: Solver, problem: Problem, steps: int) -> list[Iterate]:
    """Run a solver on a symbolic problem, and return copies of its first `steps` iterates."""
    iterates: list[Iterate] = []

    def receive(iterate: Iterate, _extras: object) -> None:
        x = getattr(iterate, "x", None)
        if not isinstance(x, Vector):
            raise InputError(
                "The solver reported a point that is not derived from problem.x0, gradients and proxes, so its worst "
                "case cannot be computed. Start from problem.x0, and not from a new array."
            )
        iterates.append(replace(iterate, x=x.copy()))  # type: ignore[arg-type]
        if len(iterates) == steps:
            raise _EnoughIterates

    with contextlib.suppress(_EnoughIterates):
        protocol.run(solver, problem, receive)
    if len(iterates) < steps:
        raise InputError(f"The solver stopped after {len(iterates)} iterates, so it has no worst case at k = {steps}.")
    return iterates
