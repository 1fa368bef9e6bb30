"""An edit to any file that the user's code imports is run, and makes a new job for `extend=true`."""

import importlib
import sys
from pathlib import Path

import pytest

from optrun import runner
from optrun.runner.results.grouping import group_runs
from support import SMALL, own_solver, run, sweep, write

EASY = (*SMALL, "problem.rho_ratio=0.1")
EXTEND = ("stop.max_iter=1", "hydra.sweep.dir=s", "extend=true")
SOLVER = """
{top}
def solve(problem, record):
    {inside}
    record(problem.x0 + helper.step())
"""
IMPORTS = {
    "at the top": {"top": "import helper", "inside": ""},
    "inside the solver": {"top": "", "inside": "import helper"},
    "by a call": {"top": "import importlib", "inside": "helper = importlib.import_module('helper')"},
    "from a package": {"top": "from tools import inner as helper", "inside": ""},
}


def write_helpers(folder, step):
    """Only the file that the helpers import in turn depends on the step, and its size does not."""
    write(f"{folder}/helper.py", "from constants import step")
    write(f"{folder}/tools/inner.py", "from constants import step")
    write(f"{folder}/constants.py", f"def step(): return {step}")


def step_of(result):
    return result.solution["x"][0]


@pytest.mark.parametrize("imports", IMPORTS.values(), ids=IMPORTS)
@pytest.mark.parametrize(("folder", "solver"), [("class", "class/mine.py"), (".", "mine.py"), (".", "mine")])
def test_extend_runs_a_solver_again_only_after_an_edit(folder, solver, imports):
    write(f"{folder}/mine.py", SOLVER.format(**imports))
    write("conf/solver/mine.yaml", "_target_: mine.solve")
    for step, expected in ((1, [1]), (1, [1]), (2, [1, 2]), (2, [1, 2])):
        write_helpers(folder, step)
        assert [step_of(result) for result in sweep(f"solver={solver}", *EASY, *EXTEND)] == expected


def test_a_solver_file_that_extends_the_import_path_is_run_again_after_an_edit():
    write("mine.py", SOLVER.format(top="import sys\nsys.path.insert(0, 'lib')\nimport helper", inside=""))
    for step in (1, 2.5):
        write_helpers("lib", step)
        assert step_of(sweep("solver=mine.py", *EASY, *EXTEND)[-1]) == step


def test_extend_solves_a_problem_again_after_an_edit_to_a_module_that_its_loss_imports():
    write(
        "own.py",
        """
        import numpy as np
        from optrun.problems import L1, Problem

        class Loss:
            def value(self, x):
                return np.sum(self.gradient(x) ** 2) / 2
            def gradient(self, x):
                import helper
                return x - helper.step()

        def make():
            return Problem(Loss(), L1(0.5), np.zeros(1))
        """,
    )
    write("conf/problem/own.yaml", "_target_: own.make")
    for step in (1, 1, 2):
        write_helpers(".", step)
        results = sweep("problem=own", *EXTEND)
    assert [result.info["reference"]["value"] for result in results] == pytest.approx([0.375, 0.875])
    assert results[0].info["data"]["fingerprint"] != results[1].info["data"]["fingerprint"]


def test_a_function_object_is_a_new_job_once_its_helper_is_reloaded():
    write("mine.py", SOLVER.format(top="import constants as helper", inside=""))
    write_helpers(".", 1)
    sys.path.append(str(Path.cwd()))
    solve = importlib.import_module("mine").solve

    def steps():
        runs = runner.compare("lasso n=9 p=9", solve, *EXTEND, "plot.enabled=false", quiet=True).runs
        return [step_of(result) for result in runs]

    assert steps() == [1]
    write_helpers(".", 2.5)
    assert steps() == [1]
    importlib.reload(sys.modules["constants"])
    assert steps() == [1, 2.5]


@pytest.mark.parametrize("edited", ["mine_module.py", "helper.py"])
def test_two_versions_of_a_solver_stay_apart_and_the_edit_is_run(edited):
    write("helper.py", "FACTOR = 1.0\n")
    own_solver("mine", "yield from ProximalGradient(step_factor=FACTOR * 1.0).iterate(problem)", "from helper import *")
    old = [run("solver=mine", *EASY, f"seed={seed}", "stop.max_iter=5") for seed in (0, 1)]
    Path(edited).write_text(Path(edited).read_text().replace("1.0", "0.5"))
    new = run("solver=mine", *EASY, "stop.max_iter=5")
    assert new.trace.step_size[1] == old[0].trace.step_size[1] / 2
    (group,) = group_runs([*old, new])
    assert [len(each.runs) for each in group.series] == [2, 1]
    assert [each.label for each in group.series] == ["mine (version 1)", "mine (version 2)"]
