"""The reference does not depend on the start, continues from the cache, and verifies a minimiser that is given."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from optrun import runner
from optrun.problems import Box, LeastSquares, Problem, Zero, lasso
from support import SMALL, command, own_solver, reference_of, run, sweep

QUIET = ("plot.enabled=false", "stop.max_iter=1")
NOT_A_MINIMISER = "x_star is not a minimiser"


def compared(problem, *overrides):
    return runner.compare(problem, "fista", "plot.enabled=false", *overrides, quiet=True).runs[0]


def test_another_start_reuses_the_reference_of_a_packaged_problem():
    first = run(*SMALL, "stop.max_iter=1").info["reference"]
    assert run(*SMALL, "problem.x0=3", "stop.max_iter=1").info["reference"] == first | {"cached": True}


def test_another_start_reuses_the_reference_of_a_problem_from_python():
    rng = np.random.default_rng(0)
    problem = Problem(LeastSquares(rng.standard_normal((8, 3)), rng.standard_normal(8)), Box(-1.0, 1.0), np.ones(3))
    first = compared(problem).info["reference"]
    assert compared(replace(problem, x0=-np.ones(3))).info["reference"] == first | {"cached": True}


def test_two_fresh_caches_give_the_same_reference_whatever_the_start():
    first = run(*SMALL, "stop.max_iter=1").info["reference"]
    shutil.rmtree("cache")
    assert run(*SMALL, "problem.x0=3", "stop.max_iter=1").info["reference"] == first


def test_a_finer_goal_continues_from_the_cache(capsys):
    keys = "problem=matrix_completion", "problem.size=12", "stop.max_iter=0"
    assert run(*keys, "reference.tol=1e-2").info["reference"]["width"] > 1e-9
    printed = command(capsys, *keys, "plot.enabled=false")[1]
    assert "continuing from the cache" in printed
    assert run(*keys).info["reference"]["width"] <= 1e-9


def test_a_finer_tolerance_later_in_a_sweep_continues_the_search(monkeypatch):
    for name in ("_SMALL_WORK", "_EXTRA_WORK_FRACTION"):  # so that the search stops as soon as the gap is sufficient
        monkeypatch.setattr(f"optrun.runner.references.search.{name}", 0.0)
    runs = sweep("problem=matrix_completion", "problem.size=12", "stop.max_iter=0", "stop.tol=1e-2,1e-9")
    coarse, fine = (each.info["reference"] for each in runs)
    assert fine["width"] <= 1e-10 and not fine["cached"]
    assert coarse["value"] == pytest.approx(fine["value"], rel=1e-12)


@pytest.mark.parametrize("form", ["list", "file", "folder"])
def test_a_true_minimiser_is_accepted_in_each_form(capsys, form):
    x = reference_of(lasso(n=30, p=50)).x
    np.save("x.npy", x)
    given = {"list": str(x.tolist()).replace(" ", ""), "file": "x.npy"}.get(form)
    given = given or run(*SMALL, "solver=fista_restart", "stop.tol=1e-12").folder
    status, printed = command(capsys, *SMALL, *QUIET, f"reference.x_star={given}")
    assert status == 0 and ", certified to" in printed and NOT_A_MINIMISER not in printed


@pytest.mark.parametrize("given", ["1", "rounded.npy"])
def test_a_wrong_minimiser_gets_a_warning_and_changes_no_value(capsys, given):
    reference = reference_of(lasso(n=30, p=50))
    np.save("rounded.npy", reference.x.round(2))
    status, printed = command(capsys, *SMALL, *QUIET, f"reference.x_star={given}", "hydra.run.dir=out")
    assert status == 0 and NOT_A_MINIMISER in printed
    assert runner.load_run("out").info["reference"]["value"] == pytest.approx(reference.value, rel=1e-11)


def test_a_minimiser_of_the_wrong_shape_is_refused(capsys):
    status, printed = command(capsys, *SMALL, *QUIET, "reference.x_star=[1,2]")
    assert status != 0 and "reference.x_star" in printed and "50" in printed


def test_a_point_outside_the_constraint_is_not_taken_for_the_minimiser(capsys):
    b = np.array([3.0, 0.5])
    problem = Problem(LeastSquares(np.eye(2), b), Box(-1.0, 1.0), np.zeros(2), x_star=b)
    result = compared(problem)
    assert result.info["reference"]["value"] == pytest.approx(2.0)
    assert NOT_A_MINIMISER in capsys.readouterr().err


def test_distances_are_measured_from_the_given_one_of_several_minimisers():
    problem = Problem(LeastSquares(np.ones((2, 2)), np.array([1.0, 3.0])), Zero(), np.zeros(2), x_star=[5.0, -3.0])
    assert compared(problem).trace.distance[0] == pytest.approx(np.hypot(5, 3))


def test_the_solver_does_not_see_the_minimiser():
    own_solver("curious", "assert problem.x_star is None\nyield Iterate(problem.x0)\n")
    assert run(*SMALL, "solver=curious", "reference.x_star=0", "stop.max_iter=1").status == "max_iter"


def test_a_sweep_with_a_minimiser_is_rerun_and_resumed_without_its_file(capsys):
    np.save("x.npy", reference_of(lasso(n=30, p=50)).x)
    command(capsys, "-m", *SMALL, *QUIET, "solver=ista,fista", "reference.x_star=x.npy", "hydra.sweep.dir=kept")
    shutil.rmtree("kept/1")
    assert command(capsys, "resume", "kept")[0] == 0 and runner.load_run("kept/1").status == "max_iter"
    Path("x.npy").unlink()
    status, printed = command(capsys, "rerun", "kept")
    assert status == 0 and "identical" in printed
