"""The problem that is solved is the one that was asked for, or the user is told."""

import cvxpy as cp
import numpy as np
import pytest

import exact
from optrun import problems, runner
from optrun.problems import L1, Box, ElasticNet, InputError, LeastSquares, Problem, Zero
from optrun.problems.losses.quadratic import SquaredDistance
from support import command, reference_of, write

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((12, 6)), RNG.standard_normal(12)
QUIET = "plot.enabled=false"


@pytest.mark.parametrize(
    ("keys", "members"),
    [
        ({}, [[0, 1], [2, 3], [4, 5]]),
        ({"groups": [10, 10, 2, 9, 9, 9]}, [[2], [3, 4, 5], [0, 1]]),
        ({"groups": ["z", "z", "a", "z", "m", "m"]}, [[0, 1, 3], [2], [4, 5]]),
        ({"groups": [[4, 5, 0, 1]]}, [[4, 5, 0, 1], [2], [3]]),
    ],
)
@pytest.mark.parametrize("weights", [[1.0, 4.0, 0.3], [0.0, 2.0, 1.0]])
def test_each_group_has_its_weight(keys, members, weights):
    problem = problems.least_squares(data=(A, B), regulariser="group_l1", rho=0.7, weights=weights, **keys)
    x, reference = cp.Variable(6), reference_of(problem)
    penalty = sum(weight * cp.norm(x[group]) for weight, group in zip(weights, members, strict=True))
    theirs = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + 0.7 * penalty)).solve(solver=cp.CLARABEL)
    assert reference.width < 1e-10 and reference.value == pytest.approx(theirs, rel=1e-7)
    exact.assert_bounds_hold(problem, reference, RNG)


def test_groups_are_printed_and_a_split_category_is_pointed_out():
    write("t.csv", "age,site,y\n30,east,1\n40,north,5\n50,west,6\n35,east,2\n45,north,5\n55,west,7\n")
    source = problems.linear_model(data="t.csv", regulariser="group_l1").source
    assert "the groups are (age, site=north), (site=west)" in source.notes
    assert any('"problem.groups=[[site]]"' in warning for warning in source.warnings)
    mended = problems.linear_model(data="t.csv", regulariser="group_l1", groups=[["site"]]).source
    assert not any("split" in warning for warning in mended.warnings)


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


def test_an_idle_key_of_a_problem_made_in_python_is_named(capsys):
    runner.compare(problems.linear_model(n=20, p=2, weights=[1, 2]), "auto", QUIET)
    assert "problem.weights=[1.0,2.0] changed nothing" in capsys.readouterr().err


def coefficients(problem):
    x, features = reference_of(problem).evidence.x, problem.features
    slopes = x[: len(features.names)] / features.scales
    return slopes, (x[-1] if problem.has_intercept else 0) - np.sum(slopes * features.centres)


def test_standardising_fits_the_same_model():
    x, plain = np.arange(1.0, 5)[:, None], {"regulariser": "none", "standardise": True}
    slope, intercept = coefficients(problems.linear_model(data=(x, 2 * x[:, 0]), intercept=False, **plain))
    assert (slope[0], intercept) == (pytest.approx(2), 0)
    centred = problems.lasso(data=(A + 5, B - B.mean()), standardise=True)
    assert np.abs(centred.loss.A.mean(axis=0)).max() < 1e-14


def test_a_column_that_is_constant_but_for_rounding_is_constant():
    noisy = np.c_[A[:, 0], np.resize([0.3, 0.1 + 0.2], 12)]
    slopes, _ = coefficients(problems.linear_model(data=(noisy, B), standardise=True))
    assert slopes[1] == 0
    assert problems.graphical_lasso(data=noisy, standardise=True).loss.S[1, 1] == 0


@pytest.mark.parametrize(("regulariser", "warns"), [("box", True), ("l1_ball", True), ("nonnegative", False)])
def test_a_constraint_in_standardised_units_is_pointed_out(regulariser, warns):
    source = problems.linear_model(data=(A, B), regulariser=regulariser, standardise=True).source
    assert any("standardised units" in warning for warning in source.warnings) == warns


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Problem(LeastSquares(A[:6], B[:6, None]), L1(0.1), np.zeros(6)), r"b.ravel\(\)"),
        (lambda: Problem(LeastSquares(A[:6], B[:6]), L1(0.1), np.zeros((6, 2))), "has the shape"),
        (lambda: Problem(LeastSquares(A, B), Zero(), np.zeros(5)), "6 columns"),
        (lambda: Problem(LeastSquares(A, B), L1(np.ones((6, 1))), np.zeros(6)), "weights of L1"),
        (lambda: LeastSquares(A * 1j, B), "complex"),
        (lambda: ElasticNet(np.nan, 1.0), "NaN"),
    ],
)
def test_terms_are_checked_when_they_are_made(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize(
    "make",
    [
        L1,
        lambda rho: ElasticNet(rho, rho),
        lambda rho: problems.Huber(rho, rho),
        lambda rho: problems.Scaled(L1(1.0), rho),
        lambda rho: Box(-rho, rho),
    ],
)
def test_single_precision_never_enters_a_proof(make):
    single, double = (
        Problem(LeastSquares(A, B), make(rho), np.zeros(6)) for rho in (np.float32(0.1), float(np.float32(0.1)))
    )
    assert single.regulariser.prox(B[:6], 0.3).tolist() == double.regulariser.prox(B[:6], 0.3).tolist()
    assert (single.objective(B[:6] / 99), single.lower_bound(B[:6])) == (
        double.objective(B[:6] / 99),
        double.lower_bound(B[:6]),
    )


def test_the_bound_for_denoising_is_not_used_with_a_mask():
    whole = problems.tv_denoise(size=6)
    masked = Problem(SquaredDistance(whole.loss.Y, 1.0 * (RNG.random((6, 6)) < 0.5)), whole.regulariser, whole.x0)
    dual, reference = reference_of(whole).evidence.bound_point, reference_of(masked, seconds=1)
    assert reference.value < whole.dual_bound(dual)
    assert masked.dual_bound is not whole.dual_bound and reference.lower_bound <= reference.value
    with pytest.raises(InputError, match="A dual point of this problem has"):
        masked.dual_bound(dual)
