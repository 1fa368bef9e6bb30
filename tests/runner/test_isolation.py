"""No solver can spoil another's run, or its own record."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from optrun import problems, runner
from optrun.problems.isolation import isolated
from optrun.runner.figures.grouping import group_runs
from optrun.runner.report.ranking import ranking
from support import ROOT, SMALL, command, own_solver, run, sweep, write

EASY = (*SMALL, "problem.rho_ratio=0.1")
FISTA = 'yield from ProximalGradient("nesterov").iterate(problem)'


def line_of(name, text):
    lines = Path(f"{name}_module.py").read_text().splitlines()
    return f"{name}_module.py, line {1 + next(number for number, line in enumerate(lines) if text in line)}"


@pytest.mark.parametrize(
    ("problem", "write_line"),
    [
        (EASY, "problem.loss.b[0] = 7"),
        (EASY, "A = problem.loss.hessian(problem.x0).matrix; A *= 2"),
        ((*EASY, "problem.density=0.3"), "A = problem.loss.A; A *= 2"),
        (("problem=logistic", *EASY), "problem.regulariser.weights[:] = 0"),
        (("problem=graphical_lasso", "problem.p=5"), "np.fill_diagonal(problem.loss.S, 9)"),
        (("problem=poisson_deblur", "problem.size=8"), "problem.loss.blur.psf[0] = 1"),
        (("problem=robust", *SMALL), "problem.loss.A[0] = 0"),
    ],
)
@pytest.mark.mostly_slow
def test_a_write_to_the_data_fails_at_the_users_line_and_costs_no_other_job(problem, write_line):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    own_solver("vandal", f"{write_line}\n{FISTA}")
    before, vandal, after = sweep("solver=sparsa,vandal,fista", *problem, "stop.max_iter=5")
    assert vandal.status == "failed" and line_of("vandal", write_line) in vandal.info["message"]
    assert ".copy()" in vandal.info["message"] and before.status != "failed"
    assert after.trace.objective.equals(run("solver=fista", *problem, "stop.max_iter=5").trace.objective)


def test_copies_of_a_problem_share_its_data_and_leave_the_users_arrays_writable():
    A, b = np.ones((3, 2)), np.ones(3)
    copy = isolated(problems.Problem(problems.LeastSquares(A, b), problems.L1(1.0), np.zeros(2)))
    assert np.shares_memory(copy.loss.A, A) and A.flags.writeable and not copy.loss.A.flags.writeable


def own_problem(loss):
    header = "import numpy as np\nfrom optrun.problems import *\nCENTRE = np.arange(3.0)\n"
    write("own.py", f"{header}{loss}\ndef make(): return Problem(Own(), L1(0.1), np.ones(3))\n")
    write("conf/problem/own.yaml", "_target_: own.make\n")


def test_a_users_term_may_write_to_its_own_scratch():
    own_problem("""
class Own:
    def __init__(self): self.scratch = np.zeros(3)
    def value(self, x): return 0.5 * np.sum(self.gradient(x) ** 2)
    def gradient(self, x): return np.subtract(x, CENTRE, out=self.scratch).copy()
    def lipschitz(self):
        self.scratch[:] = 2
        return self.scratch[0]
""")
    assert run("problem=own").status == "converged"


def test_a_write_that_no_flag_can_stop_is_found_afterwards_and_blamed_on_its_solver():
    own_problem("""
class Own:
    centre = CENTRE
    def value(self, x): return 0.5 * np.sum((x - CENTRE) ** 2)
    def gradient(self, x): return x - CENTRE
""")
    own_solver("vandal", f"problem.loss.centre[0] = 5\n{FISTA}")
    for result in sweep("solver=vandal,fista", "problem=own", "stop.max_iter=5"):
        assert result.status == "failed" and "solver=vandal changed the problem's data" in result.info["message"]


def test_runs_of_two_versions_of_optrun_stay_apart():
    old, new = (run(*EASY, "stop.max_iter=5") for _ in range(2))
    old.info["environment"] |= {"versions": {"optrun": "0.0.1"}, "optrun_code": None}
    old = runner.Run(old.folder, old.info)
    assert group_runs([old, new])[0].series[0].label == "fista (optrun 0.0.1)"


def test_a_failed_run_earns_no_milestone_and_ranks_last():
    own_solver("cheat", "import itertools\nyield from itertools.islice(Auto().iterate(problem), 20)\n1 / 0")
    runs = sweep("solver=cheat,ista", *EASY, "stop.tol=0", "stop.max_iter=30", "hydra.sweep.dir=s")
    assert runs[0].status == "failed" and runs[0].trace.relative_suboptimality.min() < 1e-9
    assert [rank.series.label for rank in ranking(group_runs(runs)[0])] == ["ista", "cheat"]
    assert runner.load_summary("s").filter(like="_to_").iloc[0].isna().all()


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
    assert "free moved its iterates while every count stayed zero" in command(capsys, "solver=free", *quick)[1]
    assert "stayed zero" not in command(capsys, "solver=cd", *quick)[1]


def test_a_run_cut_within_its_first_iteration_reports_what_it_spent(capsys, monkeypatch):
    monkeypatch.setattr("builtins.now", [0.0], raising=False)
    monkeypatch.setattr("optrun.runner.measuring.stopwatch.perf_counter", lambda: now[0])  # noqa: F821
    own_solver("slow", "while True:\n    now[0] += 1\n    problem.loss.gradient(problem.x0)\nyield")
    _, printed = command(capsys, "solver=slow", *EASY, "stop.max_seconds=6.5", "hydra.run.dir=r", "plot.enabled=false")
    assert "within iteration 1" in printed and "7.00 s" in printed and "7 gradient" in printed
    assert json.loads(Path("r/run.json").read_text())["spent"]["n_grad"] == 7
