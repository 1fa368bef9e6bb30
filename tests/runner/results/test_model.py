"""The model of a comparison, and the agreement of its views."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from optrun import runner
from optrun.runner.config.schema import Plot
from optrun.runner.results.model import Results
from optrun.runner.storage.runs import find_runs
from optrun.runner.storage.trace import read_columns, set_columns
from support import SMALL, command, run, sweep

EASY = (*SMALL, "problem.rho_ratio=0.1", "plot.enabled=false")


def results_in(*folders, **plot):
    return Results(find_runs(folders), Plot(**plot))


def set_times(folder, coarse, fine):
    """Make a stored run take `coarse` seconds to reach 1e-3, and `fine` seconds to reach any finer tolerance."""
    errors = read_columns(Path(folder), ["relative_suboptimality"])["relative_suboptimality"]
    set_columns(Path(folder), {"time": np.where(np.arange(len(errors)) <= np.argmax(errors <= 1e-3), coarse, fine)})


def test_ties_are_judged_at_each_tolerance_do_not_chain_and_agree_in_all_tables(capsys):
    for label, step, times in [("A", 1, (1.0, 10.0)), ("B", 0.9, (3.0, 18.0)), ("C", 0.8, (1.1, 30.0))]:
        run(*EASY, f"label={label}", f"solver.step_factor={step}", "stop.tol=1e-6", f"hydra.run.dir=s/{label}")
        set_times(f"s/{label}", *times)
    for label, iterations in [("D", 2), ("E", 3)]:
        run(*EASY, f"label={label}", f"stop.max_iter={iterations}", "stop.tol=1e-6", f"hydra.run.dir=s/{label}")
    (problem,) = results_in("s").problems

    def places(tolerance):
        rows = problem.ranking(tolerance, "time")
        return [(row.series.name, row.rank, row.tied_with and row.tied_with.name) for row in rows]

    unranked = [("E", None, None), ("D", None, None)]
    assert places(1e-3) == [("A", 1, None), ("C", 1, "A"), ("B", 3, None), *unranked]
    assert places(1e-6) == [("A", 1, None), ("B", 1, "A"), ("C", 3, None), *unranked]  # although B is close to C

    printed = command(capsys, "report", "s", "--out", "r", "plot.enabled=false")[1]
    assert re.findall(r"^ ?((?:≈ )?[A-E]) ", printed, re.MULTILINE) == ["A", "≈ B", "C", "E", "D"]
    assert re.findall(r"^([A-E]) .*textbf\{[\d.]+\} \\\\", Path("r/table.tex").read_text(), re.MULTILINE) == ["A", "B"]
    assert "<td>A ≈ B</td>" in Path("r/report.html").read_text("utf-8")


def test_a_warm_path_is_one_section_that_is_ranked_by_its_total():
    sweep(*SMALL, "problem.rho_ratio=0.5,0.3,0.2", "warm_start=false,true", "plot.enabled=false", "hydra.sweep.dir=s")
    results = results_in("s", against="problem.rho_ratio")
    (path,) = results.sections
    totals = pd.read_parquet("s/summary.parquet").groupby("warm_start")["iteration_to_1e-6"].sum()
    rows = path.ranking(1e-6, "iteration")
    assert len(results.problems) == 3 and totals[True] < totals[False]
    assert [(row.series.display_name, row.cell.value) for row in rows] == [
        ("FISTA, warm start", totals[True]),
        ("FISTA, cold start", totals[False]),
    ]
    (partial,) = Results(results.runs[:-1], results.plot).sections
    assert [row.rank for row in partial.ranking(1e-6, "iteration")] == [1, None]


def test_the_error_of_a_constrained_problem_is_named_and_is_the_one_in_the_table():
    stored = run("problem=basis_pursuit", "problem.n=10", "problem.p=30", "problem.s=2", "solver=pdhg", "stop.tol=1e-6")
    (problem,) = Results([stored], Plot()).problems
    assert problem.error.formula == "max(|F − F*| / |F*|, infeasibility)" and "‖Ax − b‖" in problem.error.definition
    assert problem.axis_label("suboptimality", Plot()) == "|F(xᵏ) − F*|"
    first = np.argmax(stored.trace[problem.error.column] <= 1e-6)
    assert problem.ranking(1e-6, "iteration")[0].cell.value == first > 0


def test_runs_from_different_folders_share_the_best_reference_without_being_rewritten():
    true = run(*EASY, "hydra.run.dir=a").trace.relative_suboptimality
    stale = run(*EASY, "solver=ista", "stop.max_iter=50", "hydra.run.dir=b")
    expected, info = stale.trace.relative_suboptimality, stale.info
    info["reference"]["value"] += 0.01 * info["reference"]["scale"]
    Path("b/run.json").write_text(json.dumps(info | {"format_version": 4}))
    set_columns(Path("b"), {"relative_suboptimality": expected.to_numpy() - 0.01})
    before = Path("b/trace.parquet").read_bytes()

    _, ista = results_in("a", "b").problems[0].series
    assert ista.curve("iteration", "relative_suboptimality", 0.0).y == pytest.approx(expected)
    comparison = runner.load("a", "b")
    assert comparison.traces.relative_suboptimality.tolist() == pytest.approx([*true, *expected])
    assert comparison.summary.relative_suboptimality[1] == pytest.approx(expected.iloc[-1])
    assert Path("b/trace.parquet").read_bytes() == before


def test_the_commands_of_a_sweep_and_of_a_job_can_be_pasted(capsys):
    arguments = ["-m", *EASY, "solver=ista,fista", "label=it's $a$ b", "stop.max_iter=3", "hydra.sweep.dir=my sweep"]
    assert command(capsys, *arguments)[0] == 0
    results = results_in("my sweep")
    assert [shlex.split(line) for line in results.commands] == [["optrun", *arguments]]
    job = results.problems[0].series[0].jobs[0]
    assert command(capsys, *shlex.split(job.command)[1:], "hydra.run.dir=again")[0] == 0
    assert job.folder == Path("my sweep/0") and runner.load_run("again").info["config"] == job.run.info["config"]


def test_a_sweep_without_stored_arguments_gets_an_equivalent_command():
    (line,) = results_in(Path(__file__).parents[2] / "fixtures/format_4/sweep").commands
    assert line.startswith("optrun -m solver=ista,auto,gd seed=0,1 problem.n=12 ")
