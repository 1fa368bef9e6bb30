"""Paths and free text in overrides reach the config as they were typed."""

from pathlib import Path

import numpy as np
import pytest

from optrun import runner
from support import command


@pytest.mark.parametrize("name", ["my data", "données", "a=b", "a,b", "x[1] (2)", "n#1", "it's", "12"])
@pytest.mark.mostly_slow
def test_awkward_paths_work_unquoted(capsys, name):
    Path(name).mkdir()
    np.savez(f"{name}/{name}.npz", A=np.eye(3), b=[3.0, 2, 1])
    assert command(capsys, f"problem.data={name}/{name}.npz", f"hydra.run.dir={name}", "plot.enabled=false")[0] == 0
    assert runner.load_run(name).solution["x"] == pytest.approx([2, 1, 0])
    status, _ = command(
        capsys,
        "-m",
        "seed=0,1",
        f"problem.data={name}/{name}.npz",
        f"hydra.sweep.dir={name}/{name}",
        "plot.enabled=false",
    )
    assert status == 0 and len(runner.load_summary(f"{name}/{name}")) == 2
