"""`optrun report` works from stored files alone."""

import json
import shutil
from pathlib import Path

import pandas as pd

from support import SMALL, command, own_solver, run, sweep

EASY = (*SMALL, "problem.rho_ratio=0.1")


def test_a_report_merges_without_solving_or_importing_and_flags_other_machines(capsys):
    own_solver("mine", "yield from ProximalGradient().iterate(problem)")
    sweep(*EASY, "solver=mine,fista", "hydra.sweep.dir=s")
    other = run(*EASY, "solver=sparsa", "hydra.run.dir=other")
    other.info["environment"]["host"] = "elsewhere"
    other.info["config"]["solver"]["_target_"] = "planted.Solver"
    other.info["config"]["plot"]["style"] = "planted.mplstyle"
    Path("other/run.json").write_text(json.dumps(other.info))
    Path("planted.py").write_text("open('executed', 'w').close()")
    shutil.rmtree("cache")
    status, printed = command(capsys, "report", "s", "other", "s/0", "--out", "r", "plot.enabled=false")
    assert status == 0 and "different machines" in printed and "different machines" in Path("r/report.html").read_text()
    assert list(pd.read_parquet("r/summary.parquet").solver) == ["mine", "fista", "sparsa"]
    assert not Path("executed").exists() and not Path("cache").exists()
    assert command(capsys, "report", "s", "--out", "r")[0] == command(capsys, "report", "s", "--out", "s")[0] == 2
