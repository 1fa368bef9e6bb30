import pytest

from optrun import problems, runner
from support import command

QUIET = "plot.enabled=false"


@pytest.mark.parametrize(
    ("words", "idle"),
    [
        ("problem=linear_model problem.weights=[1,2]", ["problem.weights"]),
        ("problem=linear_model problem.regulariser=box problem.rho=3 problem.upper=1", ["problem.rho"]),
        ("problem.data=diabetes problem.n=5 problem.rho=2 problem.rho_ratio=0.1", ["problem.n", "problem.rho"]),
        ("problem=linear_model problem.loss=logistic problem.noise=1", ["problem.noise"]),
        ("problem=tv_denoise problem.size=8 problem.page=1", ["problem.page"]),
        ("problem=linear_model solver.shrink=0.3 solver.step_factor=0.5", ["solver.shrink"]),
        ("problem=analytic_centre solver=gd solver.step=diminishing", ["solver.step"]),
        ("-m problem=linear_model problem.regulariser=l1,huber problem.delta=0.5", []),
        ("-m problem.n=30 problem.p=20 problem.rho=1,2,3 solver.step=fixed,backtracking solver.growth=2", []),
    ],
)
@pytest.mark.mostly_slow
def test_a_key_that_changes_no_job_is_named(capsys, words, idle):
    status, printed = command(capsys, *words.split(), "stop.max_iter=20", QUIET)
    named = [line.split()[1].partition("=")[0] for line in printed.splitlines() if " changed nothing: " in line]
    assert status == 0 and sorted(named) == idle
    assert ("Armijo" in printed) == ("diminishing" in words)


def test_an_unused_key_of_a_problem_made_in_python_is_named(capsys):
    runner.compare(problems.linear_model(n=20, p=2, weights=[1, 2]), "auto", QUIET)
    assert "problem.weights=[1.0,2.0] changed nothing" in capsys.readouterr().err
