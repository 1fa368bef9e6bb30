import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from optrun import runner
from optrun.runner.figures.captions import certificate
from support import ROOT, command, own_solver, run


@pytest.fixture
def examples():
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)


def spoil(old, new):
    source = Path("robust.py").read_text()
    assert old in source
    Path("robust.py").write_text(source.replace(old, new))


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


def test_check_passes_the_example(capsys, examples):
    status, printed = command(capsys, "check", "problem=robust")
    assert status == 0 and printed.count(" ok ") == 6


BAD_PROX = "type('G', (), {'value': lambda _, x: L1(rho).value(x), 'prox': lambda _, v, t: L1(rho).prox(v, 1.0)})()"


@pytest.mark.parametrize(
    ("old", "new", "test"),
    [
        ("return self.A.T @ np.clip", "return 1.001 * self.A.T @ np.clip", "gradient"),
        ("np.linalg.norm(self.A, 2) ** 2", "np.linalg.norm(self.A, 2)", "Lipschitz constant"),
        ("theta /= max(1, np.abs(A.T @ theta).max() / rho)", "pass", "lower bound"),
        ("L1(rho), x0", f"{BAD_PROX}, x0", "prox of g"),
        (
            "    def lipschitz",
            "    def hessian(self, x):\n        return self.A.T @ self.A\n\n    def lipschitz",
            "Hessian",
        ),
    ],
)
def test_check_finds_each_kind_of_mistake(capsys, examples, old, new, test):
    spoil(old, new)
    status, printed = command(capsys, "check", "problem=robust", "reference.max_seconds=2")
    assert status == 1 and any(line.startswith(test) and "FAILED" in line for line in printed.splitlines())


def test_a_problem_without_a_bound_runs_and_is_marked(capsys, examples):
    spoil(", lower_bound=lower_bound", "")
    status, printed = command(capsys, "problem=robust", "hydra.run.dir=r", "plot.enabled=false")
    result = runner.load_run("r")
    assert status == 0 and "NOT CERTIFIED" in printed
    assert (result.info["reference"]["certified"], result.info["reference"]["lower_bound"]) == (False, None)
    assert "NOT CERTIFIED" in certificate([result])


def test_editing_a_loss_gives_a_new_reference(examples):
    first = run("problem=robust", "stop.max_iter=1")
    spoil("slope / 2))", "slope / 2)) + 1")
    del sys.modules["robust"]
    second = run("problem=robust", "stop.max_iter=1").info["reference"]
    assert not second["cached"] and second["value"] == pytest.approx(first.info["reference"]["value"] + 1)


def test_a_solver_that_works_in_place_harms_nothing():
    own_solver("mine", "x = problem.x0\nwhile True:\n    x -= 0.1 * problem.loss.gradient(x)\n    yield Iterate(x)")
    mine, ours = (
        run("problem=quadratic_2d", *words).trace for words in (["solver=mine"], ["solver=gd", "solver.step_size=0.1"])
    )
    assert mine.objective.tolist() == ours.objective.tolist()
