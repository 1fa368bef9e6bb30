import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from optrun import runner
from optrun.runner.figures.curves import curve_of, kept_rows
from optrun.runner.figures.grouping import group_runs
from optrun.runner.figures.milestones import milestones
from optrun.runner.report.profiles import ratios_to_best
from support import ROOT, SMALL, command, own_solver, run, start, sweep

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
    assert table.index("prox_newton") < table.index("ista") < table.index("gd") and "not reached" in table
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


def test_instances_never_share_a_curve_and_legends_name_what_was_swept():
    runs = sweep(
        "solver=ista,fista", "solver.step=fixed,backtracking", "problem.rho=1,2", "seed=0,1", *SMALL, "stop.max_iter=5"
    )
    groups = group_runs(runs)
    assert [group.title for group in groups] == [f"lasso (rho={rho}, n=30, p=50)" for rho in (1, 2)]
    assert [each.label for each in groups[0].series] == [
        f"{name}, step={step}" for name in ("ista", "fista") for step in ("fixed", "backtracking")
    ]
    assert all(len(each.runs) == 2 for group in groups for each in group.series)
    assert [each.look for each in groups[0].series] == [each.look for each in groups[1].series]
    assert list(runner.load_summary(runs[0].folder.parent).columns[:5]) == [
        "solver",
        "problem",
        "seed",
        "problem.rho",
        "solver.step",
    ]


def test_a_file_that_changed_between_runs_is_another_instance():
    runs = []
    for b in ([1.0, 2], [3.0, 4]):
        np.savez("data.npz", A=np.eye(2), b=b)
        runs.append(run("problem.data=data.npz"))
    assert len({group.title for group in group_runs(runs)}) == 2


def test_several_seeds_give_the_median_and_the_range():
    runs = sweep("seed=0,1,2", *EASY, "stop.max_iter=20")
    errors = np.array([each.trace.relative_suboptimality for each in runs])
    curve = curve_of(runs, "iteration", "relative_suboptimality", 1e-14, best=False)
    assert curve.y == pytest.approx(np.median(errors, axis=0))
    assert np.array(curve.band) == pytest.approx(np.array([errors.min(axis=0), errors.max(axis=0)]))


def test_no_curve_and_no_milestone_goes_below_the_certificate():
    result = run(*EASY, "solver=fista_restart", "stop.tol=0", "stop.max_iter=600")
    curve = curve_of([result], "iteration", "relative_suboptimality", 1e-7, best=False)
    assert curve.y.min() == 1e-7 and curve.y[-2] > 1e-7 and curve.x[-1] < 600
    result.info["reference"]["width"] = 1e-7
    result = runner.Run(result.folder, result.info)
    assert milestones(result)["1e-6"]["iteration"] < milestones(result)["1e-9"]["iteration"] == np.inf


def test_thinning_keeps_the_ends_and_every_spike():
    values = 1 / np.arange(1.0, 200_001)
    values[[77_777, 150_001]] = 5, 1e-12
    rows = kept_rows(values)
    assert len(rows) < 1300 and {0, 77_777, 150_001, 199_999} <= set(rows)


def test_performance_ratios():
    costs = np.array([[2, 6, np.inf], [np.inf, np.inf, np.inf], [0, 0, 0], [np.nan, 0, 5]])
    assert ratios_to_best(costs).tolist() == [[1, 3, np.inf], [np.inf] * 3, [1, 1, 1], [np.inf, np.inf, 1]]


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


@pytest.mark.parametrize(
    "launcher", [["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], ["hydra/launcher=submitit_local"]]
)
@pytest.mark.slow
def test_a_parallel_sweep_of_users_code_equals_the_serial_one(launcher):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    arguments = [
        "solver=inertial,fista",
        "problem=robust",
        "problem.n=30",
        "problem.p=20",
        "seed=0,1",
        "plot.enabled=false",
    ]
    process = start("-m", *arguments, *launcher, "hydra.sweep.dir=parallel")
    printed = process.communicate()[0]
    assert process.returncode == 0, printed
    assert sum(not runner.load_run(f"parallel/{job}").info["reference"]["cached"] for job in range(4)) == 2
    sweep(*arguments, "hydra.sweep.dir=serial")
    parallel, serial = (
        pd.read_parquet(f"{name}/traces.parquet").drop(columns="time") for name in ("parallel", "serial")
    )
    pd.testing.assert_frame_equal(parallel, serial, check_exact=True)
    assert ["taken in parallel" in Path(name, "report.html").read_text() for name in ("parallel", "serial")] == [
        True,
        False,
    ]


@pytest.mark.slow
def test_a_worker_that_dies_costs_no_other_job():
    own_solver("fatal", "yield Iterate(problem.x0)\nos.kill(os.getpid(), signal.SIGKILL)")
    process = start(
        "-m",
        "solver=fatal,ista,fista",
        *EASY,
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
        "hydra.sweep.dir=s",
        "plot.enabled=false",
    )
    printed = process.communicate()[0]
    assert process.returncode == 1 and "Traceback" not in printed
    assert list(runner.load_summary("s").status) == ["failed", "converged", "converged"]


def test_a_method_is_not_drawn_against_a_cost_that_it_does_not_pay():
    admm, fista = sweep("solver=admm,fista", *EASY)
    curves = [curve_of([each], "n_grad", "suboptimality", 0, best=False) for each in (admm, fista)]
    assert admm.trace.n_grad.max() > 0 and curves[0] is None and curves[1] is not None
