"""The search for a reference keeps to its time budget, and reports its progress."""

import re
import time

from optrun.runner.console import Console
from support import SMALL, command, run


def test_a_reference_keeps_to_its_budget_though_its_solver_charges_nothing():
    keys = "problem=matrix_completion", "problem.size=100", "problem.rho=0.001", "stop.max_iter=1"
    assert run(*keys, "reference.max_seconds=0.2").info["reference"]["out_of_time"]


def test_a_long_reference_shows_its_progress_and_its_width(capsys, monkeypatch):
    assert "reference: iteration" not in command(capsys, *SMALL, "plot.enabled=false")[1]
    monkeypatch.setattr("optrun.runner.console._SECONDS_BETWEEN_STATUS_LINES", 0)
    printed = command(capsys, *SMALL, "seed=1", "plot.enabled=false")[1]
    widths = [
        float(width) for width in re.findall(r"reference: iteration \d+, F = \S+, certified to ([\d.e+-]+)", printed)
    ]
    assert len(widths) > 1 and min(widths) < 1e-11


def test_progress_is_shown_during_a_proof_that_never_reports(capsys, monkeypatch):
    monkeypatch.setattr("optrun.runner.console._SECONDS_BETWEEN_STATUS_LINES", 0)
    monkeypatch.setattr("optrun.runner.console._SECONDS_BETWEEN_POLLS", 0.01)
    printed = ""
    with Console().status_lines("proving"):
        for _ in range(1000):
            time.sleep(0.01)
            printed += capsys.readouterr().out
            if "proving" in printed:
                break
    assert "proving" in printed
