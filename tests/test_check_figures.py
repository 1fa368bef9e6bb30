import importlib.util
import itertools
import runpy
from dataclasses import replace
from pathlib import Path

import pytest

from optrun.problems.data.collection import DATA_SETS
from optrun.solvers import momentum
from support import ROOT


@pytest.fixture
def check(monkeypatch, tmp_path):
    spec = importlib.util.spec_from_file_location("figures", ROOT / "benchmarks/figures.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    monkeypatch.setattr(script, "ROOT", tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["figures.py", "check", *arguments])
        return script.main()

    return run


@pytest.mark.slow
def test_a_broken_momentum_term_fails_the_check(check, monkeypatch, capsys):
    assert check("lower_bound") == 0
    monkeypatch.setitem(momentum.MOMENTUM_RULES, "nesterov", lambda: (k / (k + 8) for k in itertools.count()))
    assert check("lower_bound") == 1
    assert "does not hold: last suboptimality: [fista]" in capsys.readouterr().out
    assert check("completion") == 1 and "fista_restart" in capsys.readouterr().out


@pytest.fixture
def outage(monkeypatch):
    """Make the download of w2a fail, and remove the addresses and checksums of the other data sets."""
    monkeypatch.setenv("OPTRUN_DATA", "")
    monkeypatch.setitem(DATA_SETS, "w2a", replace(DATA_SETS["w2a"], urls=(Path("absent").absolute().as_uri(),)))
    for name in DATA_SETS.keys() - {"w2a"}:
        monkeypatch.setitem(DATA_SETS, name, replace(DATA_SETS[name], expected=None, urls=()))


def test_the_workflow_warns_of_an_outage_and_goes_on(check, outage, capsys):
    runpy.run_path(str(ROOT / ".github/fetch_data.py"))
    assert "::warning title=Data set missing::w2a could not be downloaded" in capsys.readouterr().out
    assert check("--skip-missing-data", "w2a") == 0
    assert "::warning title=Data set missing::The experiment w2a was skipped" in capsys.readouterr().out
    assert check("--skip-missing-data", "w2a", "no_such_experiment") == 1


def test_a_missing_data_set_is_reported_by_name(check, outage, capsys):
    assert check("w2a") == 1 and "The data set w2a is not on this machine" in capsys.readouterr().out
