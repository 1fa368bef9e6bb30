"""A serial sweep skips Hydra's launcher unless it asks for something that the launcher provides."""

from pathlib import Path

import pytest
from hydra._internal.core_plugins.basic_launcher import BasicLauncher

from support import SMALL, sweep, write

QUICK = (*SMALL, "seed=3,4", "stop.max_iter=2", "plot.enabled=false", "hydra.sweep.dir=s")


def test_each_job_gets_its_own_values_of_hydras_keys(monkeypatch):
    monkeypatch.setattr(BasicLauncher, "launch", lambda *_, **__: pytest.fail("Hydra's launcher was used"))
    label = "label='${hydra:job.num} ${hydra:sweep.subdir} ${hydra:runtime.choices.solver}'"
    runs = sweep(*QUICK, "solver=ista,fista", label, "hydra.sweep.subdir=j${hydra.job.num}s${seed}")
    assert [run.folder.name for run in runs] == ["j0s3", "j1s3", "j2s4", "j3s4"]
    labels = [run.info["config"]["label"] for run in runs]
    assert labels == ["0 j0s3 ista", "1 j1s3 fista", "2 j2s4 ista", "3 j3s4 fista"]


def test_callbacks_see_every_job():
    write(
        "watching.py",
        "from hydra.experimental.callback import Callback\n"
        "class Watch(Callback):\n"
        "    def on_job_end(self, config, **_):\n"
        "        open(f'ended-{config.hydra.job.num}-{config.seed}', 'w').close()\n",
    )
    sweep(*QUICK, "+hydra.callbacks.watch._target_=watching.Watch")
    assert sorted(path.name for path in Path().glob("ended-*")) == ["ended-0-3", "ended-1-4"]


def test_a_chosen_file_can_ask_for_hydras_copy_of_the_config():
    write("conf/experiment/kept.yaml", "# @package _global_\nhydra:\n  output_subdir: .hydra\n")
    write("conf/experiment/plain.yaml", "# @package _global_\nlabel: plain\n")
    sweep(*QUICK, "experiment=plain,kept")
    assert [path.parts[1] for path in sorted(Path("s").glob("*/.hydra/config.yaml"))] == ["2", "3"]
