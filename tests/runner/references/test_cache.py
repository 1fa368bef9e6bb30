"""References are cached by the content of their problem, and a damaged entry is never trusted."""

from pathlib import Path

import numpy as np
import pytest

from optrun.problems import lasso
from support import SMALL, run, start


def test_the_cache_goes_by_content():
    generated = run(*SMALL, "stop.max_iter=1")
    loss = lasso(n=30, p=50).loss
    np.savez("same.npz", A=np.ascontiguousarray(loss.A), b=loss.b)
    assert not generated.info["reference"]["cached"]
    assert run("problem.data=same.npz", "stop.max_iter=1").info["reference"]["cached"]
    assert not run("problem.data=same.npz", "problem.rho=2", "stop.max_iter=1").info["reference"]["cached"]
    np.savez("same.npz", A=loss.A, b=loss.b + 1e-9)
    assert not run("problem.data=same.npz", "stop.max_iter=1").info["reference"]["cached"]


def cut_short(path):
    path.write_bytes(path.read_bytes()[:200])


def wrong_point(path):
    stored = dict(np.load(path))
    np.savez(path, **stored | {"x": stored["x"] * 1.01})


def wrong_value(path):
    stored = dict(np.load(path))
    np.savez(path, **stored | {"claims": stored["claims"] * 0.99})


def pickled(path):
    np.savez(path, **dict(np.load(path)) | {"x": np.array([Path("x")], dtype=object)})


@pytest.mark.parametrize("damage", [cut_short, wrong_point, wrong_value, pickled])
@pytest.mark.mostly_slow
def test_a_damaged_entry_is_made_again(damage):
    first = run(*SMALL, "stop.max_iter=1").info["reference"]
    damage(next(Path("cache/references").glob("*.npz")))
    assert run(*SMALL, "stop.max_iter=1").info["reference"] == first
    assert run(*SMALL, "stop.max_iter=1").info["reference"]["cached"]


def test_a_cache_that_cannot_be_written_only_costs_time(monkeypatch):
    Path("file").touch()  # nothing can be made below a file, even by root
    monkeypatch.setenv("OPTRUN_CACHE", "file/cache")
    assert run(*SMALL).status == "converged"


@pytest.mark.slow
def test_runs_started_together_share_one_reference():
    processes = [start(*SMALL, "plot.enabled=false") for _ in range(3)]
    printed = [process.communicate()[0] for process in processes]
    assert [process.returncode for process in processes] == [0, 0, 0]
    assert sum("computed in" in text for text in printed) == 1
    assert len(list(Path("outputs").rglob("run.json"))) == 3
