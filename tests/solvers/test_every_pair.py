"""Every solver on every problem: the progress that its theory promises, or the refusal that the record expects."""

import numpy as np
import pytest
from catalogue_fit import problem_of, read_record

from catalogue import PROBLEMS, SOLVERS, instance_of, solver_of
from optrun.solvers.core import unmet_need
from support import ROOT, solve

ACCEPTS = read_record()

# The fraction of the first suboptimality that may be left after the budget, for methods whose rate is sublinear
# even on these easy instances. All others must reach the tolerance.
SLOW = {
    "mirror_descent bregman=burg": 0.3,
    "mirror_descent bregman=log_det": 0.5,
    "mirror_descent bregman=gram": 0.3,
    "mirror_descent": 0.1,
    "subgradient": 0.1,
    "gd step=diminishing": 0.05,
    "peaceman_rachford": 1e-3,
    "bundle size=3": 1e-3,
    "frank_wolfe": 0.02,
    "sgd": 0.5,
    "adagrad": 0.5,
    "adam": 0.5,
    "saga": 0.01,
    "svrg": 0.01,
    "multiplicative": 0.01,
    "sc_gradient average": 0.05,
    "pogm restart=true": None,
    "pogm": 1e-3,
}


def test_the_catalogue_leaves_no_problem_out():
    assert {words.split()[0] for words in PROBLEMS} == {path.stem for path in (ROOT / "conf/problem").glob("*.yaml")}


def test_projected_newton_stops_at_the_projection_of_the_free_minimiser():
    """That is the mistake which it is kept to show: x₁² + x₁x₂ + 4x₂² over x₂ ≥ 1 is least at (−½, 1), not (0, 1)."""
    problem, reference = instance_of("quadratic_2d lower=[-6,1]")
    result = solve(solver_of("projected_newton"), problem, reference, max_iter=20)
    assert result.status == "max_iter" and result.recorder.x == pytest.approx([0, 1], abs=1e-9)
    assert reference.x == pytest.approx([-0.5, 1], abs=1e-6)
    assert result.trace.suboptimality.iloc[-1] == pytest.approx(0.25)


def test_the_record_has_an_entry_for_every_pair():
    assert set(ACCEPTS) == {(solver, problem) for solver in SOLVERS for problem in PROBLEMS}, "run catalogue_fit.py"


def test_every_solver_accepts_some_problem():
    assert {solver for (solver, _), is_accepted in ACCEPTS.items() if is_accepted} == set(SOLVERS)


def is_meant_to_fail(solver_words, problem_words):
    """Projected Newton is wrong by design. Undamped Newton steps cycle or diverge if the curvature jumps or fades."""
    has_irregular_curvature = "loss=huber" in problem_words or problem_words == "log_cosh_2d"
    return solver_words == "projected_newton" or (solver_words == "newton step=full" and has_irregular_curvature)


@pytest.mark.parametrize(("solver_words", "problem_words"), ACCEPTS)
@pytest.mark.mostly_slow
def test_a_solver_refuses_or_progresses_as_recorded(solver_words, problem_words):
    solver = solver_of(solver_words)
    reason = unmet_need(solver, problem_of(problem_words))
    assert (reason is None) == ACCEPTS[solver_words, problem_words], reason
    if reason is not None or is_meant_to_fail(solver_words, problem_words):
        return
    fraction = next((fraction for start, fraction in SLOW.items() if solver_words.startswith(start)), None)
    max_iter = 100 if solver_words == "sgd" else 500 if fraction else 3000
    result = solve(solver, *instance_of(problem_words), tol=1e-6, max_iter=max_iter, max_seconds=1e6)
    errors = result.trace.get("relative_gradient_map", result.trace.suboptimality)
    assert result.recorder.theory.broken_at is None
    assert np.isfinite(errors).all()
    if fraction:
        assert result.status in ("converged", "max_iter") and errors.min() <= fraction * errors[0]
    else:
        assert result.status == "converged", result.message
    if problem_words.startswith("graphical"):
        assert np.array_equal(result.recorder.x, result.recorder.x.T)
