import pytest

from optrun import runner
from optrun.runner.results.notes import summarise_reference
from support import command, own_solver, run, spoil


def test_a_problem_without_a_global_bound_runs_and_is_marked(capsys, examples):
    spoil(", lower_bound=lower_bound", "")
    status, printed = command(capsys, "problem=robust", "hydra.run.dir=r", "plot.enabled=false")
    result = runner.load_run("r")
    assert status == 0 and "locally certified" in printed
    assert (result.info["reference"]["certified"], result.info["reference"]["kind"]) == (False, "local")
    assert "locally certified" in summarise_reference([result]).note.plain


def test_editing_a_loss_gives_a_new_reference(examples):
    first = run("problem=robust", "stop.max_iter=1")
    spoil("slope / 2))", "slope / 2)) + 1")
    second = run("problem=robust", "stop.max_iter=1").info["reference"]
    assert not second["cached"] and second["value"] == pytest.approx(first.info["reference"]["value"] + 1)


def test_a_solver_that_works_in_place_harms_nothing():
    own_solver("mine", "x = problem.x0\nwhile True:\n    x -= 0.1 * problem.loss.gradient(x)\n    yield Iterate(x)")
    mine, ours = (
        run("problem=quadratic_2d", *words).trace for words in (["solver=mine"], ["solver=gd", "solver.step_size=0.1"])
    )
    assert mine.objective.tolist() == ours.objective.tolist()
