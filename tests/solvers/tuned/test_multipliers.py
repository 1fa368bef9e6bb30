"""The proximal method of multipliers, on problems whose solution is known or comes from CVXPY."""

import contextlib
import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.special

from optrun.problems import L1, Box, GroupL1, L2Ball, LogSumExp, Precomposed, Problem, Sum, Zero
from optrun.problems.problem import finite_objective
from optrun.solvers import Auto
from optrun.solvers.core import NoProgress
from optrun.solvers.tuned.auto import SingleMethod

METHOD = SingleMethod("proximal method of multipliers")


def last_iterate(solver, problem, limit):
    iterates = []
    with contextlib.suppress(NoProgress):
        iterates.extend(itertools.islice(solver.iterate(problem), limit))
    return iterates[-1]


@pytest.mark.parametrize("seed", range(4))
def test_a_badly_scaled_sum_gets_an_accurate_primal_dual_pair(seed):
    rng = np.random.default_rng(seed)
    A, B, C, D, E = (rng.standard_normal((rows, 6)) for rows in (5, 3, 7, 4, 2))
    scales = 10.0 ** rng.uniform(-4, 4, 6)
    functions = [GroupL1(0.1, np.array([0, 0, 1])), L2Ball(2.0), Box(upper=0.2), L1(0.05)]
    terms = [Precomposed(h, L * scales) for h, L in zip(functions, (B, C, D, E), strict=True)]
    problem = Problem(Precomposed(LogSumExp(1.0), A * scales), Sum(*terms), np.zeros(6))
    u = cp.Variable(6)
    penalty = 0.1 * (cp.norm2(B[:2] @ u) + cp.abs(B[2] @ u)) + 0.05 * cp.norm1(E @ u)
    model = cp.Problem(cp.Minimize(cp.log_sum_exp(A @ u) + penalty), [cp.norm2(C @ u) <= 2, D @ u <= 0.2])

    iterate = last_iterate(METHOD, problem, 100)

    assert finite_objective(problem, iterate.x) == pytest.approx(model.solve(solver=cp.CLARABEL), abs=1e-6)
    duals, solution = problem.form().unpacked(iterate.dual), scales * iterate.x
    assert np.abs(sum(y @ L for y, L in zip(duals, (A, B, C, D, E), strict=True))).max() < 1e-10
    assert duals[0] == pytest.approx(scipy.special.softmax(A @ solution), abs=1e-10)
    for h, L, y in zip(functions, (B, C, D, E), duals[1:], strict=True):
        assert h.prox(L @ solution + y, 1.0) == pytest.approx(L @ solution, abs=1e-10)


def test_a_loss_with_only_a_gradient_is_solved_by_finite_differences():
    class LogCosh:
        def value(self, z):
            return float(np.logaddexp(z, -z).sum())

        def gradient(self, z):
            return np.tanh(z)

    rng = np.random.default_rng(0)
    A, solution = rng.standard_normal((9, 4)) * [1e-3, 1, 1, 1e3], np.array([2e3, -1, 3, 1e-3])
    problem = Problem(Precomposed(LogCosh(), A, -A @ solution), Zero(), np.zeros(4))
    assert last_iterate(METHOD, problem, 100).x == pytest.approx(solution, rel=1e-10)


def test_auto_solves_a_sharp_soft_maximum_from_a_far_start():
    rng = np.random.default_rng(2)
    A, b = rng.uniform(-1, 1, (400, 200)), rng.uniform(-1, 1, 400)
    A -= scipy.special.softmax(-b / 0.05) @ A  # this makes the gradient zero at x = 0
    problem = Problem(Precomposed(LogSumExp(0.05), A, -b), Zero(), np.ones(200))
    optimum = problem.objective(np.zeros(200))
    assert any(problem.objective(each.x) < optimum + 1e-11 for each in itertools.islice(Auto().iterate(problem), 600))
