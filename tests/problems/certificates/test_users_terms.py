import re
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse

from optrun import problems
from optrun.problems import L1, Box, LeastSquares, Problem, Zero
from optrun.runner.checks.findings import check_problem
from optrun.runner.config.schema import ReferenceBudget
from support import reference_of
from users_code import LogCosh, Norm, Plain

RNG = np.random.default_rng(0)


A, B, X0 = RNG.standard_normal((30, 8)), RNG.standard_normal(30), np.zeros(8)


def optimum(loss, g):
    reference = reference_of(Problem(loss, g, X0))
    assert reference.certified and reference.width <= 1e-10, reference.why_not_global
    return pytest.approx(reference.value, rel=1e-10)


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
        (LeastSquares(A[:5], B[:5]), Plain(), "Plain has no known conjugate.*`is_norm = True`.*conjugate"),
        (BlackBox(), L1(2.0), "BlackBox has .* no `least_value`"),
        (BlackBox(), Zero(), "strong_convexity"),
        (problems.Logistic(A, B > 0), L1(0.1), r"labels −1 and \+1"),
    ],
)
def test_without_a_certificate_it_says_what_to_add(loss, g, words):
    reference = reference_of(Problem(loss, g, X0))
    assert not reference.certified
    assert re.search(words, reference.why_not_global)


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
