"""Tests of patterns in problem.data."""

from pathlib import Path

import numpy as np
import pytest

from optrun import runner
from optrun.problems import InputError
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.planning import make_plan


@pytest.fixture(autouse=True)
def programs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "qp").mkdir()
    for name in ("b é,1", "a", "c[1]"):
        np.savez(f"qp/{name}.npz", P=np.eye(2), q=[1.0, len(name)])


def files_of(value, problem="quadratic_program", multirun=True):
    plan = make_plan(Composer(), [f"problem={problem}", f"problem.data={value}"], multirun=multirun)
    files = [job.config["problem"]["data"] for job in plan.jobs.values()]
    return [file and Path(file).relative_to(Path.cwd()).as_posix() for file in files]


@pytest.mark.parametrize("problem", ["quadratic_program", "lasso"])
def test_a_pattern_gives_one_job_for_each_file_in_order(problem):
    assert files_of("qp/*.npz", problem) == ["qp/a.npz", "qp/b é,1.npz", "qp/c[1].npz"]


def test_patterns_mix_with_other_values():
    assert files_of("qp/c*,null,qp/a.npz") == ["qp/c[1].npz", None, "qp/a.npz"]
    assert files_of("qp/[ac]*.npz") == ["qp/a.npz", "qp/c[1].npz"]
    assert files_of("qp/?.npz,qp/c*") == ["qp/a.npz", "qp/c[1].npz"]
    assert files_of("qp/c[1].npz", multirun=False) == ["qp/c[1].npz"]


def test_a_pattern_needs_a_match_and_a_sweep():
    with pytest.raises(InputError, match=r"problem.data=qp/\*.mat matches no file"):
        files_of("qp/*.mat")
    with pytest.raises(InputError, match="Add -m"):
        files_of("qp/*.npz", multirun=False)


def test_a_bad_file_costs_only_its_own_job(tmp_path):
    (tmp_path / "qp/0.npz").write_text("damaged")
    runs = runner.sweep("problem=quadratic_program", "problem.data=qp/*.npz", "plot.enabled=false")
    assert [run.status for run in runs] == ["failed", "converged", "converged", "converged"]
