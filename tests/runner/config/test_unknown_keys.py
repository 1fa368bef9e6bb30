"""The message for a key that does not exist names its owner, and its advice works when it is followed."""

import shlex

import pytest

from optrun import runner
from support import SMALL, command, write

QUICK = (*SMALL, "plot.enabled=false", "stop.max_iter=2")


def test_the_commands_suggested_for_a_key_that_one_swept_solver_lacks_give_the_whole_sweep(capsys):
    status, printed = command(capsys, "-m", "solver=ista,auto,fista", "solver.step=backtracking", *QUICK)
    assert status == 2
    assert "solver=auto has no key solver.step" in printed
    assert "Did you mean" not in printed

    suggested = [shlex.split(line)[1:] for line in printed.splitlines() if line.startswith("  optrun ")]
    assert [command(capsys, *arguments)[0] for arguments in suggested] == [0, 0]
    solvers = [runner.load_run(f"my_sweep/{number}").info["config"]["solver"] for number in range(3)]
    assert [(solver["name"], solver.get("step")) for solver in solvers] == [
        ("ista", "backtracking"),
        ("fista", "backtracking"),
        ("auto", None),
    ]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("solver=auto solver.step=fixed", "solver=auto has no key solver.step. Its config has no keys at all"),
        ("-m solver=ista,fista solver.stp=fixed", "solver=ista has no key solver.stp. Did you mean solver.step?"),
        ("solver=fista +solver.memory=3", "solver=fista has no key solver.memory. The valid keys are"),
        ("-m solver=fista,lbfgs ++solver.memory=3", "To set it for solver=lbfgs only"),
        ("-m solver=auto,ista,lbfgs solver.memory=3", "solver=auto,ista have no key solver.memory"),
        ("-m problem=lasso,graphical_lasso problem.s=3", "problem=graphical_lasso has no key problem.s, and"),
        ("-m solver=ista,auto solver.step=fixed hydra.sweep.dir=s", "solver=auto hydra.sweep.dir=s extend=true"),
        ("experiment=mine solver.step=fixed", "set it only where solver=ista is chosen"),
        ("solver=mine.py solver.memory=3", "solver=mine.py takes no keys"),
    ],
)
def test_the_message_names_the_problem_or_solver_that_lacks_the_key(capsys, arguments, expected):
    write("mine.py", "def solve(problem, record): pass")
    write("conf/experiment/mine.yaml", "# @package _global_\nexperiment: {sweeps: ['solver=ista,auto']}")
    status, printed = command(capsys, *arguments.split())
    assert status == 2
    assert expected in printed


def test_a_parameter_that_the_yaml_file_does_not_list_is_set_as_the_message_says(capsys):
    status, printed = command(capsys, "solver=newton", "solver.blocks=2")
    assert status == 2
    suggested = printed.split()[-1].rstrip(".")
    assert "blocks: 2" in command(capsys, "solver=newton", suggested, "--cfg", "job")[1]
