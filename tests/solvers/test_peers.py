import dataclasses
import sys

import numpy as np
import pytest
import scipy.sparse

from optrun import problems
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.solvers import Iterate, Peer
from optrun.solvers.core import unmet_need
from support import reference_of, run, solve


@pytest.mark.parametrize(
    ("library", "make"),
    [
        *((name, lambda: problems.lasso(n=40, p=60, density=0.3, rho=2)) for name in ("sklearn", "skglm", "celer")),
        *((name, lambda: problems.logistic(n=80, p=10, rho=0.03)) for name in ("sklearn", "liblinear", "skglm")),
        ("celer", lambda: problems.logistic(n=80, p=10, rho=0.03, intercept=False)),
        ("sklearn", lambda: problems.graphical_lasso(p=10)),
        ("sklearn", lambda: problems.graphical_lasso(p=10, penalize_diagonal=False)),
    ],
)
@pytest.mark.mostly_slow
def test_scalings_are_exact_so_each_peer_reaches_our_optimum(library, make):
    result = solve(Peer(library), make(), max_seconds=1e6)
    assert result.status == "converged"
    assert result.trace.loc[1:, ["n_func", "n_grad", "n_hess", "n_prox", "n_inner"]].isna().all(axis=None)


def test_a_sample_costs_only_its_own_run(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("optrun.runner.measuring.stopwatch.perf_counter", lambda: now[0])

    class Sampled:
        def iterate(self, problem):
            for budget in (0, 1, 2, 4, 8):
                now[0] += budget or 100
                yield Iterate(problem.x0, budget=budget)

    trace = solve(Sampled(), problems.lasso(n=10, p=10, rho_ratio=0.1), max_iter=5, max_seconds=1e6).trace
    assert trace.iteration.tolist() == trace.time.tolist() == [0, 1, 2, 4]


def test_a_sampled_run_is_marked_and_its_counts_are_null():
    result = run("solver=sklearn", "problem.n=30", "problem.p=20")
    assert result.info["sampled"] and result.info["final"]["n_prox"] is None
    assert np.isnan(result.trace.n_grad[1:]).all()


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "celer", None)
    assert "optrun[peers]" in unmet_need(Peer("celer"), problems.lasso(n=5, p=5))


RNG = np.random.default_rng(0)
FEATURES = RNG.standard_normal((60, 5)) * (RNG.random((60, 5)) < 0.6)
WITH_ONES = np.column_stack([FEATURES, np.ones(60)])
TARGETS = FEATURES[:, 0] - FEATURES[:, 1] + 0.7 + RNG.standard_normal(60)
LASSO_LIBRARIES = [(name, problems.LeastSquares) for name in ("sklearn", "skglm", "celer")]
LOGISTIC_LIBRARIES = [(name, problems.Logistic) for name in ("sklearn", "liblinear", "skglm", "celer")]


def linear_model(loss, A, weights, *, mean=True, has_intercept=True):
    targets = np.sign(TARGETS) if loss is problems.Logistic else TARGETS
    f = loss(A, targets, mean=mean)
    return problems.Problem(f, problems.L1(weights), np.zeros(A.shape[1]), has_intercept=has_intercept)


def assert_finds_the_minimiser(library, problem):
    assert unmet_need(Peer(library), problem) is None
    x = Peer(library).prepared(problem)(2000, 1e-9)
    assert x == pytest.approx(reference_of(problem).x, abs=1e-4)


@pytest.mark.parametrize(("library", "loss"), LASSO_LIBRARIES + LOGISTIC_LIBRARIES)
def test_a_penalised_intercept_is_penalised_by_the_library_too(library, loss):
    assert_finds_the_minimiser(library, linear_model(loss, WITH_ONES, 0.03))


@pytest.mark.parametrize(("library", "loss"), LASSO_LIBRARIES + LOGISTIC_LIBRARIES)
def test_a_sparse_matrix_with_64_bit_indices_is_accepted(library, loss):
    A = scipy.sparse.csc_array(FEATURES)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    assert_finds_the_minimiser(library, linear_model(loss, A, 0.03, has_intercept=False))


@pytest.mark.parametrize("matrix", [np.array, scipy.sparse.csc_array])
@pytest.mark.parametrize(("library", "loss"), [*LASSO_LIBRARIES, *LOGISTIC_LIBRARIES[:-1]])
def test_a_summed_loss_with_a_free_intercept_is_translated_exactly(library, loss, matrix):
    weights = np.append(np.full(5, 2.0), 0.0)
    assert_finds_the_minimiser(library, linear_model(loss, matrix(WITH_ONES), weights, mean=False))


@pytest.mark.parametrize(
    ("A", "weights"),
    [
        (WITH_ONES, [0.1, 0.1, 0.1, 0.1, 0.1, 0.05]),
        (WITH_ONES, [0.1, 0.1, 0.1, 0.1, 0.1, 0.5]),
        (WITH_ONES, [0.1, 0.2, 0.1, 0.1, 0.1, 0.0]),
        (WITH_ONES, [0.0, 0.0, 0.0, 0.0, 0.0, 0.1]),
        (2 * WITH_ONES, [0.1, 0.1, 0.1, 0.1, 0.1, 0.0]),
    ],
)
@pytest.mark.parametrize(("library", "loss"), LASSO_LIBRARIES + LOGISTIC_LIBRARIES)
def test_weights_that_a_library_cannot_express_are_refused(library, loss, A, weights):
    assert "the same ℓ₁ weight" in unmet_need(Peer(library), linear_model(loss, A, np.array(weights)))


def test_logistic_regression_with_one_class_is_refused():
    problem = problems.Problem(problems.Logistic(FEATURES, np.ones(60)), problems.L1(0.01), np.zeros(5))
    assert "both classes" in unmet_need(Peer("skglm"), problem)


def test_the_graphical_lasso_takes_any_diagonal_weights_and_one_weight_elsewhere():
    problem = problems.graphical_lasso(p=4)
    weights = 0.1 + np.diag([0.5, 0.0, 1.0, 2.0])
    assert_finds_the_minimiser("sklearn", dataclasses.replace(problem, regulariser=SymmetricL1(weights)))
    uneven = weights + 0.1 * np.eye(4)[::-1]
    assert "the same ℓ₁ weight" in unmet_need(
        Peer("sklearn"), dataclasses.replace(problem, regulariser=SymmetricL1(uneven))
    )
