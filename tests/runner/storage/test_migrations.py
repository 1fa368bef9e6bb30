"""Folders in every stored format open, can be reported on, and can be run again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from optrun import runner
from optrun.runner.storage.files import FORMAT_VERSION
from support import ROOT, command, run


@pytest.mark.parametrize("stored", ["run", "sweep"])
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens_reports_and_reruns(capsys, version, stored):
    folder = shutil.copytree(ROOT / f"tests/fixtures/format_{version}" / stored, Path(stored))
    traces, summary = runner.load_traces(folder), runner.load_summary(folder)
    if stored == "run":
        result = runner.load_run(folder)
        assert result.status == "converged" and result.solution["x"].shape == (8,) and "intercept" in result.solution
        assert result.record.reference.kind == "global"
        old = pd.read_parquet(folder / "trace.parquet")
        pd.testing.assert_frame_equal(traces[old.columns], old, check_dtype=False)
    else:
        assert list(summary.status) == ["converged"] * 4 + ["skipped"] * 2
        old = pd.read_parquet(folder / "traces.parquet")
        pd.testing.assert_frame_equal(traces[old.columns], old)
    assert command(capsys, "report", folder, "--out", "report", "plot.dpi=40", "plot.pdf=false")[0] == 0
    assert list(Path("report/figures").glob("*convergence.png"))
    assert command(capsys, "rerun", folder)[0] == 0
    if stored == "sweep":
        shutil.rmtree(folder / "3")
        assert command(capsys, "resume", folder)[0] == 0 and runner.load_run(folder / "3").status == "converged"


def test_a_run_of_format_1_shares_a_figure_with_a_new_one_of_its_problem():
    old = runner.load_run(ROOT / "tests/fixtures/format_1/run")
    new = run(*(word for word in old.info["overrides"] if word.startswith("problem")), "solver=sparsa")
    table = runner.load(old.folder, new.folder).table()
    assert len(table) == 2 and table.problem.nunique() == 1


def stored_as_format_2(reference, final, **problem):
    shutil.copytree(ROOT / "tests/fixtures/format_2/run", "old")
    info = json.loads(Path("old/run.json").read_text("utf-8"))
    info["reference"] |= reference
    info["final"]["objective"], info["status"] = final, "converged"
    info["config"]["problem"] |= problem
    Path("old/run.json").write_text(json.dumps(info), "utf-8")


@pytest.mark.parametrize(
    ("reference", "final", "data", "flag"),
    [
        ({"value": -4.37, "lower_bound": -4.37, "scale": 2e38}, 7e21, "counts.csv", "FALSE VERDICT"),
        ({"value": 1e-30, "lower_bound": 0.0, "scale": 1e18}, 7.66, "exact.csv", "VERDICT IN DOUBT"),
        ({"value": 1e-30, "lower_bound": 0.0, "scale": 50.0}, 1e-8, None, None),
    ],
)
@pytest.mark.mostly_slow
def test_a_stored_run_that_was_judged_by_its_start_is_flagged(capsys, reference, final, data, flag):
    stored_as_format_2(reference, final, data=data)
    summary = runner.load("old").summary
    on_loading = capsys.readouterr().err
    status, printed = command(capsys, "report", "old", "plot.dpi=30", "--out", "r")
    texts = on_loading, printed, Path("r/table.tex").read_text(), str(summary.get("doubt"))
    assert status == 0 and all(flag in text if flag else "VERDICT" not in text for text in texts)
    assert summary["iteration_to_1e-3"].isna().all() == (flag == "FALSE VERDICT")
