"""Warnings about stored runs."""

from optrun import problems, runner
from support import SMALL, command

QUIET = "plot.enabled=false"


def test_identical_curves_are_pointed_out(capsys):
    problem = problems.lasso(n=20, p=10)
    runner.compare(problem, {"One": "fista", "Two": "ista momentum=nesterov", "Other": "ista"}, QUIET)
    assert "identical, with the same F at every iteration: One; Two." in capsys.readouterr().err
    printed = command(capsys, "-m", "problem=quadratic_2d", "seed=0,1", QUIET)[1]
    assert "the seed changes nothing" in printed and "are identical" not in printed
    assert "are identical" not in command(capsys, "-m", *SMALL, "seed=0,1", QUIET)[1]
