import importlib.util
import itertools
from pathlib import Path

import pytest

from optrun.solvers import momentum
from support import ROOT


@pytest.fixture
def check(monkeypatch, tmp_path):
    spec = importlib.util.spec_from_file_location("figures", ROOT / "benchmarks/figures.py")
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    monkeypatch.setattr(script, "ROOT", tmp_path)

    def run(name):
        monkeypatch.setattr("sys.argv", ["figures.py", "check", name])
        return script.main()

    return run


@pytest.mark.slow
def test_a_broken_momentum_term_fails_the_check(check, monkeypatch, capsys):
    assert check("lower_bound") == 0
    monkeypatch.setitem(momentum.MOMENTUM_RULES, "nesterov", lambda: (k / (k + 8) for k in itertools.count()))
    assert check("lower_bound") == 1
    assert "does not hold: last suboptimality: [fista]" in capsys.readouterr().out
    assert check("completion") == 1 and "fista_restart" in capsys.readouterr().out


def test_a_missing_data_set_is_reported_by_name(check, monkeypatch, capsys):
    from dataclasses import replace

    from optrun.problems.data.collection import DATA_SETS

    monkeypatch.setenv("OPTRUN_DATA", "")
    monkeypatch.setitem(DATA_SETS, "w2a", replace(DATA_SETS["w2a"], urls=(Path("absent").absolute().as_uri(),)))
    assert check("w2a") == 1 and "The data set w2a is not on this machine" in capsys.readouterr().out
