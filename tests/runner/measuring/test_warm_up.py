"""The costs of a first call are paid before the clock starts. The clock here moves only when a test moves it."""

import numpy as np
import pytest

from optrun import runner
from optrun.problems import L1
from optrun.runner.measuring import stopwatch, warm_up
from support import SMALL, run

KEYS = ("stop.max_iter=3", "plot.enabled=false")


@pytest.fixture(autouse=True)
def new_process(monkeypatch):
    monkeypatch.setattr(warm_up, "_warmed_up", set())


def proximal_gradient(problem, record):
    x = problem.x0
    while True:
        x = problem.regulariser.prox(x - 0.01 * problem.loss.gradient(x), 0.01)
        record(x)


@pytest.mark.parametrize("solver", ["fista", proximal_gradient])
def test_the_first_of_two_equal_jobs_is_not_slower(monkeypatch, solver):
    run(*SMALL, "solver=cd", "stop.max_iter=1")  # This caches the reference, whose solve would also warm the code up.
    now, calls, prox = [0.0], [], L1.prox

    def prox_with_a_slow_first_call(self, v, t):
        now[0] += 2**-10 if calls else 1
        calls.append(t)
        return prox(self, v, t)

    monkeypatch.setattr(stopwatch, "perf_counter", lambda: now[0])
    monkeypatch.setattr(L1, "prox", prox_with_a_slow_first_call)
    result = runner.compare("lasso n=30 p=50", {"first": solver, "second": solver}, *KEYS, quiet=True)
    assert result.summary.time.tolist() == [3 * 2**-10] * 2
    assert result.summary.n_prox.tolist() == [3, 3]


def test_a_users_solver_runs_once_and_its_random_draws_are_unaffected(monkeypatch):
    draws, prox = [], L1.prox
    monkeypatch.setattr(L1, "prox", lambda self, v, t: prox(self, v + 0 * np.random.rand(), t))  # noqa: NPY002

    def solve(problem, record):
        draws.append(np.random.rand())  # noqa: NPY002
        proximal_gradient(problem, record)

    run(*SMALL, "solver=cd", "stop.max_iter=1")
    runner.compare("lasso n=30 p=50", {"first": solve, "second": solve}, *KEYS, quiet=True)
    assert len(draws) == 2 and draws[0] == draws[1]
