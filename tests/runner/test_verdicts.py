"""A verdict is true whatever the start and the units, and a budget binds whatever the solver does."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.special

from catalogue import solver_of
from optrun import problems, runner
from optrun.problems import L1, Problem, Zero
from optrun.solvers import AdaptiveGradient, DouglasRachford, GradientDescent
from support import ROOT, SMALL, command, own_solver, reference_of, run, solve, sweep, write

DOSES, COUNTS = np.array([10.0, 20, 30, 50, 70, 90]), np.array([1.0, 2, 2, 4, 7, 13])
EXACT = np.array([[2e9, 3], [4e9, 9], [1e9, 4], [5e9, 2], [3e9, 1]])


def fit(A, b, *keys):
    np.savetxt("data.csv", np.c_[A, b], delimiter=",")
    words = (f"problem.{key}" for key in ("data=data.csv", "regulariser=none", *keys))
    return run("solver=auto", "problem=linear_model", *words)


@pytest.mark.parametrize("unit", [1, 10, 1e6])
def test_poisson_regression_on_an_orthant_in_any_units(unit):
    result = fit(unit * DOSES, COUNTS, "loss=poisson", "regulariser=nonnegative")
    assert result.status == "converged" and result.info["final"]["objective"] == pytest.approx(-4.369014696596)
    assert result.solution["x"] == pytest.approx([0.02971089 / unit], rel=1e-4)
    assert abs(result.trace.objective[0]) < 1e3


def test_an_exact_fit_is_measured_against_the_best_constant_model():
    b = EXACT @ [1e-9, 1]
    result = fit(EXACT, b, "regulariser=nonnegative")
    reference = result.info["reference"]
    assert (reference["scale_kind"], reference["scale"]) == ("constant", pytest.approx(b.var() / 2))
    assert result.status == "converged" and result.solution["x"] == pytest.approx([1e-9, 1], rel=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        problems.ridge(n=8, p=16),
        problems.quadratic_2d(),
        problems.lasso(n=20, p=8),
        problems.linear_model(data=(DOSES[:, None] / 30, 10 * COUNTS), loss="poisson"),
    ],
)
def test_the_scale_does_not_depend_on_the_start(problem):
    far = replace(problem, x0=problem.x0 + (1e12 if type(problem.loss).__name__ == "LeastSquares" else 20))
    near, distant = reference_of(problem), reference_of(far)
    assert distant.start_value > 1e13 * near.scale
    assert distant.scale == pytest.approx(near.scale, rel=1e-9) and distant.rounding < 1e-9 * near.scale
    assert solve(solver_of("fista"), far, distant, max_iter=3).status == "max_iter"


def test_the_summary_gives_f_and_says_when_x_is_still_far(capsys):
    powers = np.arange(21.0)[:, None] ** np.arange(1, 6)
    np.savez("quintic.npz", A=powers, b=1 + powers @ 0.1 ** np.arange(1, 6))
    keys = "solver=auto", "problem=linear_model", "problem.regulariser=none", "problem.data=quintic.npz"
    printed = command(capsys, *keys, "stop.tol=1e-3", "plot.enabled=false")[1]
    assert "objective      F = " in printed and "x is STILL FAR" in printed and "best constant model" in printed
    assert "STILL FAR" not in command(capsys, *SMALL, "plot.enabled=false")[1]


def test_timestamps_are_fitted_exactly_beside_an_intercept():
    y = [5.3, 6.8, 9.4, 10.7, 13.2, 14.9, 17.1, 18.8]
    result = fit(1.7e12 + 1000 * np.arange(8), y, "loss=quantile")
    assert result.status == "converged" and result.info["reference"]["value"] == pytest.approx(53 / 560, rel=1e-11)
    slope, intercept = np.loadtxt(result.folder / "coefficients.csv", delimiter=",", skiprows=1, usecols=1)
    assert intercept + slope * 1.7e12 == pytest.approx(5.3, abs=1e-4)


def stored_as_format_2(reference, final, **problem):
    shutil.copytree(ROOT / "tests/fixtures/format_2/run", "old")
    info = json.loads(Path("old/run.json").read_text("utf-8"))
    info["reference"] |= reference
    info["final"]["objective"], info["status"] = final, "converged"
    info["config"]["problem"] |= problem
    Path("old/run.json").write_text(json.dumps(info), "utf-8")


@pytest.mark.parametrize(
    ("reference", "final", "data", "flag"),
    [
        ({"value": -4.37, "lower_bound": -4.37, "scale": 2e38}, 7e21, "counts.csv", "FALSE VERDICT"),
        ({"value": 1e-30, "lower_bound": 0.0, "scale": 1e18}, 7.66, "exact.csv", "VERDICT IN DOUBT"),
        ({"value": 1e-30, "lower_bound": 0.0, "scale": 50.0}, 1e-8, None, None),
    ],
)
@pytest.mark.mostly_slow
def test_a_stored_run_that_was_judged_by_its_start_is_flagged(capsys, reference, final, data, flag):
    stored_as_format_2(reference, final, data=data)
    summary = runner.load("old").summary
    on_loading = capsys.readouterr().err
    status, printed = command(capsys, "report", "old", "plot.dpi=30", "--out", "r")
    texts = on_loading, printed, Path("r/table.tex").read_text(), str(summary.get("doubt"))
    assert status == 0 and all(flag in text if flag else "VERDICT" not in text for text in texts)
    assert summary["iteration_to_1e-3"].isna().all() == (flag == "FALSE VERDICT")


def test_a_reference_keeps_to_its_budget_though_its_solver_charges_nothing():
    keys = "problem=matrix_completion", "problem.size=100", "problem.rho=0.001", "stop.max_iter=1"
    assert run(*keys, "reference.max_seconds=0.2").info["reference"]["out_of_time"]


@pytest.mark.parametrize("loop", ["while True: pass", "time.sleep(1e4)"])
@pytest.mark.slow
def test_a_loop_that_calls_no_oracle_costs_only_its_own_budget(loop):
    own_solver("stuck", f"yield Iterate(problem.x0)\n{loop}")
    stuck, other = sweep("solver=stuck,auto", *SMALL, "stop.max_seconds=0.5")
    assert (stuck.status, len(stuck.trace), other.status) == ("max_seconds", 2, "converged")


def test_the_deadline_also_holds_where_signals_can_only_be_simulated(monkeypatch):
    monkeypatch.delattr("signal.pthread_kill")
    own_solver("stuck", "yield Iterate(problem.x0)\nwhile True: pass")
    assert run("solver=stuck", *SMALL, "stop.max_seconds=0.1").status == "max_seconds"


class SoftMaximum:
    """Straight to within e⁻¹⁵ at the origin."""

    def __init__(self):
        self.A, self.b = np.vstack([np.eye(3), -np.eye(3)]), np.array([1.5, 0, 0, 0, 0, 0])

    def value(self, x):
        return 0.1 * scipy.special.logsumexp((self.A @ x + self.b) / 0.1)

    def gradient(self, x):
        return self.A.T @ scipy.special.softmax((self.A @ x + self.b) / 0.1)


class Distance:
    smooth, centre = False, np.array([3.0, -1, 2])

    def value(self, x):
        return float(np.linalg.norm(x - self.centre))

    def gradient(self, x):
        return (x - self.centre) / (self.value(x) or 1)

    def prox(self, v, t):
        return v - min(t, self.value(v)) * self.gradient(v)


@pytest.mark.parametrize(
    ("solver", "problem"),
    [
        (AdaptiveGradient(), Problem(SoftMaximum(), Zero(), np.zeros(3))),
        (DouglasRachford(), Problem(Distance(), L1(0.1), np.zeros(3))),
    ],
)
def test_a_default_first_step_is_sane_where_f_is_straight(solver, problem):
    result = solve(solver, problem, tol=1e-6, max_iter=2000)
    assert result.status == "converged" and result.trace.step_size[1] < 100


def test_a_run_that_never_gains_is_no_mere_spent_budget(capsys):
    problem = Problem(SoftMaximum(), Zero(), np.zeros(3))
    assert solve(GradientDescent(step_size=1e6), problem, max_iter=300).status == "diverged"
    write("conf/solver/still.yaml", "_target_: optrun.solvers.ProximalGradient\nstep_size: 1.0e-300\n")
    printed = command(capsys, "solver=still", *SMALL, "stop.max_iter=200", "plot.enabled=false")[1]
    assert "warning: still used up stop.max_iter=200 without once improving on the starting point" in printed
