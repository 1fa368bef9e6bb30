"""Random sums of two to four terms, with operators and constraints, judged against CVXPY.

Each term is built three times: for optrun, for CVXPY and in 300-bit arithmetic. Some sums are unbounded or infeasible.
optrun may get the problem in badly scaled variables x = u/scales, while CVXPY always solves it in u, where its answer
is reliable. A second series of draws also has the terms of quadratic programs.
"""

import math
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from flint import arb, arb_mat

import exact
from audit import local
from audit.draws import LEFT_OUT, Dice
from audit.judge import Finding, faults_of_status
from catalogue import SOLVERS, solver_of
from optrun import problems
from optrun.problems import InputError, Precomposed, Problem, Sum
from optrun.problems.capabilities import constraint_of
from optrun.problems.problem import finite_objective
from optrun.problems.sums.relaxation import nearest_inside
from optrun.solvers.core import unmet_need
from support import reference_of, solve

CVXPY_ERROR = 1e-6  # relative to the size of the objective
TOL = 1e-6
PERTURBATIONS = (1e-13, 1e-10, 1e-7, 1e-4, 1e-1)  # relative; some of these leave a minimiser exactly feasible


class Term(NamedTuple):
    """A function h for optrun, and a function from a CVXPY expression z to the value of h(z) and its constraints."""

    function: object
    model: object
    exact_value: object = lambda z: arb(0)
    """A function from balls z to h(z), which may assume that z satisfies `equations`."""
    equations: tuple | None = None
    """A and b, if h includes the constraint Az = b."""


def indicator(is_inside):
    return arb(0) if is_inside else arb.pos_inf()


def box_indicator(lower, upper):
    return lambda z: indicator((z >= exact.balls(lower)).all() and (z <= exact.balls(upper)).all())


def l1(dice, size):
    rho = float(dice.power(-2, 1))
    return Term(problems.L1(rho), lambda z: (rho * cp.norm1(z), []), lambda z: rho * abs(z).sum())


def euclidean_norm(dice, size):
    rho = float(dice.power(-2, 1))
    function = problems.GroupL1(rho, np.zeros(size, dtype=int))
    return Term(function, lambda z: (rho * cp.norm2(z), []), lambda z: rho * exact.length(z))


def huber(dice, size):
    return Term(
        problems.Huber(0.5, 0.3),
        lambda z: (0.5 * cp.sum(cp.huber(z, 0.3)) / 0.6, []),
        lambda z: sum(exact.huber(entry, 0.3) for entry in z) / 0.6,
    )


def ridge(dice, size):
    rho = float(dice.power(-2, 1))
    return Term(problems.ElasticNet(0.0, rho), lambda z: (rho * cp.sum_squares(z) / 2, []), lambda z: rho * (z @ z) / 2)


def box(dice, size):
    lower = -dice.rng.random(size)
    return Term(
        problems.Box(lower, lower + 1.5),
        lambda z: (0, [z >= lower, z <= lower + 1.5]),
        box_indicator(lower, lower + 1.5),
    )


def inequalities(dice, size):
    upper = dice.rng.uniform(-0.3, 1, size)
    return Term(problems.Box(upper=upper), lambda z: (0, [z <= upper]), box_indicator(-np.inf, upper))


def equations(dice, size):
    values = 0.3 * dice.rng.standard_normal(size)
    return Term(problems.Box(values, values), lambda z: (0, [z == values]), equations=(np.eye(size), values))


def ball(dice, size):
    return Term(problems.L2Ball(2.0), lambda z: (0, [cp.norm2(z) <= 2]), lambda z: indicator(z @ z <= 4))


def squared_distance(dice, size):
    centre = dice.rng.standard_normal(size)
    function = problems.SquaredDistance(centre)
    return Term(function, lambda z: (cp.sum_squares(z - centre) / 2, []), lambda z: exact.loss(function, z))


def log_sum_exp(dice, size):
    """With one row, this is a linear function."""
    function = problems.LogSumExp(1.0)
    return Term(function, lambda z: (cp.log_sum_exp(z), []), lambda z: exact.loss(function, z))


def quadratic(dice, size):
    """P = BᵀB has any rank. The entries of B are multiples of 1/8, so P is exactly positive semidefinite."""
    B = dice.rng.integers(-12, 13, (dice.rng.integers(1, size + 3), size)) / 8
    P, q, r = B.T @ B, dice.rng.standard_normal(size), float(dice.rng.standard_normal())
    return Term(
        problems.Quadratic(P, q, r),
        lambda z: (cp.sum_squares(B @ z) / 2 + q @ z + r, []),
        lambda z: z @ exact.times(P, z) / 2 + z @ exact.balls(q) + r,
    )


def linear(dice, size):
    c = dice.rng.standard_normal(size)
    return Term(problems.Linear(c), lambda z: (c @ z, []), lambda z: z @ exact.balls(c))


def affine_set(dice, size):
    A = dice.rng.standard_normal((dice.rng.integers(1, max(2, size - 1)), size))
    b = 0.3 * dice.rng.standard_normal(len(A))
    return Term(problems.AffineSet(A, b), lambda z: (0, [A @ z == b]), equations=(A, b))


LOSSES = (squared_distance, log_sum_exp, log_sum_exp)
REGULARISERS = (l1, euclidean_norm, huber, ridge, box, inequalities, equations, ball)
PROGRAM_LOSSES = (quadratic, quadratic, linear)
PROGRAM_REGULARISERS = (*REGULARISERS, box, quadratic, linear, affine_set, affine_set, affine_set)


class DrawnSum(NamedTuple):
    problem: Problem
    model: cp.Problem
    u: cp.Variable
    scales: np.ndarray
    terms: list
    """Each term, with the matrix by which it multiplies x."""

    def evaluate(self, points):
        """Move each point on to the equations, and return the evaluations of those that are then exactly feasible."""
        evaluations = []
        for point in points:
            x = self._on_equations(exact.balls(point))
            value = sum(term.exact_value(exact.times(L, x)) for term, L in self.terms)
            if value.is_finite() and all(entry.is_finite() for entry in x):
                evaluations.append(local.Evaluation(x, value))
        return evaluations

    def _on_equations(self, x):
        systems = [(*term.equations, L) for term, L in self.terms if term.equations]
        if not systems:
            return x
        rows = np.vstack([exact.times(A, exact.balls(L)) for A, _, L in systems])
        residual = exact.balls(np.concatenate([b for _, b, _ in systems])) - rows @ x
        multipliers = arb_mat((rows @ rows.T).tolist()).solve(arb_mat(residual[:, None].tolist()), nonstop=True)
        return x + rows.T @ np.array(multipliers.entries(), dtype=object)

    def points_near(self, x, rng):
        """Return x and perturbations of it, each projected on any constraint that has no operator."""
        points = [x, *(x + size * rng.standard_normal(x.shape) / self.scales for size in 2 * PERTURBATIONS)]
        g = self.problem.form().proximal_term
        return [nearest_inside(g, point) for point in points] if constraint_of(g) else points


def draw_sum(dice, losses=LOSSES, regularisers=REGULARISERS):
    size = int(dice.rng.integers(2, 8))
    scales = dice.power(-4, 4, size) if dice.has("unscaled", 0.3) else np.ones(size)
    u = cp.Variable(size)
    kinds = [dice.pick(losses), *(dice.pick(regularisers) for _ in range(dice.rng.integers(1, 4)))]
    functions, terms, objective, constraints = [], [], 0, []
    for kind in kinds:
        has_operator = kind is log_sum_exp or np.ptp(scales) > 0 or dice.has("with an operator", 0.5)
        n_rows = int(dice.rng.integers(1, size if kind is equations else size + 3)) if has_operator else size
        if kind is equations and not has_operator:
            kind = box  # x = values would leave nothing to solve
        L = dice.rng.standard_normal((n_rows, size)) if has_operator else np.eye(size)
        term = kind(dice, n_rows)
        functions.append(Precomposed(term.function, L * scales) if has_operator else term.function)
        terms.append((term, L * scales))
        value, conditions = term.model(L @ u)
        objective, constraints = objective + value, constraints + conditions
    loss, *others = functions
    problem = Problem(loss, Sum(*others) if len(others) > 1 else others[0], np.zeros(size))
    return DrawnSum(with_feasible_start(problem), cp.Problem(cp.Minimize(objective), constraints), u, scales, terms)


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
    yield from faults_of_status(reference, result)
    if verdict in (cp.UNBOUNDED, cp.INFEASIBLE) and result.status == "converged":
        yield f"converged on a problem that is {verdict}"
    if verdict == cp.UNBOUNDED and reference.certified:
        yield f"the lower bound {reference.lower_bound!r} was proved for an unbounded problem"
    if verdict != cp.OPTIMAL:
        return
    margin = CVXPY_ERROR * max(abs(optimum), 1)
    if reference.global_bound > optimum + margin:
        yield f"the lower bound {reference.global_bound!r} is above CVXPY's optimum {optimum!r}"
    last = finite_objective(problem, result.recorder.x)
    if result.status == "converged" and abs(last - optimum) > 2 * TOL * reference.scale + margin:
        yield f"converged at F = {last!r}, and CVXPY's optimum is {optimum!r}"


def faults_of_bounds(drawn, reference, claims, evaluations, verdict):
    """Compare the bounds with exact values of F, and a local bound with CVXPY's optimum if that is in its box."""
    ceiling = local.least_value(evaluations)
    if reference.global_bound > math.nextafter(ceiling, math.inf):
        yield f"the lower bound {reference.global_bound!r} is above F = {ceiling!r} at a feasible point"
    for claim in claims:
        yield from claim.faults(evaluations)
        if verdict == cp.OPTIMAL and claim.contains(drawn.u.value / drawn.scales):
            optimum = drawn.model.value
            if claim.bound > optimum + CVXPY_ERROR * max(abs(optimum), 1):
                yield f"the local bound {claim.bound!r} is above CVXPY's optimum {optimum!r}, which is in its box"


def judge_program(seed, seconds=2.0):
    """Judge a sum that has a quadratic or linear loss, and may have an affine set."""
    return judge_sum(seed, seconds, PROGRAM_LOSSES, PROGRAM_REGULARISERS)


def judge_sum(seed, seconds=2.0, losses=LOSSES, regularisers=REGULARISERS):
    dice = Dice(seed)
    with np.errstate(all="ignore"):
        try:
            drawn = draw_sum(dice, losses, regularisers)
        except InputError as refusal:  # two boxes that do not meet are the only good reason
            faults = () if "no point in common" in str(refusal) else (f"a valid sum was refused: {refusal}",)
            return Finding(seed, "refused", faults=faults, words=", ".join(dice.traits))
        problem, verdict = drawn.problem, verdict_of_cvxpy(drawn.model)
        fitting = [
            each for each in SOLVERS if not each.startswith(LEFT_OUT) and not unmet_need(solver_of(each), problem)
        ]
        solver = "auto" if dice.rng.random() < 0.6 else fitting[dice.rng.integers(len(fitting))]
        words = f"{solver} on {', '.join(dice.traits)} ({verdict})"
        finding = Finding(
            seed, "refused", has_second_opinion=verdict is not None, is_solvable=verdict == cp.OPTIMAL, words=words
        )
        if not math.isfinite(finite_objective(problem, problem.x0)):
            return finding._replace(words=f"F is infinite at the start of {words}")
        try:
            reference = reference_of(problem, seconds=seconds)
        except InputError as refusal:
            return finding._replace(faults=tuple(faults_of_refusal(str(refusal), verdict)))
        except Exception as error:
            return finding._replace(status="failed", faults=(f"the reference raised {error!r}",))
        result = solve(solver_of(solver), problem, reference, tol=TOL, max_iter=300, max_seconds=seconds)
        faults = list(faults_of_run(problem, reference, result, verdict, drawn.model.value))
        points = [*drawn.points_near(reference.x, dice.rng), result.recorder.x]
        if verdict == cp.OPTIMAL:
            points.append(drawn.u.value / drawn.scales)
        claims, evaluations = local.claims_of(reference), drawn.evaluate(points)
        faults += faults_of_bounds(drawn, reference, claims, evaluations, verdict)
    return finding._replace(
        status=result.status,
        kind=reference.kind,
        gap=reference.width,
        has_local_bound=bool(claims and evaluations),
        faults=tuple(faults),
    )
