import errno
import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from optrun import runner
from support import ROOT, SMALL, command, own_solver, run, start, write

EASY = (*SMALL, "problem.rho_ratio=0.1", "plot.enabled=false", "hydra.sweep.dir=s", "hydra/launcher=submitit_local")


def signalled_solver(condition, signals=("SIGUSR2",)):
    body = f"""
        yield Iterate(problem.x0)
        if {condition}:
            open("signalled", "w").close()
            for name in {signals}:
                os.kill(os.getpid(), getattr(signal, name))
        yield from ProximalGradient("nesterov").iterate(problem)
    """
    own_solver("mine", body)


@pytest.mark.parametrize("signals", [("SIGUSR2",), ("SIGCONT", "SIGTERM", "SIGUSR2")])
@pytest.mark.slow
def test_a_pre_empted_job_is_requeued(signals):
    signalled_solver("not os.path.exists('signalled')", signals)
    process = start("-m", "solver=mine", *EASY)
    printed = process.communicate()[0]
    assert process.returncode == 0 and runner.load_run("s/0").status == "converged", printed
    logs = [path.read_text() for path in Path("s/.submitit").rglob("*.out")]
    assert len(logs) == 1 and logs[0].count("Starting with") == 2


@pytest.mark.slow
def test_a_job_at_its_time_limit_can_be_resumed(capsys):
    signalled_solver("not os.path.exists('resumed')")
    process = start("-m", "solver=mine", *EASY, "hydra.launcher.timeout_min=5")
    assert "optrun resume" in process.communicate()[0] and runner.load_run("s/0").status == "interrupted"
    Path("resumed").touch()
    assert command(capsys, "resume", "s", "--allow-code")[0] == 0 and runner.load_run("s/0").status == "converged"


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EAGAIN])
def test_a_file_system_without_locks_costs_no_run(monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert [run(*SMALL).info["reference"]["cached"] for _ in range(2)] == [False, True]


def test_an_edit_to_a_kernels_helper_in_another_file_is_compiled():
    write("pack/__init__.py", "")
    shutil.copy(ROOT / "problems/kernels/compiled.py", "compiled.py")
    write(
        "pack/outer.py", "from compiled import kernel\nfrom pack.inner import one\n@kernel\ndef two(): return 2 * one()"
    )
    results = []
    for value in (1, 50):
        write("pack/inner.py", f"from compiled import kernel\n@kernel\ndef one(): return {value}")
        results.append(int(subprocess.check_output([sys.executable, "-c", "from pack.outer import two; print(two())"])))
    assert results == [2, 100] and list(Path("pack/__pycache__").glob("*.nbc"))
