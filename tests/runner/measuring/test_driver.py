"""The clock and the counters. A fake clock that moves only when told makes these exact, on any machine."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from numba.core import event

from optrun.problems import L1, Problem, lasso
from optrun.problems.kernels.compiled import import_on_use
from optrun.runner.measuring import stopwatch
from optrun.runner.measuring.recorder import Recorder
from optrun.solvers import Iterate, NewtonType, ProximalGradient
from support import reference_of, solve, write
from users_code import Scripted


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(stopwatch, "perf_counter", lambda: now[0])
    return now


def ticking_problem(clock):
    """Each call of the loss takes one second."""

    class Loss:
        def value(self, x):
            clock[0] += 1
            return 0.5 * np.sum((x * [1, 3] - 2) ** 2)

        def gradient(self, x):
            clock[0] += 1
            return (x * [1, 3] - 2) * [1, 3]

        def lipschitz(self):
            clock[0] += 10
            return 9.0

    return Problem(Loss(), L1(0.1), np.zeros(2))


def test_a_slow_recorder_changes_neither_time_nor_a_count(clock, monkeypatch):
    problem = ticking_problem(clock)
    reference, record = reference_of(lasso(n=2, p=2)), Recorder.record
    reference = replace(reference, value=0.0, kind="none", global_bound=-np.inf)
    quick = solve(ProximalGradient(), problem, reference, max_iter=5).trace

    def slow(self, *arguments):
        clock[0] += 1000
        self.problem.loss.gradient(self.x)
        return record(self, *arguments)

    monkeypatch.setattr(Recorder, "record", slow)
    assert solve(ProximalGradient(), problem, reference, max_iter=5).trace.equals(quick)
    assert quick.time.tolist() == [0, 11, 12, 13, 14, 15]  # finding L is the solver's cost
    assert quick.n_func.eq(0).all() and quick.n_grad.tolist() == [0, 1, 2, 3, 4, 5]


def test_the_recorder_fills_no_cache_that_the_solver_reads():
    class CountedMatrix(np.ndarray):
        products = 0

        def __matmul__(self, other):
            CountedMatrix.products += 1
            return np.asarray(self) @ other

    plain = lasso(n=10, p=20)
    problem = replace(plain, loss=replace(plain.loss, A=plain.loss.A.view(CountedMatrix)))
    paid = []

    def script(own):
        while True:
            before = CountedMatrix.products
            x = np.full(20, float(len(paid)))
            own.loss.value(x)  # where the recorder has just been
            paid.append(CountedMatrix.products - before)
            yield Iterate(x + 1)

    solve(Scripted(script), problem, reference_of(plain), max_iter=4)
    assert paid == [1, 1, 1, 1]


def test_compiling_and_importing_are_not_timed(clock, monkeypatch):
    class SlowCompiler(event.Listener):
        def on_start(self, event):
            clock[0] += 500

        def on_end(self, event):
            pass

    write("slow_kernels/__init__.py", "")
    for name in ("one", "two"):
        write(f"slow_kernels/{name}.py", "import builtins\nbuiltins.tick()\n")
    monkeypatch.syspath_prepend(".")
    monkeypatch.setattr("builtins.tick", lambda: clock.__setitem__(0, clock[0] + 70), raising=False)
    halve = numba.njit(lambda x: x / 2)

    def script(problem):
        import_on_use("slow_kernels")("one")
        import slow_kernels.two  # noqa: F401

        clock[0] += 1
        yield Iterate(halve(problem.x0))

    problem = lasso(n=5, p=5, rho_ratio=0.1)
    reference = reference_of(problem)
    with event.install_listener("numba:compile", SlowCompiler()):
        trace = solve(Scripted(script), problem, reference, max_iter=1).trace
    assert clock[0] >= 641 and trace.time.tolist() == [0, 1]


def test_the_time_budget_holds_inside_an_iteration(clock):
    def script(problem):
        yield Iterate(problem.x0)
        for _ in range(1000):
            problem.loss.gradient(problem.x0)
        yield Iterate(problem.x0)

    problem = ticking_problem(clock)
    reference = replace(reference_of(lasso(n=2, p=2)), value=0.0, kind="none", global_bound=-np.inf)
    result = solve(Scripted(script), problem, reference, max_seconds=5)
    assert (result.status, len(result.trace)) == ("max_seconds", 2) and clock[0] < 20


def test_inner_solvers_are_charged_for_their_prox_calls():
    problem = lasso(n=20, p=30)
    by_fista = solve(NewtonType(subsolver="fista", inner_stop="fixed"), problem, max_iter=3).trace.iloc[-1]
    assert by_fista.n_inner == 30 and by_fista.n_prox >= 30 and by_fista.n_hess == 3
    by_sweeps = solve(NewtonType(inner_stop="fixed"), problem, max_iter=3).trace.iloc[-1]
    assert by_sweeps.n_inner == 30 and 6 < by_sweeps.n_prox <= 36


def test_a_solver_cannot_see_the_bound_or_refund_a_cost():
    def script(problem):
        assert problem.lower_bound is None and not problem.pictures
        problem.meter.charge(prox=-1)
        yield Iterate(problem.x0)

    result = solve(Scripted(script), lasso(n=5, p=5, rho_ratio=0.1))
    assert result.status == "failed" and "cannot be negative" in result.message
