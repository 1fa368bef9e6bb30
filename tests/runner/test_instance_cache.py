"""A tiny problem that several jobs of a sweep use is built once, and a larger one is not kept."""

import pytest

from optrun.runner.config.job import Job
from support import sweep


@pytest.mark.parametrize(("size", "expected_seeds"), [(20, [0, 1]), (200, [0, 1, 0, 1])])
def test_only_tiny_problems_are_kept_for_later_jobs(monkeypatch, size, expected_seeds):
    seeds, build = [], Job.build_problem
    monkeypatch.setattr(Job, "build_problem", lambda job: seeds.append(job.settings.seed) or build(job))
    keys = (f"problem.n={size}", "problem.p=50", "problem.rho_ratio=0.3", "stop.max_iter=2", "plot.enabled=false")
    runs = sweep("solver=ista,fista", "seed=0,1", *keys)
    assert seeds == expected_seeds
    optimal_values = [run.info["reference"]["value"] for run in runs]
    assert optimal_values[:2] == optimal_values[2:] and optimal_values[0] != optimal_values[1]
