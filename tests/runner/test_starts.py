"""problem.x0, and paths of warm starts."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from catalogue import PROBLEMS, job_of
from optrun import problems, runner
from optrun.problems import InputError
from optrun.problems.problem import finite_objective
from support import ROOT, SMALL, command, run, sweep, write

PATH = (*SMALL, "problem.rho_ratio=0.5,0.4,0.3,0.2", "solver=ista", "hydra.sweep.dir=path")


def start_of(result):
    return np.load(result.folder / "start.npz")["x"]


@pytest.mark.parametrize("words", {words.split()[0]: words for words in PROBLEMS}.values())
@pytest.mark.mostly_slow
def test_every_problem_takes_a_random_start_inside_its_domain(words):
    usual, given = (job_of("problem", each).build_problem() for each in (words, f"{words} x0=random"))
    assert given.x0.shape == usual.x0.shape and (given.x0 != usual.x0).any()
    assert np.isfinite(finite_objective(given, given.x0))


def test_a_number_a_list_a_file_and_an_array_give_the_same_start():
    np.save("start.npy", np.full(4, 2.0))
    write("start.csv", "x\n2\n2\n2\n2\n")
    for x0 in (2, [2, 2, 2, 2], "start.npy", Path("start.csv"), np.full(4, 2.0)):
        assert problems.logistic(n=20, p=4, x0=x0).x0[:4].tolist() == [2, 2, 2, 2]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("problem=portfolio problem.x0=1", "add up to 1"),
        ("problem=graphical_lasso problem.p=4 problem.x0=-1", "positive definite"),
        ("problem=d_optimal problem.n=3 problem.p=2 problem.x0=[1,0,0]", "must span the space"),
        ("problem=analytic_centre problem.x0=100", "logarithm"),
        ("problem=lasso problem.x0=[1,2]", "has 2 entries, and x has 2,000"),
        ("problem=lasso problem.x0=nowhere", "is not a number, a list"),
        ("problem=lasso warm_start=true", "needs at least two jobs"),
    ],
)
def test_a_bad_start_is_refused_with_the_reason(capsys, words, cause):
    status, printed = command(capsys, *words.split())
    assert status == 2 and cause in printed


def test_a_users_problem_takes_a_start_with_no_line_for_it():
    write("mine.py", "from optrun.problems import *\ndef make():\n    return lasso(n=5, p=3)")
    write("conf/problem/mine.yaml", "_target_: mine.make")
    results = sweep("problem=mine", "problem.x0=1,2", "stop.max_iter=0")
    assert [each.solution["x"].tolist() for each in results] == [[1, 1, 1], [2, 2, 2]]


def test_a_run_goes_on_from_another_and_reruns_when_that_has_gone(capsys):
    first = run(*SMALL, "stop.max_iter=5", "hydra.run.dir=first")
    second = run(*SMALL, "problem.x0=first", "stop.max_iter=5", "hydra.run.dir=second")
    assert second.trace.objective[0] == first.trace.objective[5]
    shutil.rmtree("first")
    assert "identical" in command(capsys, "rerun", "second")[1]


def test_each_job_of_a_solver_starts_from_the_answer_before_it():
    results = sweep(*PATH, "solver=ista,fista", "seed=0,1", "warm_start=true,false")

    def path(solver, seed, is_warm):
        wanted = {"seed": seed, "warm_start": is_warm}.items()
        return [each for each in results if each.info["solver"] == solver and wanted <= each.info["config"].items()]

    for solver, seed in (("ista", 0), ("ista", 1), ("fista", 0), ("fista", 1)):
        warm, cold = path(solver, seed, True), path(solver, seed, False)
        assert not any("start" in each.info for each in (warm[0], *cold))
        for before, after, other in zip(warm, warm[1:], cold[1:], strict=False):
            assert np.array_equal(start_of(after), before.solution["x"])
            assert after.info["reference"]["value"] == other.info["reference"]["value"]
            assert after.trace.suboptimality[0] < other.trace.suboptimality[0]


def test_references_along_a_path_are_those_that_each_problem_has_alone(monkeypatch):
    along = [each.info["reference"] for each in sweep(*PATH, "warm_start=true")]
    monkeypatch.setenv("OPTRUN_CACHE", "other")
    alone = [each.info["reference"]["value"] for each in sweep(*PATH, "overwrite=true")]
    assert all(each["width"] < 1e-11 for each in along)
    assert [each["value"] for each in along] == pytest.approx(alone, rel=1e-11)


def test_the_figure_adds_up_the_costs_warm_beside_cold():
    results = sweep(*PATH, "warm_start=false,true")
    axes = runner.load("path").plot(x=["iteration"]).axes[0]
    lines = {line.get_label(): line for line in axes.lines}
    for label, is_warm in (("ISTA, cold start", False), ("ISTA, warm start", True)):
        costs = [each.info["final"]["iteration"] for each in results if each.info["config"]["warm_start"] == is_warm]
        assert list(lines[label].get_xdata()) == [0.5, 0.4, 0.3, 0.2]
        assert list(lines[label].get_ydata()) == list(np.cumsum(costs))
    assert axes.get_ylabel() == "cumulative iterations" and axes.xaxis_inverted()


def test_rerun_resume_repeats_and_other_processes_keep_the_starts(capsys):
    results = sweep(*PATH, "warm_start=true", "repeats=2")
    expected = [each.trace.objective.tolist() for each in results]
    assert all(each.info["repeats"] == {"count": 2} for each in results)
    assert command(capsys, "rerun", "path/2")[1].count("identical") == 1
    for name in "123":
        shutil.rmtree(f"path/{name}")
    assert command(capsys, "resume", "path", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")[0] == 0
    assert [each.trace.objective.tolist() for each in runner.load("path").runs] == expected


def test_a_start_is_moved_into_a_set_that_has_shrunk_and_dropped_where_x_changes_its_size():
    ball = ("problem=least_squares", *SMALL, "problem.regulariser=l1_ball", "warm_start=true")
    assert np.abs(start_of(sweep(*ball, "problem.radius=2,1")[1])).sum() == pytest.approx(1)
    assert ["start" in each.info for each in sweep(*ball, "problem.p=40,50")] == [False, False]


def test_problems_from_python_make_a_path_too():
    path = [problems.lasso(n=20, p=30, rho=rho) for rho in (4, 2)]
    first, second = runner.compare(path, "fista", "warm_start=true", "plot.enabled=false", quiet=True).runs
    assert np.array_equal(start_of(second), first.solution["x"])


def test_limits_set_the_axes_and_the_other_axis_follows_what_is_in_view():
    stored = runner.load(run(*SMALL, "solver=ista", "stop.max_iter=300").folder)
    whole, part = (stored.plot(x=["iteration"], bounds=False, xlim=limits).axes[0] for limits in (None, [0, 10]))
    assert part.get_xlim() == (0, 10) and part.get_ylim()[0] > whole.get_ylim()[0]
    assert stored.plot(x=["iteration"], ylim=[1e-3, None]).axes[0].get_ylim()[0] == 1e-3
    with pytest.raises(InputError, match="a lower and a higher number"):
        stored.plot(xlim=[5, 1])


def test_a_stored_path_of_format_3_reruns_from_its_starts(capsys):
    shutil.copytree(ROOT / "tests/fixtures/format_3/path", "stored")
    assert runner.load_run("stored/1").info["start"]["after"] == "0" and command(capsys, "rerun", "stored")[0] == 0


def test_an_extended_path_goes_in_the_order_that_was_typed():
    keys = (*SMALL, "solver=ista", "warm_start=true", "hydra.sweep.dir=path")
    sweep(*keys, "problem.rho_ratio=0.5,0.1")
    results = sweep(*keys, "problem.rho_ratio=0.5,0.2,0.1,0.05", "extend=true")
    assert [each.info.get("start", {}).get("after") for each in results] == [None, "0", "0", "1"]
    assert list(runner.load("path").plot(x=["iteration"]).axes[0].lines[0].get_xdata()) == [0.5, 0.2, 0.1, 0.05]


@pytest.mark.parametrize(("key", "cause"), [("standardise=true", "other units"), ("columns=[b,a]", "another order")])
def test_the_answer_of_a_run_with_other_variables_is_no_start(key, cause):
    write("table.csv", "a,b,y\n1,2,3\n2,1,5\n4,4,4\n")
    run("problem.data=table.csv", "hydra.run.dir=first")
    with pytest.raises(InputError, match=cause):
        run("problem.data=table.csv", f"problem.{key}", "problem.x0=first")
