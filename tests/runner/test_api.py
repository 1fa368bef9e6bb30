"""From objects to tables and figures."""

import json
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize

from optrun import problems, runner
from optrun.solvers import Iterate, ProximalGradient
from support import ROOT, SMALL, command, run, write

EASY = (*SMALL, "problem.rho_ratio=0.1")


def compare(problem, solvers, *overrides, **keys):
    return runner.compare(problem, solvers, "plot.enabled=false", *overrides, quiet=True, **keys)


def lasso():
    return problems.lasso(n=30, p=50, rho_ratio=0.1)


@dataclass
class Steps:
    factor: float = 1.0

    def iterate(self, problem):
        x, t = problem.x0, self.factor / problem.loss.lipschitz()
        while True:
            x = problem.regulariser.prox(x - t * problem.loss.gradient(x), t)
            yield Iterate(x, step_size=t, extras={"largest": abs(x).max()})


def plain_loop(problem, record):
    x, t = problem.x0, 1 / problem.loss.lipschitz()
    while True:
        x = problem.regulariser.prox(x - t * problem.loss.gradient(x), t)
        record(x, step_size=t, largest=abs(x).max())


def test_objects_functions_and_names_give_what_the_command_line_gives():
    result = compare(
        lasso(), {"Class": Steps(), "Function": plain_loop, "Packaged": ProximalGradient(), "Name": "ista"}
    )
    expected = run(*EASY, "solver=ista")
    assert list(result.summary.label) == ["Class", "Function", "Packaged", "Name"]
    for each in result.runs:
        assert each.info["reference"]["certified"] and each.status == "converged"
        for column in ("objective", "n_grad", "n_prox"):
            np.testing.assert_allclose(each.trace[column], expected.trace[column], rtol=1e-13)
    assert {"report.html", "table.tex", "table.csv"} <= {path.name for path in result.folder.iterdir()}
    loaded = runner.load(result.folder)
    pd.testing.assert_frame_equal(loaded.traces, result.traces)
    largest = loaded.traces.groupby("label").largest.last()
    assert largest["Class"] == largest["Function"] == abs(result.runs[0].solution["x"]).max()
    assert np.isnan(largest["Name"])


def test_a_folder_says_what_it_cannot_repeat(capsys):
    class Local(Steps):
        pass

    A, b = np.random.default_rng(0).normal(size=(20, 5)), np.ones(20)
    result = runner.compare(problems.lasso(data=(A, b), rho_ratio=0.1), Local(), "plot.enabled=false")
    assert "does not hold the problem and the solver" in capsys.readouterr().out
    status, printed = command(capsys, "rerun", result.folder)
    assert status == 2 and "Python" in printed
    assert command(capsys, "rerun", compare(lasso(), [ProximalGradient(), "fista"]).folder)[0] == 0


def test_a_function_is_stopped_on_time_and_cleaned_up_though_it_catches_errors():
    log = []

    def stubborn(problem, record):
        try:
            while True:
                try:
                    time.sleep(0.01)
                    record(problem.x0 + len(log))
                    log.append("step")
                except Exception:
                    log.append("caught")
        finally:
            log.append("cleaned")

    assert compare(lasso(), stubborn, "stop.max_seconds=0.05").runs[0].status == "max_seconds"
    assert log[-1] == "cleaned" and set(log[:-1]) <= {"step"}


def test_scipy_is_counted_as_it_counts_itself():
    problem = problems.linear_model(n=40, p=6, loss="logistic", regulariser="squared_l2", rho=0.1)
    result = compare(problem, "scipy method=BFGS", "stop.max_iter=5", "stop.tol=0").runs[0]
    own = scipy.optimize.minimize(
        problem.loss.value, problem.x0, jac=problem.loss.gradient, method="BFGS", options={"maxiter": 5}
    )
    last = result.trace.iloc[-1]
    assert (last.n_func, last.n_grad) == (own.nfev, own.njev) and last.objective == pytest.approx(own.fun, rel=1e-14)


def test_metrics_match_their_definitions_and_are_free():
    def slow(x, problem):
        problem.loss.gradient(x)
        return float(x.sum())

    problem, names = lasso(), ["gradient_map", "gap", "support_recovery", "psnr"]
    result = compare(problem, "fista", "stop.max_iter=8", metrics=[*names, slow]).runs[0]
    x, last, truth = result.solution["x"], result.trace.iloc[-1], problem.pictures["true"]
    A, b = problem.loss.A, problem.loss.b
    L = np.linalg.norm(A, 2) ** 2
    v = x - A.T @ (A @ x - b) / L
    moved = problem.regulariser.prox(v, 1 / L)
    assert last.gradient_map == pytest.approx(L * np.linalg.norm(x - moved), rel=1e-3)
    assert (result.trace.gap >= result.trace.suboptimality).all() and last.slow == x.sum()
    hits = np.sum((x != 0) & (truth != 0))
    assert last.support_recovery == pytest.approx(2 / (np.sum(x != 0) / hits + np.sum(truth != 0) / hits))
    assert last.psnr == pytest.approx(20 * np.log10(abs(truth).max()) - 10 * np.log10(np.mean((x - truth) ** 2)))
    assert last.n_grad == last.n_prox == 8


def test_asking_to_plot_a_metric_records_it_or_says_why_not(capsys):
    result = run("problem=logistic", "problem.n=80", "problem.p=5", "problem.test_fraction=0.25", "plot.y=test_error")
    assert result.trace.test_error.iloc[0] == 0.5 > result.trace.test_error.iloc[-1]
    status, printed = command(capsys, *EASY, "plot.y=test_error")
    assert status == 2 and "test_fraction" in printed
    status, printed = command(capsys, *EASY, "plot.y=step_sise")
    assert status == 2 and "step_size" in printed


def test_a_metric_and_a_function_can_be_named_in_a_config(capsys):
    write(
        "own.py",
        "def size(x, problem):\n    return abs(x).sum()\ndef halt(problem, record):\n    record(problem.x0 + 1)\n",
    )
    write("conf/solver/halt.yaml", "_target_: own.halt\n")
    result = run(*EASY, "solver=halt", "metrics=[own.size]")
    assert result.trace["size"].tolist() == [0, 50]
    assert command(capsys, "rerun", result.folder, "--allow-code")[0] == 0


def test_extend_runs_only_what_is_missing(capsys):
    words = ("-m", *EASY, "plot.enabled=false", "hydra.sweep.dir=s")
    command(capsys, *words, "solver=ista,fista")
    before = Path("s/1/run.json").read_bytes()
    status, printed = command(capsys, *words, "solver=fista,sparsa")
    assert status == 2 and "extend=true" in printed
    assert command(capsys, *words, "solver=fista,sparsa", "extend=true")[0] == 0
    assert list(runner.load("s").summary.solver) == ["ista", "fista", "sparsa"]
    assert Path("s/1/run.json").read_bytes() == before and "sparsa" in Path("s/table.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.eye(2), "fista"), "Problem or its name"),
        (("lasso", Steps), "is a class"),
        (("lasso", []), "at least one solver"),
        (("lasso", "fsta"), "fista"),
        (("lasso", Steps(), "solver.factr=2"), "no field"),
        ((lasso(), "fista", "problem.n=3"), "made already"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, words):
    with pytest.raises(runner.InputError, match=words):
        compare(*arguments)
    assert not Path("outputs").exists()


RUN_NOTEBOOK = """
import sys, nbclient, nbformat
notebook = nbclient.NotebookClient(nbformat.read(sys.argv[1], 4), timeout=600).execute()
nbformat.write(notebook, "done.ipynb")
"""


@pytest.mark.slow
def test_the_notebook_makes_its_figure_and_table_in_jupyter():
    subprocess.run([sys.executable, "-c", RUN_NOTEBOOK, ROOT / "examples/adaptive_step.ipynb"], check=True, timeout=900)
    cells = [cell for cell in json.loads(Path("done.ipynb").read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert sum(len(cell["source"]) for cell in cells) <= 40
    shown = json.dumps([cell["outputs"] for cell in cells])
    assert "[39/39]" in shown and "image/png" in shown and "text/html" in shown and "edge" not in shown
    table = Path("table.tex").read_text()
    assert (
        table.count(r"$t_{k} \approx 1/2L_{k}$") == 3 and "Test error" in table and "--" not in table.partition("\n")[2]
    )
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_title_names_the_problem_in_figures_and_tables():
    problem = replace(problems.lasso(n=30, p=8), title="Mine, $p = 8$")
    result = runner.compare(problem, "fista", "plot.enabled=false", quiet=True)
    assert result.plot().get_suptitle().startswith("Mine, $p = 8$") and list(result.summary.problem) == [problem.title]
