"""solver=FILE.py, as for marking a class's solvers."""

from pathlib import Path

import matplotlib
import pytest

from optrun import runner
from optrun.problems import InputError
from optrun.runner.measuring import hang_limits
from optrun.runner.workers.heartbeat import Step
from support import SMALL, command, run, sweep, write

ISTA = """
def solve(problem, record):
    f, g, x = problem.loss, problem.regulariser, problem.x0
    t = STEP / f.lipschitz()
    while True:
        x = g.prox(x - t * f.gradient(x), t)
        record(x)
"""
SOUND = ISTA.replace("STEP", "1")
BROKEN = {
    "syntax": ("def solve(:", "SyntaxError"),
    "imports": ("import nothing_of_that_name", "ModuleNotFoundError"),
    "exits": ("import sys\nsys.exit(3)", "SystemExit"),
    "loops": ("while True:\n    pass", "still being imported"),
    "empty": ("", "has no function solve"),
    "two": (SOUND.replace("solve", "a") + SOUND.replace("solve", "b"), "several solvers (a, b)"),
    "arguments": ("def solve(A, b, rho):\n    pass", "has solve(A, b, rho)"),
    "counter": ("def solve(problem, record):\n    record(1, problem.x0)", "record takes x alone"),
    "writes": ("def solve(problem, record):\n    problem.loss.b[:] = 0", "a write to a read-only array"),
}


def test_one_broken_file_costs_no_other(monkeypatch):
    monkeypatch.setitem(hang_limits._MIN_SECONDS, Step.IMPORTING, 0.1)
    for name, (source, _) in BROKEN.items():
        write(f"class/{name}.py", source)
    write("class/zoë's work.py", SOUND)
    keys = (*SMALL, "problem.rho_ratio=0.5", "stop.max_seconds=1", "hydra.sweep.dir=marks")
    results = {each.info["solver"]: each for each in sweep("solver=ista,class/*.py", *keys)}
    for name, (_, cause) in BROKEN.items():
        assert results[name].status == "failed" and cause in results[name].info["message"], name
    assert results["zoë's work"].trace.objective.tolist() == pytest.approx(results["ista"].trace.objective.tolist())
    assert len(runner.load("marks").table()) == len(BROKEN) + 2


def test_files_and_helpers_of_one_name_stay_apart():
    for folder, step in (("a", 1), ("b", 0.5)):
        write(f"class/{folder}/helper.py", f"STEP = {step}")
        write(f"class/{folder}/solver.py", "from helper import STEP\n" + ISTA)
    long, short = sweep("solver=class/*/solver.py", *SMALL, "stop.max_iter=5")
    assert (long.info["solver"], short.info["solver"]) == ("a/solver", "b/solver")
    assert long.info["final"]["objective"] < short.info["final"]["objective"]


def test_a_stored_run_of_a_file_is_run_again_only_with_permission(capsys):
    write("mine.py", SOUND)
    run("solver=mine.py", *SMALL, "stop.max_iter=5", "hydra.run.dir=stored")
    assert "--allow-code" in command(capsys, "rerun", "stored")[1]
    assert "identical" in command(capsys, "rerun", "stored", "--allow-code")[1]


def test_compare_takes_a_file_too():
    write("mine.py", SOUND)
    assert runner.compare("lasso n=20 p=5", "mine.py", "plot.enabled=false", quiet=True).runs[0].status == "converged"


@pytest.mark.parametrize(("words", "cause"), [("solver=x/*.py", "matches no file"), ("solver.shrink=0.1", "no keys")])
def test_a_pattern_without_files_and_a_key_for_a_file_are_refused(words, cause):
    write("mine.py", SOUND)
    with pytest.raises(InputError, match=cause):
        run("solver=mine.py", words)


@pytest.mark.parametrize(("step", "status"), [("record(problem.x0)", "max_iter"), ("abs(1)", "max_seconds")])
def test_a_loop_that_swallows_every_exception_is_still_ended(step, status):
    write("mine.py", f"def solve(problem, record):\n  while True:\n    try: {step}\n    except: continue")
    assert run("solver=mine.py", *SMALL, "stop.max_iter=5", "stop.max_seconds=0.1").status == status


def test_a_file_leaves_the_style_of_figures_and_the_working_folder_as_they_were():
    write("fista.py", "import os, matplotlib.style\nmatplotlib.style.use('dark_background')\nos.chdir('..')\n" + SOUND)
    before = dict(matplotlib.rcParams), Path.cwd()
    assert run("solver=fista.py", *SMALL, "stop.max_iter=5").info["solver"] == "fista.py"
    assert (dict(matplotlib.rcParams), Path.cwd()) == before
