"""Random sums of two to four terms, with operators and constraints, judged against CVXPY.

Each term is built twice, for optrun and for CVXPY. Some sums are unbounded or infeasible. optrun may get the problem in
badly scaled variables x = u/scales, while CVXPY always solves it in u, where its answer is reliable.
"""

import math
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from audit.draws import LEFT_OUT, Dice
from audit.judge import GIVING_UP, Finding
from catalogue import SOLVERS, solver_of
from optrun import problems
from optrun.problems import InputError, Precomposed, Problem, Sum
from optrun.problems.problem import finite_objective
from optrun.solvers.core import unmet_need
from support import reference_of, solve

CVXPY_ERROR = 1e-6  # relative to the size of the objective
TOL = 1e-6


class Term(NamedTuple):
    """A function h for optrun, and a function from a CVXPY expression z to the value of h(z) and its constraints."""

    function: object
    model: object


def l1(dice, size):
    rho = float(dice.power(-2, 1))
    return Term(problems.L1(rho), lambda z: (rho * cp.norm1(z), []))


def euclidean_norm(dice, size):
    rho = float(dice.power(-2, 1))
    return Term(problems.GroupL1(rho, np.zeros(size, dtype=int)), lambda z: (rho * cp.norm2(z), []))


def huber(dice, size):
    return Term(problems.Huber(0.5, 0.3), lambda z: (0.5 * cp.sum(cp.huber(z, 0.3)) / 0.6, []))


def ridge(dice, size):
    rho = float(dice.power(-2, 1))
    return Term(problems.ElasticNet(0.0, rho), lambda z: (rho * cp.sum_squares(z) / 2, []))


def box(dice, size):
    lower = -dice.rng.random(size)
    return Term(problems.Box(lower, lower + 1.5), lambda z: (0, [z >= lower, z <= lower + 1.5]))


def inequalities(dice, size):
    upper = dice.rng.uniform(-0.3, 1, size)
    return Term(problems.Box(upper=upper), lambda z: (0, [z <= upper]))


def equations(dice, size):
    values = 0.3 * dice.rng.standard_normal(size)
    return Term(problems.Box(values, values), lambda z: (0, [z == values]))


def ball(dice, size):
    return Term(problems.L2Ball(2.0), lambda z: (0, [cp.norm2(z) <= 2]))


def squared_distance(dice, size):
    centre = dice.rng.standard_normal(size)
    return Term(problems.SquaredDistance(centre), lambda z: (cp.sum_squares(z - centre) / 2, []))


def log_sum_exp(dice, size):
    """With one row, this is a linear function."""
    return Term(problems.LogSumExp(1.0), lambda z: (cp.log_sum_exp(z), []))


LOSSES = (squared_distance, log_sum_exp, log_sum_exp)
REGULARISERS = (l1, euclidean_norm, huber, ridge, box, inequalities, equations, ball)


def draw_sum(dice):
    """Return the problem for optrun, and the same problem for CVXPY."""
    size = int(dice.rng.integers(2, 8))
    scales = dice.power(-4, 4, size) if dice.has("unscaled", 0.3) else np.ones(size)
    u = cp.Variable(size)
    kinds = [dice.pick(LOSSES), *(dice.pick(REGULARISERS) for _ in range(dice.rng.integers(1, 4)))]
    functions, objective, constraints = [], 0, []
    for kind in kinds:
        has_operator = kind is log_sum_exp or np.ptp(scales) > 0 or dice.has("with an operator", 0.5)
        n_rows = int(dice.rng.integers(1, size if kind is equations else size + 3)) if has_operator else size
        if kind is equations and not has_operator:
            kind = box  # x = values would leave nothing to solve
        L = dice.rng.standard_normal((n_rows, size)) if has_operator else np.eye(size)
        term = kind(dice, n_rows)
        functions.append(Precomposed(term.function, L * scales) if has_operator else term.function)
        value, conditions = term.model(L @ u)
        objective, constraints = objective + value, constraints + conditions
    loss, *regularisers = functions
    problem = Problem(loss, Sum(*regularisers) if len(regularisers) > 1 else regularisers[0], np.zeros(size))
    return with_feasible_start(problem), cp.Problem(cp.Minimize(objective), constraints)


def with_feasible_start(problem):
    x0 = problem.form().proximal_term.prox(problem.x0, 1.0)
    return Problem(problem.loss, problem.regulariser, x0)


def verdict_of_cvxpy(model):
    """Return "optimal", "unbounded" or "infeasible"; or None if the solver is not sure."""
    with warnings.catch_warnings(action="ignore"):
        try:
            model.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    return model.status if model.status in (cp.OPTIMAL, cp.UNBOUNDED, cp.INFEASIBLE) else None


def faults_of_refusal(message, verdict):
    if verdict == cp.OPTIMAL and ("is infeasible" in message or "unbounded" in message):
        yield f"a problem with a minimiser was refused: {message}"


def faults_of_run(problem, reference, result, verdict, optimum):
    if result.status == "failed" and GIVING_UP not in result.message and "is not certified" not in result.message:
        yield f"failed: {result.message}"
    if verdict in (cp.UNBOUNDED, cp.INFEASIBLE) and result.status == "converged":
        yield f"converged on a problem that is {verdict}"
    if verdict == cp.UNBOUNDED and reference.certified:
        yield f"the lower bound {reference.lower_bound!r} was proved for an unbounded problem"
    if verdict != cp.OPTIMAL:
        return
    margin = CVXPY_ERROR * max(abs(optimum), 1)
    if reference.lower_bound > optimum + margin:
        yield f"the lower bound {reference.lower_bound!r} is above CVXPY's optimum {optimum!r}"
    last = finite_objective(problem, result.recorder.x)
    if result.status == "converged" and abs(last - optimum) > 2 * TOL * reference.scale + margin:
        yield f"converged at F = {last!r}, and CVXPY's optimum is {optimum!r}"


def judge_sum(seed, seconds=2.0):
    dice = Dice(seed)
    with np.errstate(all="ignore"):
        try:
            problem, model = draw_sum(dice)
        except InputError as refusal:  # such as two boxes that do not meet
            return Finding(seed, "refused", words=str(refusal))
        verdict = verdict_of_cvxpy(model)
        fitting = [
            each for each in SOLVERS if not each.startswith(LEFT_OUT) and not unmet_need(solver_of(each), problem)
        ]
        solver = "auto" if dice.rng.random() < 0.6 else fitting[dice.rng.integers(len(fitting))]
        words = f"{solver} on {', '.join(dice.traits)} ({verdict})"
        if not math.isfinite(finite_objective(problem, problem.x0)):
            return Finding(seed, "refused", words=f"F is infinite at the start of {words}")
        try:
            reference = reference_of(problem, seconds=seconds)
        except InputError as refusal:
            return Finding(seed, "refused", faults=tuple(faults_of_refusal(str(refusal), verdict)), words=words)
        except Exception as error:
            return Finding(seed, "failed", faults=(f"the reference raised {error!r}",), words=words)
        result = solve(solver_of(solver), problem, reference, tol=TOL, max_iter=300, max_seconds=seconds)
        faults = tuple(faults_of_run(problem, reference, result, verdict, model.value))
    certificate = "none" if not reference.certified else "narrow" if reference.width <= 1e-9 else "wide"
    return Finding(seed, result.status, certificate, verdict is not None, faults, words)
