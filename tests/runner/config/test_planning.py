"""What works in a plain Hydra application works here, or is refused with what to do instead."""

from contextlib import contextmanager
from types import SimpleNamespace

import pandas as pd
import pytest

from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.planning import make_plan
from support import ROOT, SMALL, run, sweep, write

QUICK = (*SMALL, "stop.max_iter=2")


def planned(*overrides):
    return make_plan(Composer(), overrides, multirun=True)


def configs(plan):
    return [job.config for job in plan.jobs.values()]


@pytest.mark.slow
def test_a_sweep_over_experiments_runs_each_with_its_own_settings():
    expected = configs(planned("experiment=ridge")) + configs(planned("+experiment=lasso"))
    assert configs(planned("experiment=ridge,lasso")) == expected and len(expected) == 8
    write("conf/both.yaml", "defaults: [config, _self_]\nhydra: {sweeper: {params: {experiment: 'ridge,lasso'}}}")
    assert configs(make_plan(Composer(name="both"), [], multirun=True)) == expected


def test_the_sweeps_own_settings_see_the_command_line():
    plan = planned(
        "solver=ista,fista",
        "solver.step=fixed",
        "problem.n=20",
        "threads=3",
        "hydra.sweep.dir=n${problem.n}",
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=${threads}",
    )
    assert (plan.folder.name, plan.master.hydra.launcher.n_jobs) == ("n20", 3)


def test_helper_keys_work_and_one_that_nothing_uses_is_named(capsys):
    runs = sweep("+n=10,20", "problem.n=${n}", "problem.p=${n}", "stop.max_iter=1")
    assert [each.solution["x"].size for each in runs] == [10, 20] and not capsys.readouterr().err
    run(*QUICK, "+max_iter=5")
    assert "max_iter has no effect. Did you mean stop.max_iter?" in capsys.readouterr().err


def test_no_launch_is_larger_than_max_batch_size(monkeypatch):
    sizes, launcher = [], Composer.launcher

    @contextmanager
    def watched(*arguments, **options):
        with launcher(*arguments, **options) as inner:
            yield SimpleNamespace(launch=lambda batch, **keys: sizes.append(len(batch)) or inner.launch(batch, **keys))

    monkeypatch.setattr(Composer, "launcher", watched)
    runs = sweep("seed=range(5)", *QUICK, "hydra.sweeper.max_batch_size=2")
    assert sizes == [2, 2, 1] and [(each.info["config"]["seed"], each.status) for each in runs] == [
        (seed, "max_iter") for seed in range(5)
    ]


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "conf/experiment").glob("*.yaml")))
@pytest.mark.mostly_slow
def test_every_stored_experiment_plans_and_has_committed_counts(name):
    counts = pd.read_csv(ROOT / "outputs/benchmarks/counts.csv").query("experiment == @name")
    assert len(make_plan(Composer(), [f"experiment={name}"]).jobs) == counts.job.nunique()


def test_the_command_line_narrows_an_experiment():
    runs = sweep(
        "experiment=ridge", "solver=fista", "problem.n=10", "problem.p=20", "stop.max_iter=3", "solver.step=fixed"
    )
    assert [(each.info["solver"], len(each.trace)) for each in runs] == [("fista", 4)] * 2
