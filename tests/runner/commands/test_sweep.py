"""Sweeps, and resuming them."""

import json
from pathlib import Path

import pandas as pd
import pytest

from optrun import runner
from support import SMALL, command, own_solver, sweep

EASY = (*SMALL, "problem.rho_ratio=0.1")


def test_a_sweep_leaves_tables_figures_and_a_ranking(capsys):
    status, printed = command(
        capsys,
        "-m",
        "solver=ista,prox_newton,gd",
        "seed=0,1,2,3",
        *EASY,
        "stop.max_iter=40",
        "hydra.sweep.dir=s",
        "plot.limit=2",
        "plot.dpi=40",
    )
    assert status == 0
    table = printed[printed.index("to 1e-3") :]
    assert (
        table.index("Proximal Newton") < table.index("ISTA") < table.index("Gradient descent")
        and "not reached" in table
    )
    summary, traces = pd.read_parquet("s/summary.parquet"), pd.read_parquet("s/traces.parquet")
    assert summary.groupby("solver").status.unique().map(list).to_dict() == {
        "ista": ["max_iter"],
        "prox_newton": ["converged"],
        "gd": ["skipped"],
    }
    assert traces.equals(runner.load_traces("s")) and set(traces.solver) == {"ista", "prox_newton"}
    newton = traces.query("solver == 'prox_newton' and seed == 2 and relative_suboptimality <= 1e-6").iloc[0]
    row = summary.query("solver == 'prox_newton' and seed == 2").iloc[0]
    assert (row["iteration_to_1e-6"], row["time_to_1e-6"]) == (newton.iteration, newton.time)
    names = {path.name.rpartition("-")[2] for path in Path("s/figures").iterdir()}
    assert {"convergence.png", "convergence.pdf", "distance.png", "profiles.png"} <= names


@pytest.mark.parametrize("crash", ["raise ZeroDivisionError('oops')", "raise SystemExit('oops')"])
def test_a_failed_job_keeps_its_trace_and_costs_no_other(capsys, crash):
    own_solver("faulty", f"yield Iterate(problem.x0)\nyield Iterate(problem.x0)\n{crash}")
    status, printed = command(capsys, "-m", "solver=faulty,fista", *EASY, "hydra.sweep.dir=s", "plot.enabled=false")
    assert status == 1 and "oops" in printed and "faulty_module.py" in printed
    assert list(runner.load_summary("s").status) == ["failed", "converged"]
    assert len(runner.load_run("s/0").trace) == 3 and Path("s/report.html").exists()


def test_resume_finishes_an_interrupted_sweep_and_repeats_nothing(capsys):
    body = """
        yield Iterate(problem.x0)
        if not os.path.exists("resumed"):
            os.kill(os.getpid(), signal.SIGINT)
        yield from ProximalGradient("nesterov").iterate(problem)
    """
    own_solver("fragile", body)
    status, printed = command(
        capsys, "-m", "solver=sparsa,fragile,fista", *EASY, "hydra.sweep.dir=s", "plot.enabled=false"
    )
    assert status == 130 and "optrun resume" in printed
    assert runner.load_run("s/1").status == "interrupted" and not Path("s/2/run.json").exists()
    finished = Path("s/0/trace.parquet").stat().st_mtime_ns
    Path("resumed").touch()
    status, printed = command(capsys, "resume", "s")
    assert status == 2 and "--allow-code" in printed
    assert command(capsys, "resume", "s", "--allow-code")[0] == 0
    assert list(pd.read_parquet("s/summary.parquet").status) == ["converged"] * 3
    assert Path("s/0/trace.parquet").stat().st_mtime_ns == finished


def test_resume_refuses_a_job_outside_its_sweep(capsys):
    sweep("seed=0,1", *EASY, "hydra.sweep.dir=s")
    stored = json.loads(Path("s/sweep.json").read_text())
    stored["jobs"]["../elsewhere"] = stored["jobs"].pop("1")
    Path("s/sweep.json").write_text(json.dumps(stored))
    assert command(capsys, "resume", "s")[0] == 2 and not Path("elsewhere").exists()
