"""A single run: its stopping rules, its folder and its summary."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from optrun import runner
from support import SMALL, command, run, sweep


def test_default_run_converges_with_one_gradient_and_one_prox_an_iteration_and_repeats_exactly():
    first, second = run(), run()
    trace = first.trace
    assert first.status == "converged"
    assert 800 < trace.iteration.iloc[-1] < 1200
    assert trace.relative_suboptimality.iloc[-1] <= 1e-9 < trace.relative_suboptimality.iloc[:-1].min()
    assert (trace.n_grad == trace.iteration).all() and (trace.n_prox == trace.iteration).all()
    assert trace.loc[0, ["time", "n_func", "n_grad", "n_hess", "n_prox", "n_inner"]].eq(0).all()
    reference = first.info["reference"]
    assert 0 <= reference["value"] - reference["lower_bound"] <= 1e-11 * reference["value"]
    assert first.folder != second.folder
    pd.testing.assert_frame_equal(trace.drop(columns="time"), second.trace.drop(columns="time"), check_exact=True)


def test_proximal_newton_reaches_the_known_optimum_of_w2a(real_data):
    real_data("w2a")
    result = run("solver=prox_newton", "problem=w2a")
    assert result.status == "converged" and len(result.trace) - 1 <= 15
    assert result.trace.objective.iloc[-1] == pytest.approx(0.107665402234, rel=1.01e-9)
    assert result.info["reference"]["width"] <= 1e-11
    assert result.info["data"]["rho_max"] == pytest.approx(0.00650134126, rel=1e-9)
    assert np.count_nonzero(result.solution["x"]) == result.trace.nnz.iloc[-1] == 51
    assert result.solution["intercept"].shape == ()


def test_a_sweep_computes_its_reference_once():
    runs = sweep("solver=ista,fista,prox_newton", *SMALL)
    assert [each.info["reference"]["cached"] for each in runs] == [False, True, True]
    assert len(list(Path("cache/references").glob("*.npz"))) == 1


def test_the_run_folder_and_the_closing_summary(capsys):
    status, printed = command(capsys, *SMALL, "hydra.run.dir=out", "plot.svg=true", "plot.width=8", "plot.dpi=50")
    assert status == 0
    for word in (
        "converged",
        "iterations",
        "time",
        "gradient",
        "prox",
        "suboptimality",
        str(Path("out").absolute()),
    ):
        assert word in printed
    assert "\x1b" not in printed
    for name in (
        "trace.parquet",
        "solution.npz",
        "convergence.pdf",
        "convergence.svg",
        "distance.png",
        "solution.png",
    ):
        assert Path("out", name).stat().st_size > 0
    assert Image.open("out/convergence.png").width == 400
    info = json.loads(Path("out/run.json").read_text(), parse_constant=pytest.fail)
    assert (info["format_version"], info["solver"], info["problem"]) == (4, "fista", "lasso")
    assert info["config"]["problem"]["n"] == 30 and len(info["data"]["fingerprint"]) == 64
    assert {"versions", "git_commit", "cpu", "blas", "threads"} <= set(info["environment"])
    assert runner.load_run("out").trace.equals(pd.read_parquet("out/trace.parquet"))


@pytest.mark.parametrize(
    ("overrides", "status", "rows"),
    [
        (["stop.max_iter=1e1"], "max_iter", 11),
        (["stop.max_iter=0"], "max_iter", 1),
        (["stop.tol=0", "stop.max_iter=3000"], "max_iter", 3001),
        (["problem.rho_ratio=1"], "converged", 1),
    ],
)
def test_stops(overrides, status, rows):
    result = run(*SMALL, *overrides)
    assert (result.status, len(result.trace)) == (status, rows)


def test_a_tolerance_finer_than_the_certificate_is_never_called_converged():
    assert run(*SMALL, "solver=fista_restart", "stop.tol=1e-30").status == "stalled"


def test_the_seed_decides_the_instance():
    fingerprints = [run(*SMALL, f"seed={seed}", "stop.max_iter=1").info["data"]["fingerprint"] for seed in (0, 1, 0)]
    assert fingerprints[0] == fingerprints[2] != fingerprints[1]


def test_the_python_api_raises_for_bad_input_and_lists_its_names():
    with pytest.raises(runner.InputError, match="Did you mean fista"):
        runner.run("solver=fsta")
    assert all(getattr(runner, name) for name in runner.__all__)
