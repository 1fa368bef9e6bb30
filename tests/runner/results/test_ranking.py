from optrun import runner
from optrun.runner.results.grouping import group_runs
from support import SMALL, own_solver, run, sweep

EASY = (*SMALL, "problem.rho_ratio=0.1")


def test_runs_of_two_versions_of_optrun_stay_apart():
    old, new = (run(*EASY, "stop.max_iter=5") for _ in range(2))
    old.info["environment"] |= {"versions": {"optrun": "0.0.1"}, "optrun_code": None}
    old = runner.Run(old.folder, old.info)
    assert group_runs([old, new])[0].series[0].label == "fista (optrun 0.0.1)"


def test_a_failed_run_earns_no_milestone_and_ranks_last():
    own_solver("cheat", "import itertools\nyield from itertools.islice(Auto().iterate(problem), 20)\n1 / 0")
    runs = sweep("solver=cheat,ista", *EASY, "stop.tol=0", "stop.max_iter=30", "hydra.sweep.dir=s")
    assert runs[0].status == "failed" and runs[0].trace.relative_suboptimality.min() < 1e-9
    assert [rank.series.label for rank in group_runs(runs)[0].ranking(1e-9, "time")] == ["ista", "cheat"]
    assert runner.load_summary("s").filter(like="_to_").iloc[0].isna().all()
