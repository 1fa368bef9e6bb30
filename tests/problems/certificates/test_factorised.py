from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

import exact
from optrun import problems
from optrun.problems import LeastSquares, Problem, Zero
from optrun.problems.certificates import factorised
from optrun.problems.certificates.banded import banded_cholesky
from optrun.problems.certificates.budget import TooExpensive, proof_budget
from optrun.problems.certificates.columns import WeightedColumns


def sparse_design(rng, n_columns):
    blocks = [
        scipy.sparse.diags_array(
            list(rng.standard_normal((2, n_columns))), offsets=[0, 1], shape=(n_columns, n_columns + 1)
        )
        for _ in range(3)
    ]
    return scipy.sparse.vstack(blocks, format="csc")


def test_a_refusal_is_not_remembered_and_a_factorisation_is_charged_once():
    rng = np.random.default_rng(0)
    problem = Problem(LeastSquares(rng.standard_normal((40, 9)), rng.standard_normal(40)), Zero(), np.zeros(9))
    with proof_budget(0):
        assert isinstance(problem.lower_bound.attempt(problem.x0).failure, TooExpensive)
    with proof_budget(1) as budget:
        assert problem.lower_bound(problem.x0) > 0 and budget.spent > 0
    with proof_budget(0):
        assert problem.lower_bound(problem.x0 + 0.01) > 0


def test_conjugate_gradients_stop_when_the_budget_is_spent():
    problem = problems.restoration(size=24)
    dual = 1e-3 * np.random.default_rng(0).standard_normal(sum(term.size for term in problem.form().composite_terms))
    assert problem.dual_bound.attempt(dual).failure is None
    with proof_budget(1e-4):
        assert isinstance(problem.dual_bound.attempt(dual).failure, TooExpensive)


@pytest.mark.parametrize("seed", range(5))
def test_the_banded_bound_on_a_singular_value_is_valid_and_close(seed):
    rng = np.random.default_rng(seed)
    A = sparse_design(rng, 30)
    identity, weights = scipy.sparse.eye_array(31, format="csc"), rng.random(90)
    banded = banded_cholesky(WeightedColumns(A, identity, weights, identity), max_seconds=1)
    least = np.linalg.svd(weights[:, None] * A.toarray() * banded.scales, compute_uv=False)[-1]
    assert least / 3 < banded.least_singular_value < least

    dependent = scipy.sparse.hstack([A[:, :30], A[:, [3]] / 3 + A[:, [4]] / 7], format="csc")
    assert banded_cholesky(WeightedColumns(dependent, identity, weights, identity), max_seconds=1) is None


@pytest.mark.parametrize("seed", range(5))
def test_the_banded_proof_against_the_rational_optimum(seed, monkeypatch):
    monkeypatch.setattr(factorised, "qr_seconds", lambda system: 10.0)
    monkeypatch.setattr(factorised, "VerifiedQR", type("Unused", (), {}))
    rng = np.random.default_rng(seed)
    A, b = sparse_design(rng, 12) * np.logspace(-4, 4, 13), rng.standard_normal(36)
    problem = Problem(LeastSquares(A, b), Zero(), np.zeros(13))
    optimum = exact.least_squares_optimum(A.toarray(), b)
    x = np.linalg.lstsq(A.toarray(), b)[0]
    for noise in (0, 1e-15, 1e-9, 1e-2):
        bound = problem.lower_bound(x * (1 + noise * rng.standard_normal(13)))
        assert float(optimum) * (1 - 1e-11) < bound and Fraction(bound) <= optimum
