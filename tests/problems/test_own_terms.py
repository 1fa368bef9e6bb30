"""A Problem certifies itself where its terms allow, and otherwise says what to add."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse

from catalogue import solver_of
from optrun import problems
from optrun.problems import L1, Box, InputError, LeastSquares, Problem, SampleLoss, Zero
from optrun.runner.checks.findings import check_problem
from optrun.runner.config.schema import ReferenceBudget
from optrun.solvers.core import unmet_need
from support import reference_of, solve

RNG = np.random.default_rng(0)
A, B, X0 = RNG.standard_normal((30, 8)), RNG.standard_normal(30), np.zeros(8)


def optimum(loss, g):
    reference = reference_of(Problem(loss, g, X0))
    assert reference.certified and reference.width <= 1e-10, reference.why_uncertified
    return pytest.approx(reference.value, rel=1e-10)


class Plain:
    """2‖x‖₁, and nothing more."""

    def value(self, x):
        return 2 * np.abs(x).sum()

    def prox(self, v, t):
        return np.sign(v) * np.maximum(np.abs(v) - 2 * t, 0)


class Norm(Plain):
    is_norm = True


class WithConjugate(Plain):
    def conjugate(self, u):
        return 0.0 if np.abs(u).max() <= 2 else np.inf


class BlackBox:
    def value(self, x):
        return 0.5 * np.sum((A @ x - B) ** 2)

    def gradient(self, x):
        return A.T @ (A @ x - B)


class WithFloor(BlackBox):
    least_value = 0


class Curved(BlackBox):
    def strong_convexity(self):
        return 0.99 * np.linalg.svd(A)[1][-1] ** 2


class LogCosh(SampleLoss):
    greatest_curvature = 1.0

    def losses(self, z, b):
        return np.logaddexp(z - b, b - z) - np.log(2)

    def slopes(self, z, b):
        return np.tanh(z - b)

    def curvatures(self, z, b):
        return 1 - np.tanh(z - b) ** 2

    def slope_range(self, b):
        return -1, 1

    def conjugates(self, y, b):
        return y * b + ((1 + y) * np.log1p(y) + (1 - y) * np.log1p(-y)) / 2


@pytest.mark.parametrize(
    ("loss", "g"),
    [
        (LeastSquares(scipy.sparse.coo_matrix(A), list(B)), L1(2.0)),
        (LeastSquares(A, B), Norm()),
        (LeastSquares(A, B), WithConjugate()),
        (LeastSquares(A, B), Plain()),  # through the strong convexity of a tall A
        (LeastSquares(A, B), problems.Scaled(problems.SeparableSum((Norm(), L1(2.0)), (3, 5)), 1.0)),
        (LeastSquares(A, B), problems.Precomposed(L1(1.0), -2.0)),
        (WithFloor(), Norm()),
        (Curved(), Plain()),
    ],
)
def test_each_way_to_a_certificate_gives_the_lasso_its_optimum(loss, g):
    assert reference_of(problems.lasso(data=(A, B), rho=2)).value == optimum(loss, g)


def test_a_ridge_beside_any_regulariser():
    stacked = LeastSquares(np.vstack([A, np.eye(8) * 3]), np.r_[B, X0])
    for g in (Norm(), L1(2.0), Box(lower=0.0)):
        assert reference_of(Problem(stacked, g, X0)).value == optimum(LeastSquares(A, B, 9.0), g)


@pytest.mark.parametrize(
    ("loss", "g", "words"),
    [
        (LeastSquares(A[:5], B[:5]), Plain(), "give Plain `is_norm = True`.*conjugate"),
        (BlackBox(), L1(2.0), "give BlackBox `least_value = 0`"),
        (BlackBox(), Zero(), "strong_convexity"),
        (problems.Logistic(A, B > 0), L1(0.1), r"labels −1 and \+1"),
    ],
)
def test_without_a_certificate_it_says_what_to_add(loss, g, words):
    reference = reference_of(Problem(loss, g, X0))
    assert not reference.certified
    assert re.search(words, reference.why_uncertified)


def test_a_new_loss_is_one_class_and_gets_all_that_ours_get():
    problem = problems.linear_model(data=(A, B), loss=LogCosh, regulariser=problems.Scaled(Norm(), 0.02))
    reference = reference_of(problem)
    assert reference.width <= 1e-10 and reference.trusts == ("LogCosh", "Norm")
    assert not [each for each in check_problem(problem, 0, ReferenceBudget()) if each.verdict == "FAILED"]
    assert all(solve(solver_of(name), problem, reference).status == "converged" for name in ("fista", "prox_newton"))


@dataclass
class Squared:
    is_norm = True

    def value(self, x):
        return x @ x

    def prox(self, v, t):
        return v / (1 + 2 * t)


class TooWide(Plain):
    def conjugate(self, u):
        return 0.0 if np.abs(u).max() <= 2.1 else np.inf


class TooNarrow(Plain):
    def conjugate(self, u):
        return 0.0 if np.abs(u).max() <= 1.9 else np.inf


class WrongConjugate(LogCosh):
    def conjugates(self, y, b):
        return y * b + y * y / 2


@pytest.mark.parametrize(
    ("loss", "g", "test"),
    [
        (LeastSquares(A, B), Squared(), "norm"),
        (LeastSquares(A, B), TooWide(), "conjugate of g"),
        (LeastSquares(A, B), TooNarrow(), "conjugate of g"),
        (WrongConjugate(A, B), L1(0.1), "conjugate of f"),
        (type("High", (BlackBox,), {"least_value": 1e3})(), L1(2.0), "conjugate of f"),
    ],
)
def test_check_finds_a_false_claim(loss, g, test):
    findings = check_problem(Problem(loss, g, X0), 0, ReferenceBudget(max_seconds=2))
    assert {each.name: each.verdict for each in findings}[test] == "FAILED"


@pytest.mark.parametrize("name", ["gd", "gd step=optimal", "lbfgs", "newton"])
def test_ridge_logistic_regression_is_smooth_and_has_its_mu(name):
    problem = problems.linear_model(n=60, p=5, loss="logistic", regulariser="squared_l2", rho=0.01, intercept=False)
    result = solve(solver_of(name), problem)
    assert problem.loss.strong_convexity() == 0.01 and not unmet_need(solver_of(name), problem)
    assert (result.status, result.recorder.theory.broken_at) == ("converged", None)
    assert problems.linear_model(loss="logistic", regulariser="squared_l2").loss.strong_convexity() == 0


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        ((A, A[:, 0] > 0), {"loss": "logistic", "regulariser": "nonnegative"}, "no minimiser: a hyperplane"),
        ((A, A.sum(axis=1) > 0), {"loss": "logistic", "regulariser": "tv"}, "no minimiser: a hyperplane"),
        ((A, 0 * B), {"loss": "poisson"}, "no minimiser: the predicted rate"),
        ((np.eye(3), [0, 1, 2]), {"loss": "poisson", "regulariser": "none"}, "no minimiser: the predicted rate"),
        ((A, B), {"loss": "poisson"}, "takes counts"),
        ((A, abs(B)), {"loss": "poisson_linear"}, "needs A ≥ 0"),
        ((A, B), {"loss": "logistc"}, "Did you mean logistic"),
        ((A, B), {"regulariser": "sorted_l1", "weights": range(8)}, "never rise"),
    ],
)
def test_pairs_that_are_refused(data, keys, words):
    with pytest.raises(InputError, match=words):
        problems.linear_model(data=data, **keys)


def test_a_separation_that_the_constraint_forbids_is_no_obstacle():
    problem = problems.linear_model(data=(A, A[:, 0] < 0), loss="logistic", regulariser="nonnegative")
    assert reference_of(problem).width <= 1e-10


@pytest.mark.parametrize("loss", ["least_squares", "huber", "quantile", "squared_hinge", "poisson", "poisson_linear"])
@pytest.mark.parametrize("regulariser", ["l1", "group_l1", "sorted_l1"])
def test_rho_max_is_where_the_coefficients_vanish(loss, regulariser):
    keys = {"n": 41, "p": 6, "s": 6, "loss": loss, "regulariser": regulariser}
    sizes = [
        np.abs(reference_of(problems.linear_model(rho_ratio=ratio, **keys)).evidence.x[:-1]).max()
        for ratio in (0.99, 1.01)
    ]
    assert sizes[0] > 1e-6 and sizes[1] < 1e-12


def test_rho_max_where_many_samples_sit_at_the_kink():
    def size(ratio):
        problem = problems.linear_model(data=(A, A[:, 0] > 0.5), loss="hinge", rho_ratio=ratio)
        return np.abs(reference_of(problem).evidence.x[:-1]).max()

    assert size(0.99) > 1e-6 > size(1.01)
    with pytest.raises(InputError, match="no ρ_max"):
        problems.linear_model(data=(A, A[:, 0] > 0.5), loss="hinge", regulariser="group_l1", rho_ratio=0.5)


def test_one_huge_entry_does_not_pass_for_a_separation():
    problem = problems.logistic(data=(np.array([[1], [2], [3], [4], [1e10]]), [1, -1, 1, -1, 1]), rho=0)
    assert reference_of(problem, seconds=2).value < np.log(2)
