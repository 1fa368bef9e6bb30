"""Hydra's parser and search path work as optrun needs them to."""

import argparse
from pathlib import Path

import pytest

from optrun import runner
from optrun.runner.config.hydra_bridge import get_args_parser
from support import SMALL, command, run, write

QUICK = (*SMALL, "plot.enabled=false", "stop.max_iter=3")


def test_a_config_that_a_packaged_one_would_hide_is_refused(capsys):
    write("conf/solver/fista.yaml", "_target_: optrun.solvers.Auto\n")
    status, printed = command(capsys, *QUICK)
    assert status == 2 and "Rename your file" in printed


def test_a_config_yaml_of_the_users_is_refused_and_the_advice_works(capsys):
    write("conf/config.yaml", "seed: 7\n")
    for flags in ([], ["--cfg", "job"]):
        status, printed = command(capsys, *flags)
        assert status == 2 and "defaults: [config, _self_]" in printed and "-cn mine" in printed
    Path("conf/config.yaml").unlink()
    write("conf/mine.yaml", "defaults: [config, _self_]\nseed: 7\n")
    assert "seed: 7" in command(capsys, "-cn", "mine", "--cfg", "job")[1]


def test_a_hidden_config_is_refused_also_where_another_builds_on_it():
    write("conf/solver/ista.yaml", "_target_: optrun.solvers.ProximalGradient\nstep_factor: 0.1\n")
    with pytest.raises(runner.InputError, match=r"ista\.yaml has the name of a packaged config"):
        run("solver=fista")


def test_hydras_parser_passes_the_check_of_python_3_14(monkeypatch):
    add = argparse.ArgumentParser.add_argument

    def check(parser, action):
        if action.help and "%" in action.help:
            action.help % vars(action)

    monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check, raising=False)
    monkeypatch.setattr(
        argparse.ArgumentParser, "add_argument", lambda self, *a, **k: self._check_help(add(self, *a, **k))
    )
    assert get_args_parser().parse_args(["-m"]).multirun and argparse.ArgumentParser._check_help is check
