"""`optrun rerun` says whether a stored run is reproduced, and what has changed."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support import SMALL, command, own_solver, run

EASY = (*SMALL, "problem.rho_ratio=0.1", "hydra.run.dir=r")


def edit_trace(column, row, change):
    trace = pd.read_parquet("r/trace.parquet")
    trace.loc[row:, column] = change(trace.loc[row:, column])
    trace.to_parquet("r/trace.parquet")


def edit_info(change):
    info = json.loads(Path("r/run.json").read_text())
    change(info)
    Path("r/run.json").write_text(json.dumps(info))


def test_identical(capsys):
    run(*EASY)
    before = {path: path.read_bytes() for path in Path("r").iterdir()}
    status, printed = command(capsys, "rerun", "r")
    assert status == 0 and "r: identical" in printed
    assert before == {path: path.read_bytes() for path in Path("r").iterdir()}


def test_equal_to_rounding_says_what_changed_in_the_environment(capsys):
    run(*EASY)
    edit_trace("objective", 4, lambda values: values * (1 + 1e-14))
    edit_info(lambda info: info["environment"]["versions"].update(numpy="1.0"))
    status, printed = command(capsys, "rerun", "r")
    assert status == 0 and "equal to rounding: from iteration 4" in printed and "versions.numpy: was 1.0" in printed


@pytest.mark.parametrize(
    ("column", "change"), [("objective", lambda values: values * (1 + 1e-7)), ("n_prox", lambda values: values + 1)]
)
def test_different_names_the_first_iteration(capsys, column, change):
    run(*EASY)
    edit_trace(column, 7, change)
    status, printed = command(capsys, "rerun", "r")
    assert status == 1 and f"different: from iteration 7, {column} was" in printed


def test_changed_data_differ_even_if_the_trace_does_not(capsys, monkeypatch):
    np.savez("d.npz", A=[[1.0, 0], [0, 0]], b=[3.0, 1])
    run("problem.data=d.npz", "hydra.run.dir=r")
    np.savez("d.npz", A=[[1.0, 0], [0, 0]], b=[3.0, -1])
    monkeypatch.chdir("r")
    status, printed = command(capsys, "rerun", ".", "--out", "../again")
    assert status == 1 and "the data have changed" in printed


def test_a_run_that_the_clock_cut_is_compared_as_far_as_it_went(capsys):
    run(*EASY, "stop.tol=0", "stop.max_iter=1e9", "stop.max_seconds=0.05")
    status, printed = command(capsys, "rerun", "r")
    assert status == 0 and "identical: over the" in printed


def test_own_code_needs_permission_and_an_edit_is_reported(capsys):
    own_solver("mine", "yield from ProximalGradient().iterate(problem)")
    run(*EASY, "solver=mine")
    status, printed = command(capsys, "rerun", "r")
    assert status == 2 and "mine_module.Mine" in printed and "--allow-code" in printed
    Path("mine_module.py").write_text(Path("mine_module.py").read_text() + "\n# edited")
    status, printed = command(capsys, "rerun", "r", "--allow-code")
    assert status == 0 and "the source of mine_module.Mine: was" in printed


@pytest.mark.parametrize(
    "node",
    [
        {"_target_": "planted.Solver"},
        {"_target_": "optrun.problems.data.named.Path"},
        {"_target_": "optrun.solvers.Auto", "nested": [{"_target_": "planted.Solver"}]},
    ],
)
def test_no_target_but_our_public_ones_is_imported_unasked(capsys, node):
    run(*EASY)
    Path("planted.py").write_text("open('executed', 'w').close()")
    edit_info(lambda info: info["config"].update(solver={"name": "fista", **node}))
    status, printed = command(capsys, "rerun", "r")
    assert status == 2 and "--allow-code" in printed and not Path("executed").exists()
