"""The edited versions of a solver are numbered, and `plot.latest` hides all but the last."""

import json
from pathlib import Path

import pandas as pd

from optrun import runner
from support import command, write

SOLVER = """
def solve(problem, record):
    x, t = problem.x0, {factor} / problem.loss.lipschitz()
    while True:
        x = problem.regulariser.prox(x - t * problem.loss.gradient(x), t)
        record(x, factor={factor})
"""


def test_versions_are_numbered_by_their_first_run(capsys):
    for day, (folder, factor) in enumerate([("c", 0.5), ("a", 0.75), ("b", 1.125)], start=1):
        write("ours.py", SOLVER.format(factor=factor))
        keys = "problem.n=20", "problem.p=5", "stop.max_iter=3", "plot.enabled=false", f"hydra.run.dir=runs/{folder}"
        assert command(capsys, "solver=ours.py", *keys)[0] == 0
        record = Path("runs", folder, "run.json")
        record.write_text(
            json.dumps(json.loads(record.read_text("utf-8")) | {"started": f"2025-01-0{day}T12:00:00+00:00"})
        )
    result = runner.load("runs")
    factors = result.table().set_index("label").factor.to_dict()
    assert factors == {"ours (version 1)": 0.5, "ours (version 2)": 0.75, "ours (version 3)": 1.125}
    assert [line.get_label() for line in result.plot(latest=True, x=["iteration"]).axes[0].lines] == ["ours"]
    status, printed = command(capsys, "report", "runs", "plot.latest=true", "plot.enabled=false", "--out", "latest")
    assert status == 0 and "(version" not in printed
    assert pd.read_csv("latest/table.csv").solver.tolist() == ["ours (version 3)"]
    assert pd.read_csv("latest/table.csv").factor.tolist() == [1.125]
