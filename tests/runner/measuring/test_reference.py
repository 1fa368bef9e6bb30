"""The reference brackets F*, and its scale does not depend on the starting point or the units."""

from dataclasses import replace

import numpy as np
import pytest

from catalogue import solver_of
from optrun import problems
from optrun.problems import InputError, lasso
from support import SMALL, reference_of, run, solve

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


def test_timestamps_are_fitted_exactly_beside_an_intercept():
    y = [5.3, 6.8, 9.4, 10.7, 13.2, 14.9, 17.1, 18.8]
    result = fit(1.7e12 + 1000 * np.arange(8), y, "loss=quantile")
    assert result.status == "converged" and result.info["reference"]["value"] == pytest.approx(53 / 560, rel=1e-11)
    slope, intercept = np.loadtxt(result.folder / "coefficients.csv", delimiter=",", skiprows=1, usecols=1)
    assert intercept + slope * 1.7e12 == pytest.approx(5.3, abs=1e-4)


def test_a_reference_out_of_time_gives_a_wider_certificate_and_says_so(capsys):
    hurried = run(*SMALL, "reference.max_seconds=1e-9", "stop.max_iter=0")
    assert "used up reference.max_seconds" in capsys.readouterr().err
    assert hurried.info["reference"]["out_of_time"] and hurried.info["reference"]["width"] > 1e-3
    assert hurried.status == "max_iter"
    assert run(*SMALL).info["reference"]["width"] < 1e-11


def test_without_a_lower_bound_the_reference_is_right_but_not_certified():
    problem = lasso(n=30, p=50)
    bare = reference_of(replace(problem, lower_bound=None))
    assert not bare.certified and bare.value == pytest.approx(reference_of(problem).value, rel=1e-13)


def test_a_bound_above_the_objective_is_refused():
    with pytest.raises(InputError, match="lower bound is wrong"):
        reference_of(replace(lasso(n=30, p=50), lower_bound=lambda x: 1e9))


def test_a_bound_that_merely_repeats_the_objective_is_refused():
    problem = lasso(n=30, p=50)
    with pytest.raises(InputError, match="lower bound is wrong"):
        reference_of(replace(problem, lower_bound=problem.objective))
