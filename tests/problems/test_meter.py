import json
from pathlib import Path

import pandas as pd
import pytest

from optrun import runner
from support import SMALL, command, own_solver, sweep

EASY = (*SMALL, "problem.rho_ratio=0.1")


def test_fractions_of_a_count_are_kept_and_add_up():
    body = """
        while True:
            for _ in range(35):
                problem.meter.charge(grad=1 / 70)
            yield Iterate(problem.x0)
    """
    own_solver("halves", body)
    halves, fista = sweep("solver=halves,fista", *EASY, "stop.max_iter=5", "hydra.sweep.dir=s")
    assert halves.trace.n_grad[::2].tolist() == [0, 1, 2] and halves.trace.n_grad[1] == pytest.approx(0.5)
    assert pd.read_parquet("s/traces.parquet").n_grad[:6].equals(halves.trace.n_grad)
    assert runner.load_summary("s").n_grad.tolist() == pytest.approx([2.5, 5]) and fista.trace.n_grad.dtype == int


@pytest.mark.parametrize("flags", [[], ["-m"]])
def test_a_solver_that_moves_for_free_is_named(capsys, flags):
    own_solver("free", "A, b = problem.loss.A, problem.loss.b\nwhile True: yield Iterate(1e-3 * A.T @ b)")
    quick = (*flags, *EASY, "stop.max_iter=3", "plot.enabled=false")
    assert "free took steps, but none of its work was counted" in command(capsys, "solver=free", *quick)[1]
    assert "stayed zero" not in command(capsys, "solver=cd", *quick)[1]


def test_a_run_cut_within_its_first_iteration_reports_what_it_spent(capsys):
    clock = "from optrun.runner.measuring import stopwatch\nnow = [0.0]\nstopwatch.perf_counter = lambda: now[0]"
    own_solver("slow", "while True:\n    now[0] += 1\n    problem.loss.gradient(problem.x0)\nyield", clock)
    _, printed = command(capsys, "solver=slow", *EASY, "stop.max_seconds=6.5", "hydra.run.dir=r", "plot.enabled=false")
    assert "within iteration 1" in printed and "7.00 s" in printed and "7 gradient" in printed
    assert json.loads(Path("r/run.json").read_text())["spent"]["n_grad"] == 7
