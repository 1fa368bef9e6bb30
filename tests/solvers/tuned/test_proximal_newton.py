from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse

from optrun import problems
from optrun.problems.linalg import dense
from optrun.solvers import Auto
from support import reference_of, solve

MODELS = {
    "lasso": {"rho_ratio": 0.01},
    "ridge logistic": {"loss": "logistic", "regulariser": "squared_l2", "rho": 1e-3},
    "sparse logistic": {"loss": "logistic", "rho_ratio": 0.01},
    "group lasso": {"regulariser": "group_l1", "group_size": 4, "rho_ratio": 0.02},
    "group logistic": {"loss": "logistic", "regulariser": "group_l1", "group_size": 4, "rho_ratio": 0.02},
    "Huber lasso": {"loss": "huber", "loss_width": 0.05, "rho_ratio": 0.02},
}


DESIGNS = {
    "tall": lambda A: A,
    "wide": lambda A: A.T.copy(),
    "sparse": lambda A: scipy.sparse.csc_array(A * (np.abs(A) > 1)),
    "of many scales": lambda A: A * np.logspace(-3, 3, A.shape[1]),
    "nearly collinear": lambda A: A[:, :1] + 1e-3 * A,
    "twice over, with zeros": lambda A: np.c_[A, A, 0 * A[:, :4]],
    "beyond single precision": lambda A: 1e-25 * A,
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("model", MODELS)
def test_auto_gets_to_a_proved_optimum_on_awkward_designs(model, design):
    rng, keys = np.random.default_rng(4), MODELS[model]
    A = DESIGNS[design](rng.standard_normal((240, 24)))
    b = dense(A)[:, :6] @ (1 / np.abs(dense(A)[:, :6]).max(axis=0)) + 0.3 * rng.standard_t(2, A.shape[0])
    b = np.sign(b) if keys.get("loss") == "logistic" else b
    problem = problems.linear_model(data=(A, b), **keys)
    reference = reference_of(problem)
    assert reference.certified and reference.width <= 1e-10
    elsewhere = replace(problem, x0=reference.x * rng.uniform(-1, 2, problem.x0.size))
    for start in (problem, elsewhere):
        assert solve(Auto(), start, reference, tol=1e-9, max_iter=150).status == "converged"


@pytest.mark.parametrize(
    "keys",
    [
        {"regulariser": "group_l1", "group_size": 20},
        {"regulariser": "group_l1", "group_size": 20, "loss": "logistic"},
        {"regulariser": "group_l1", "group_size": 250},
        {"regulariser": "elastic_net", "l1_ratio": 0.001},
    ],
)
def test_auto_keeps_many_more_entries_than_there_are_samples(keys):
    problem = problems.linear_model(n=60, p=1000, correlation=0.5, rho_ratio=0.02, **keys)
    reference = reference_of(problem)
    assert reference.certified and reference.width <= 1e-10 and np.count_nonzero(reference.x) > 250
    assert solve(Auto(), problem, reference, tol=1e-9, max_iter=25).status == "converged"


def test_auto_turns_from_sweeps_to_a_hessian_on_wide_uncentred_data():
    A = np.random.default_rng(6).standard_normal((60, 500))
    keys = {"loss": "logistic", "regulariser": "group_l1", "group_size": 10, "rho_ratio": 0.01}
    problem = problems.linear_model(data=(A + 20, np.sign(A[:, :40].sum(axis=1))), **keys)
    assert solve(Auto(), problem, max_iter=30).status == "converged"


@pytest.mark.parametrize(("loss", "most"), [("squared_hinge", 30), ("logistic", 150)])
def test_auto_does_not_crawl_on_separable_data_with_a_tiny_ridge(loss, most):
    problem = problems.linear_model(loss=loss, regulariser="squared_l2", rho=1e-8, n=100, p=600, intercept=False)
    assert solve(Auto(), problem, max_iter=most).status == "converged"
