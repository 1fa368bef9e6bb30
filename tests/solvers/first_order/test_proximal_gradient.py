import itertools

import numpy as np
import pytest

from optrun.problems import lasso, logistic
from optrun.solvers import Auto, CoordinateDescent, NewtonType, ProximalGradient, SpectralGradient
from support import solve


@pytest.mark.parametrize("momentum", ["none", "nesterov", "simple"])
def test_iterates_match_the_textbook_loop(momentum):
    problem = lasso(n=20, p=40)
    A, b, t = problem.loss.A, problem.loss.b, 0.005
    x = y = np.zeros(40)
    s = 1.0
    for k, iterate in enumerate(itertools.islice(ProximalGradient(momentum, step_size=t).iterate(problem), 50)):
        v = y - t * A.T @ (A @ y - b)
        new, next_s = np.sign(v) * np.maximum(np.abs(v) - t, 0), (1 + np.sqrt(1 + 4 * s**2)) / 2
        beta = {"none": 0, "nesterov": (s - 1) / next_s, "simple": k / (k + 3)}[momentum]
        x, y, s = new, new + beta * (new - x), next_s
        assert iterate.x == pytest.approx(x, abs=1e-12)


SOLVERS = [
    ProximalGradient("nesterov", step="backtracking"),
    ProximalGradient("simple", "function"),
    ProximalGradient("nesterov", "gradient"),
    SpectralGradient(),
    CoordinateDescent(),
    NewtonType(),
    Auto(),
]


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize("density", [1.0, 0.2])
@pytest.mark.parametrize("make", [lasso, logistic])
def test_dense_and_sparse_problems_are_solved(make, density, solver):
    assert solve(solver, make(n=60, p=40, density=density, rho_ratio=0.1)).status == "converged"


def test_restarting_beats_plain_momentum_where_that_ripples():
    problem = lasso(n=100, p=60, rho_ratio=0.01)
    plain, restarted = (
        len(solve(ProximalGradient("nesterov", rule), problem, tol=1e-11).trace) for rule in ("none", "gradient")
    )
    assert restarted < 0.7 * plain


@pytest.mark.parametrize("make", [lasso, logistic])
def test_backtracking_does_not_collapse_at_the_optimum(make):
    problem = make(n=40, p=20, rho_ratio=0.01)
    trace = solve(ProximalGradient("nesterov", step="backtracking"), problem, tol=0, max_iter=3000).trace
    assert trace.step_size.min() >= 0.5 / problem.loss.lipschitz()


def test_backtracking_ista_evaluates_f_once_for_each_trial():
    last = solve(ProximalGradient(step="backtracking"), lasso(n=20, p=30), max_iter=100).trace.iloc[-1]
    assert last.n_func <= last.n_prox + 2  # the start, and the probe for the first step
