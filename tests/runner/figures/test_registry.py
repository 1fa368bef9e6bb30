"""The planned figures are those that a sweep draws, and the report is written after them whatever happens."""

from pathlib import Path

import pytest

from optrun.runner.config.schema import Plot
from optrun.runner.figures import registry
from optrun.runner.report import publishing
from optrun.runner.results.model import Results
from optrun.runner.storage import files
from optrun.runner.storage.runs import find_runs
from support import SMALL, command, sweep

QUICK = ("plot.enabled=true", "plot.pdf=false", "plot.dpi=20", "plot.x=[iteration]")


def planned_names(**keys):
    return [figure.path.name for figure in registry.planned_figures(Results(find_runs(["s"]), Plot(**keys)))]


def test_storage_knows_the_name_of_every_kind_of_figure():
    assert {kind.name for kind in registry.figure_kinds()} == set(files.FIGURE_NAMES)


def test_only_the_figures_that_apply_are_planned():
    sweep(*SMALL, "solver=ista,fista", "problem.rho_ratio=0.1,0.2,0.3,0.4", "stop.max_iter=5", "hydra.sweep.dir=s")

    def kinds(**keys):
        return [name.rpartition("-")[2] for name in planned_names(**keys)]

    assert kinds() == ["convergence", "distance"] * 4 + ["profiles"]
    assert kinds(limit=1, grid=True) == ["convergence", "grid", "profiles"]
    assert kinds(against="problem.rho_ratio") == ["against", "coefficients"]
    assert kinds(enabled=False) == []


def test_the_planned_figures_exist_when_the_report_is_written(capsys, monkeypatch):
    sweep(*SMALL, "solver=fista", "stop.max_iter=5", "hydra.sweep.dir=s")
    found = []
    monkeypatch.setattr(publishing, "write_html", lambda *_: found.extend(Path("r/figures").iterdir()))
    assert command(capsys, "report", "s", "--out", "r", *QUICK)[0] == 0
    assert len(found) == 3 and {path.stem for path in found} == set(planned_names())


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError, files.StorageError])
def test_tables_and_report_survive_the_drawing_and_no_outdated_figure_does(monkeypatch, error):
    sweep(*SMALL, "solver=fista", "stop.max_iter=5", "hydra.sweep.dir=s")
    outdated = Path("r/figures", f"{planned_names()[0]}.png")
    outdated.parent.mkdir(parents=True)
    outdated.touch()

    def fail(drawings):
        raise error

    monkeypatch.setattr(publishing, "draw_all", fail)
    with pytest.raises(error):
        publishing.publish_comparison(find_runs(["s"]), Path("r"), "", lambda run: Plot(), publishing.Console())
    assert Path("r/report.html").exists() and Path("r/table.csv").exists() and not outdated.exists()
