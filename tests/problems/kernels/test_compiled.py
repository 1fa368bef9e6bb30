from pathlib import Path

import pytest

from support import SMALL, start


@pytest.mark.slow
def test_the_run_that_compiles_is_identical_to_its_rerun(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "compiled")
    keys = "solver=auto", "problem=tv_denoise", "problem.size=64", "problem.rho=1", "plot.enabled=false"
    assert "compiling" in start(*keys, "hydra.run.dir=first").communicate()[0]
    assert "first: identical" in start("rerun", "first").communicate()[0]


@pytest.mark.slow
def test_only_what_is_needed_is_compiled_and_that_is_said_once(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "compiled")
    first, second = (start(*SMALL, "plot.enabled=false", f"seed={seed}").communicate()[0] for seed in (0, 1))
    assert first.count("compiling numerical routines") == 1 and "compiling" not in second
    compiled = {path.name.split(".")[0] for path in Path("compiled").rglob("*.nbi")}
    assert "quadratic" in compiled and not compiled & {"logistic", "groups", "covariance", "grid", "stochastic"}
