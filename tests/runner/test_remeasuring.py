"""A run that beats a poor reference improves it, and every run on that problem is then measured against it."""

import numpy as np
import pytest
from scipy.optimize import linprog

from optrun import runner
from optrun.problems import lasso
from optrun.runner.results.curves import floor_of
from support import SMALL, command, reference_of, run, sweep

POOR = "reference.max_seconds=1e-9"  # the search gets one iteration
SHORT_THEN_LONG = ("solver=fista_restart", "stop.max_iter=1,3000")


def optimum():
    return reference_of(lasso(n=30, p=50)).value


def assert_measured_against(runs, value):
    for each in runs:
        reference, trace = each.info["reference"], each.trace
        assert reference["value"] == pytest.approx(value, rel=1e-8)
        np.testing.assert_allclose(trace.suboptimality, trace.objective - reference["value"], atol=2e-12 * value)
        assert each.info["final"]["suboptimality"] == trace.suboptimality.iloc[-1]


def test_a_run_that_beats_the_reference_improves_it_for_itself_and_for_the_next_command(capsys):
    poor = run(*SMALL, POOR, "stop.max_iter=0").info["reference"]
    assert poor["value"] > optimum() * (1 + 1e-6)

    better = run(*SMALL, POOR, "solver=fista_restart")
    assert better.status == "converged" and better.info["reference"]["improved"]
    assert_measured_against([better], optimum())

    assert floor_of(better, "distance") >= better.trace.distance.iloc[-1] * (1 - 1e-6) > 0.1

    later = run(*SMALL, POOR, "stop.max_iter=0").info["reference"]
    assert later["cached"] and later["value"] == pytest.approx(better.info["reference"]["value"], rel=1e-14)
    status, printed = command(capsys, "rerun", better.folder)
    assert status == 0 and "identical" in printed


def test_a_bound_that_was_computed_from_the_poor_minimiser_is_withdrawn():
    better = run(*SMALL, POOR, "solver=fista", "stop.max_iter=3000")
    assert better.info["reference"]["improved"]
    assert better.trace.bound.isna().all() and not better.info.get("theory")


@pytest.mark.parametrize(
    "extra",
    [
        (),
        ("repeats=2",),
        ("problem.data=fixed.npz", "seed=0,1"),
        pytest.param(("hydra/launcher=joblib", "hydra.launcher.n_jobs=2"), marks=pytest.mark.slow),
    ],
    ids=["plain", "repeats", "seeds", "joblib"],
)
def test_all_runs_of_a_sweep_share_the_improved_reference(extra):
    loss = lasso(n=30, p=50).loss
    np.savez("fixed.npz", A=loss.A, b=loss.b)
    size = () if "problem.data=fixed.npz" in extra else SMALL
    runs = sweep(*size, POOR, *SHORT_THEN_LONG, *extra)
    assert {each.status for each in runs} == {"max_iter", "converged"}
    assert_measured_against(runs, optimum())
    traces = runner.load_traces(runs[0].folder.parent)
    np.testing.assert_allclose(traces.objective - traces.suboptimality, optimum(), rtol=1e-8)


def test_an_extension_measures_the_earlier_runs_again():
    sweep(*SMALL, POOR, "solver=fista_restart", "stop.max_iter=0,1", "hydra.sweep.dir=kept")
    runs = sweep(*SMALL, POOR, "solver=fista_restart", "stop.max_iter=3000", "hydra.sweep.dir=kept", "extend=true")
    assert len(runs) == 3
    assert_measured_against(runs, optimum())


def test_runs_with_constraints_share_the_improved_reference(monkeypatch):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((4, 8)), rng.standard_normal(4)
    np.savez("equations.npz", A=A, b=b)
    np.save("feasible.npy", np.linalg.pinv(A) @ b)
    monkeypatch.setattr("optrun.runner.references.search.is_quadratic_program", lambda problem: False)
    keys = "problem=basis_pursuit", "problem.data=equations.npz", "reference.x_star=feasible.npy", "solver=auto"
    runs = sweep(*keys, POOR, "stop.tol=1e-7", "stop.max_iter=1,100")
    assert [each.status for each in runs] == ["max_iter", "converged"]
    exact = linprog(np.ones(16), A_eq=np.hstack([A, -A]), b_eq=b).fun
    for each in runs:
        reference = each.info["reference"]
        assert reference["improved"] and reference["value"] == pytest.approx(exact, rel=1e-7)
        np.testing.assert_allclose(each.trace.suboptimality, abs(each.trace.objective - reference["value"]))


def test_warm_started_runs_share_the_improved_reference_of_their_problem():
    runs = sweep(*SMALL, POOR, *SHORT_THEN_LONG, "problem.rho=2,1", "warm_start=true")
    assert_measured_against([each for each in runs if each.info["config"]["problem"]["rho"] == 1], optimum())


def test_a_bound_is_also_withdrawn_after_a_gain_within_the_earlier_gap():
    keys = "problem=matrix_completion", "problem.size=12", "solver=fista", "stop.max_iter=500"
    better = run(*keys, "reference.tol=0.1")
    assert better.info["reference"]["improved"] and better.trace.bound.isna().all()
