"""Jobs give the same results with any of Hydra's launchers, and a lost worker costs no other job."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from optrun import runner
from support import ROOT, SMALL, own_solver, start, sweep

EASY = (*SMALL, "problem.rho_ratio=0.1")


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
