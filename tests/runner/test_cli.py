import os
import subprocess
import sys
from pathlib import Path

import pytest

from optrun import runner
from support import OPTRUN, SMALL, command, write

QUICK = (*SMALL, "plot.enabled=false", "stop.max_iter=3")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solver=fsta"], "Did you mean fista"),
        (["problem=laso"], "Did you mean lasso"),
        (["experiment=nothing"], "no experiment named nothing"),
        (["slover=fista"], "Did you mean solver"),
        (["problem.roh=1"], "problem=lasso has no key problem.roh. Did you mean problem.rho?"),
        (["stop.maxiter=5"], "Did you mean stop.max_iter?"),
        (["max_iter=5"], "Did you mean stop.max_iter"),
        (["+stop.tolerance=5"], "no key stop.tolerance"),
        (["+solver.stepsize=5"], "solver.step_size"),
        (["problem.rho=-1"], "problem.rho must be zero or positive, not -1"),
        (["problem.rho=nan"], "problem.rho must be a finite number"),
        (["problem.rho=big"], "problem.rho must be a number"),
        (["problem.rho=null"], "both are null"),
        (["problem.n=2.5"], "problem.n must be a whole number"),
        (["problem.s=5000"], "more non-zeros"),
        (["problem.p=1000000000"], "GB of memory"),
        (["seed=-1"], "seed must be zero or positive"),
        (["threads=0"], "threads must be at least 1"),
        (["stop=3"], "stop"),
        (["plot.enabled=maybe"], "true or false"),
        (["plot.x=[iterations]"], "Did you mean iteration"),
        (["plot.style=ggplott"], "Did you mean ggplot"),
        (["solver.step=backtrack"], "Did you mean backtracking"),
        (["solver=ista,fista"], "add -m"),
        (["-m", "problem.rho=1,-2"], "not -2"),
        (["problem.data=w2b"], "Did you mean w2a"),
        (["problem.data=gone (1).csv"], "neither a file nor a named data set"),
        (["problem.rho=${nothing}"], "value of problem.rho cannot be evaluated: Interpolation key 'nothing'"),
        (["problem.rho=???"], "requires a value for problem.rho"),
        (["+seed=1"], "Write seed=1."),
        (["+solver=ista"], "Write solver=ista."),
        (["solver=null"], "solver=null is not valid"),
        (["seed=1", "list"], "must be the first argument"),
        (["check", "solver=ista,fista"], "takes one problem, not a sweep"),
        (["worst-case", "steps=[1"], "quote it"),
        (["-m", "solver=gd,fista", "solver.momentum=simple"], "For solver=gd, solver.momentum must"),
        (["problem.rho=[1"], "quote it"),
        (["lst"], "Did you mean list"),
        (["--config-dir", "nowhere"], "does not exist"),
        (["solver=prox_newton", "+solver.smooth_only=true"], "These solvers do fit: "),
    ],
)
def test_bad_input_gets_one_clear_message_before_any_work(capsys, arguments, words):
    status, printed = command(capsys, *arguments)
    assert status == 2 and words in printed and printed.count("error:") == 1
    assert not Path("outputs").exists() and not Path("cache").exists()


def test_overrides_may_stand_on_both_sides_of_the_sweep_flag(capsys):
    assert command(capsys, "solver=ista,fista", "-m", *QUICK, "hydra.sweep.dir=s")[0] == 0
    assert list(runner.load_summary("s").solver) == ["ista", "fista"]


def test_hydras_own_flags_and_settings(capsys):
    assert "momentum: nesterov" in command(capsys, "--cfg", "job")[1]
    assert "pkg://optrun.conf" in command(capsys, "--info", "searchpath")[1]
    assert "--multirun" in command(capsys, "--hydra-help")[1]
    assert "complete" in command(capsys, "-sc", "install=bash")[1]
    write("mine/course.yaml", "defaults: [config, _self_]\nseed: 7\n")
    assert (
        command(
            capsys,
            "-cd",
            "mine",
            "-cn",
            "course",
            *QUICK,
            "hydra.run.dir=r",
            "hydra.output_subdir=.hydra",
            "hydra.job.chdir=true",
        )[0]
        == 0
    )
    assert runner.load_run("r").info["config"]["seed"] == 7 and Path("r/.hydra/config.yaml").exists()
    assert command(capsys, "-m", "seed=1,2", *QUICK, "hydra.sweep.dir=s", "hydra.sweep.subdir=seed${seed}")[0] == 0
    assert runner.load_run("s/seed2").info["config"]["seed"] == 2


@pytest.mark.parametrize(
    ("line", "offer"),
    [
        ("optrun solver=fis", "solver=fista_restart"),
        ("optrun stop.ma", "stop.max_iter="),
        ("optrun rep", "report"),
    ],
)
def test_completion(capsys, monkeypatch, line, offer):
    monkeypatch.setenv("COMP_LINE", line)
    assert offer in command(capsys, "-sc", "query=bash")[1].split()


@pytest.mark.parametrize("arguments", [["--help"], ["-sc", "query=bash"]])
def test_help_and_completion_import_no_numerics(arguments):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *OPTRUN[1:], *arguments],
        capture_output=True,
        text=True,
        env=os.environ | {"COMP_LINE": "optrun solver="},
        check=True,
    )
    assert "solver=fista" in result.stdout and "numpy" not in result.stderr
