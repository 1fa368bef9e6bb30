"""References against values that other solvers found, and lower bounds against those values from anywhere."""

import numpy as np
import pytest
from sklearn.covariance import graphical_lasso

from optrun import problems
from support import incumbent_of, reference_of

KNOWN = [
    ("logistic", {"data": "w2a", "rho": 1e-3}, 0.107665402234, 1e-12, None),
    ("logistic", {"data": "w2a", "rho": 1e-4}, 0.05333885340, 1e-11, None),
    ("logistic", {"data": "w8a", "rho": 1e-4}, 0.06507498518, 1e-11, None),
    ("lasso", {"data": "diabetes", "rho": 10}, 656133.31025043, 1e-8, None),
    ("graphical_lasso", {"data": "lymph", "rho": 0.5}, 813.260437046, 1e-9, 4617),
    ("graphical_lasso", {"data": "lymph", "rho": 0.15}, 461.122671116, 1e-9, 25917),
    ("graphical_lasso", {"data": "leukemia", "rho": 0.5}, 1697.886952015, 1e-9, 34781),
]


@pytest.mark.parametrize(("kind", "keys", "optimum", "last_digit", "support"), KNOWN)
@pytest.mark.mostly_slow
def test_the_certificate_encloses_the_known_optimum(real_data, kind, keys, optimum, last_digit, support):
    if keys["data"] != "diabetes":
        real_data(keys["data"])
    problem = getattr(problems, kind)(**keys)
    reference = reference_of(problem)
    assert reference.width <= 1e-11
    assert reference.value == pytest.approx(optimum, abs=last_digit)
    x = reference.x
    assert support in (None, np.count_nonzero(x) - problem.has_intercept)

    rng = np.random.default_rng(0)
    for size in np.logspace(-9, 1, 6):
        noise = size * rng.standard_normal(x.shape)
        assert problem.lower_bound(x + (noise + noise.T) / 2) <= optimum + last_digit


PROSTATE = {"data": "prostate.data", "target": "lpsa", "drop": ["train"], "standardise": True, "rho": 0.1}
WEIGHTED_GROUPS = {"groups": [0, 1, 1, 1, 2, 2, 2, 2], "weights": [1, 3**0.5, 2]}
RIDGE_LOGISTIC = {"loss": "logistic", "regulariser": "squared_l2", "rho": 1e-4, "intercept": False}


@pytest.mark.parametrize(
    ("keys", "optimum", "last_digit"),
    [
        (RIDGE_LOGISTIC | {"data": "mushrooms"}, 0.0126536204976092, 1e-15),
        (RIDGE_LOGISTIC | {"data": "a9a"}, 0.324506924713757, 1e-14),
        (PROSTATE, 0.347639252923267, 1e-14),
        (PROSTATE | {"regulariser": "group_l1", "group_size": 2}, 0.3265207489, 2e-9),
        (PROSTATE | {"regulariser": "l1_ball", "radius": 1}, 0.2476625605, 2e-9),
        (PROSTATE | {"loss": "huber"}, 0.3334867460, 2e-9),
        (PROSTATE | {"loss": "quantile", "rho": 0.05}, 0.3202885846, 2e-9),
        (PROSTATE | {"regulariser": "fused_l1"}, 0.3377674060, 2e-9),
        (PROSTATE | WEIGHTED_GROUPS | {"regulariser": "group_l1"}, 0.3637247224, 2e-9),
        (PROSTATE | WEIGHTED_GROUPS | {"regulariser": "sparse_group_l1"}, 0.3588665243, 2e-9),
    ],
)
def test_linear_models_on_unedited_files(real_data, keys, optimum, last_digit):
    real_data(keys["data"])
    reference = reference_of(problems.linear_model(**keys))
    assert reference.width <= 1e-11 and reference.value == pytest.approx(optimum, abs=last_digit)


@pytest.mark.parametrize(
    ("regulariser", "rho", "optimum"),
    [("squared_l2", 1e-3, 0.261864547217173), ("l1", 1e-3, 0.337050638871), ("nuclear", 1e-2, 0.551647174619)],
)
@pytest.mark.mostly_slow
def test_multinomial_digits(regulariser, rho, optimum):
    reference = reference_of(
        problems.linear_model(data="digits", loss="multinomial", regulariser=regulariser, rho=rho), 1e-11
    )
    assert reference.width <= 1e-10 and reference.value == pytest.approx(optimum, abs=2e-12)


def test_the_trend_of_a_stored_signal(real_data):
    reference = reference_of(problems.trend_filter(data=str(real_data("signal.npy"))), 1e-10)
    assert reference.width <= 1e-10 and reference.value == pytest.approx(33.59853925096, abs=5e-9)


def test_the_poisson_certificate_encloses_the_known_optimum(real_data):
    problem = problems.poisson_deblur(data=str(real_data("poisson_32.npz")), background=0.1, rho=0.05)
    reference, optimum = reference_of(problem, 1e-8), -45939.056701
    assert reference.width <= 1e-8 and reference.lower_bound <= optimum + 1e-6 and optimum - 1e-6 <= reference.value
    dual, rng = incumbent_of(reference).global_proof.dual, np.random.default_rng(0)
    for size in np.logspace(-9, 1, 11):
        assert problem.dual_bound(dual + size * rng.standard_normal(dual.shape)) <= optimum + 1e-6


def test_an_unpenalised_diagonal_matches_scikit_learn():
    problem = problems.graphical_lasso(n=60, p=15, rho=0.3, graph="random", penalize_diagonal=False)
    theirs = graphical_lasso(problem.loss.S, 0.3, tol=1e-12, enet_tol=1e-12, max_iter=1000)[1]
    assert reference_of(problem).x == pytest.approx(theirs, abs=1e-8)
