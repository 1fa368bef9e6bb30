import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from optrun import runner
from support import ROOT, command


@pytest.fixture
def examples():
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)


@pytest.mark.slow
def test_the_examples_run_from_an_installed_wheel(tmp_path, monkeypatch):
    source = tmp_path / "source"
    for part in ("conf", "problems", "runner", "solvers"):
        shutil.copytree(ROOT / part, source / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", tmp_path / "site", source], check=True, capture_output=True)
    wanted = {
        path.relative_to(source)
        for part in ("conf", "problems", "runner", "solvers")
        for path in (source / part).rglob("*.*")
    }
    assert not [path for path in wanted if not (tmp_path / "site/optrun" / path).exists()]

    shutil.copytree(ROOT / "examples", "mine")
    monkeypatch.chdir("mine")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    where = subprocess.check_output([sys.executable, "-c", "import optrun.runner as r; print(r.__file__)"], text=True)
    assert where.startswith(str(tmp_path / "site"))
    for arguments in ("solver=inertial problem=robust hydra.run.dir=r plot.pdf=false", "rerun r --allow-code"):
        subprocess.run([tmp_path / "site/bin/optrun", *arguments.split()], check=True, capture_output=True)
    result = runner.load_run("r")
    assert result.status == "converged" and result.info["reference"]["width"] < 1e-11
    assert result.trace.n_grad.equals(result.trace.iteration) and Path("r/convergence.png").exists()
    subprocess.run([sys.executable, "federated.py"], check=True, capture_output=True)
    assert Path("federated.png").exists()
    for script, term in (("autodiff.py", "Logistic"), ("own_set.py", "DoublyStochastic")):
        printed = subprocess.check_output([sys.executable, script], stderr=subprocess.STDOUT, encoding="utf-8")
        assert re.search(rf", certified to \S+e-1\d, if {term} can be trusted", " ".join(printed.split()))
        assert printed.count(": converged") == 2 and "warning" not in printed.lower()


@pytest.mark.parametrize("name", ["autodiff", "own_set"])
def test_the_manual_shows_the_example_that_is_tested(name):
    _, code = (ROOT / f"examples/{name}.py").read_text("utf-8").split("\n\n", 1)
    assert code in (ROOT / "docs/oracles.md").read_text("utf-8")


def test_the_federated_method_takes_fewer_rounds_and_more_gradients():
    local, baseline = runpy.run_path(str(ROOT / "examples/federated.py"))["result"].table().itertuples()
    assert local.status == baseline.status == "converged"
    assert local.rounds == 2 * local.iteration < baseline.rounds / 2 and local.n_grad > baseline.n_grad
    assert "Method & Rounds & Grad." in Path("federated.tex").read_text() and Path("federated.png").exists()


def test_check_passes_the_example(capsys, examples):
    status, printed = command(capsys, "check", "problem=robust")
    assert status == 0 and printed.count(" ok ") == 6
