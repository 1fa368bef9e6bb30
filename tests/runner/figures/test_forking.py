"""Figures that are drawn side by side are those that are drawn in turn."""

import subprocess
import sys
from pathlib import Path

import pytest

from support import SMALL, command, sweep, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

ON_THREE_CORES = """
import os, sys
os.sched_getaffinity = lambda _: {0, 1, 2}
os.register_at_fork(after_in_parent=lambda: print("forked", flush=True))
"""


def in_a_process(script, *arguments):
    write("script.py", ON_THREE_CORES + script)
    return subprocess.run([sys.executable, "script.py", *arguments], capture_output=True, text=True, timeout=300)


@pytest.mark.slow
def test_the_command_draws_the_same_bytes_in_forks(capsys):
    sweep("solver=ista,fista", "problem.rho_ratio=0.1,0.3", *SMALL, "hydra.sweep.dir=runs")
    command(capsys, "report", "runs", "plot.enabled=true", "--out", "alone")
    script = "from optrun.runner.cli import main\nsys.exit(main())"
    done = in_a_process(script, "report", "runs", "plot.enabled=true", "--out", "together")
    assert done.returncode == 0 and done.stdout.count("forked") == 2
    alone, together = (
        {each.name: each.read_bytes() for each in Path(name).glob("figures/*")} for name in ("alone", "together")
    )
    assert len(alone) >= 8 and alone == together


def test_a_failure_in_a_fork_is_raised_by_the_command_and_a_death_costs_no_figure():
    done = in_a_process("""
from optrun.runner.figures.forking import draw_all
from optrun.runner.figures.forking import may_fork
may_fork.set(True)
parent = os.getpid()
def dies_in_a_fork():
    os.getpid() == parent or os.kill(os.getpid(), 9)
    print("drawn again")
draw_all([lambda: None, dies_in_a_fork, lambda: 1 / 0])
""")
    assert done.stdout.split("\n") == ["forked", "forked", "drawn again", ""]
    assert done.stderr.count("ZeroDivisionError") == 1


@pytest.mark.slow
def test_a_users_program_is_never_forked():
    done = in_a_process(f"from optrun import runner\nrunner.run(*{SMALL}, 'hydra.run.dir=run')")
    assert Path("run/convergence.png").exists() and "forked" not in done.stdout
