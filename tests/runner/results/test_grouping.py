"""Stored runs are sorted into figures and curves."""

import numpy as np

from optrun import runner
from optrun.runner.config.schema import Plot
from optrun.runner.results.grouping import group_runs
from optrun.runner.results.model import Results
from support import SMALL, run, sweep


def test_instances_never_share_a_curve_and_legends_name_what_was_swept():
    runs = sweep(
        "solver=ista,fista", "solver.step=fixed,backtracking", "problem.rho=1,2", "seed=0,1", *SMALL, "stop.max_iter=5"
    )
    groups = Results(runs, Plot()).problems
    assert [group.label for group in groups] == [f"lasso (rho={rho}, n=30, p=50)" for rho in (1, 2)]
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
    assert len({group.label for group in group_runs(runs)}) == 2
