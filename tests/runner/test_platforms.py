"""What other systems do, simulated here."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

from support import OPTRUN, ROOT, SMALL, sweep, write


def test_a_sweep_outlasts_a_scanner_that_holds_its_files(monkeypatch):
    replace, seen = Path.replace, set()

    def refuse_once(path, name):
        if path not in seen:
            seen.add(path)
            raise PermissionError(13, "The process cannot access the file")
        return replace(path, name)

    monkeypatch.setattr(Path, "replace", refuse_once)
    assert [each.status for each in sweep(*SMALL, "solver=auto,prox_newton")] == ["converged"] * 2 and len(seen) > 5


@pytest.mark.slow
def test_workers_write_to_a_console_that_has_no_greek():
    words = [
        "-m",
        *SMALL,
        "seed=0,1",
        "solver=auto,frank_wolfe",
        "plot.enabled=false",
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
    ]
    result = subprocess.run([*OPTRUN, *words], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert result.returncode == 0 and b"an ??, ?? or nuclear ball" in result.stdout and b"Error" not in result.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs make")
@pytest.mark.slow
def test_make_names_the_pythons_that_it_needs_and_replaces_a_bad_environment():
    def make(python):
        return subprocess.run(
            ["make", "-f", ROOT / "Makefile", "python", "VENV=env", f"PYTHON={python}"], capture_output=True, text=True
        )

    newest = "3.13" if (sys.platform, platform.machine()) == ("darwin", "x86_64") else "3.14"
    refused = make("false")
    assert refused.returncode and f"Python 3.11 to {newest}" in refused.stderr and not Path("env").exists()
    write("env/pyvenv.cfg", "")
    write("env/.product", "")
    assert (
        make(sys.executable).returncode == 0 and Path("env/bin/python").exists() and not Path("env/.product").exists()
    )
