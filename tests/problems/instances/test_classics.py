import numpy as np
import pytest

import exact
from audit import modelling
from catalogue import instance_of, solver_of
from optrun import problems
from optrun.problems import InputError
from optrun.solvers.core import unmet_need
from support import reference_of


@pytest.mark.parametrize(
    "words",
    [
        "log_sum_exp n=60 p=8",
        "portfolio n=60 p=8",
        "d_optimal n=30 p=4",
        "linear_model n=30 p=8 loss=square_root",
        "linear_model n=30 p=8 loss=kl",
    ],
)
def test_a_test_function_is_certified_and_agrees_with_clarabel(words):
    problem, reference = instance_of(words)
    theirs = float(exact.objective(problem, modelling.minimiser(problem)))
    assert reference.width <= 1e-10 and reference.lower_bound <= theirs
    assert reference.value == pytest.approx(theirs, rel=1e-6)
    exact.assert_bounds_hold(problem, reference, np.random.default_rng(0))


def test_the_square_root_lasso_of_the_prostate_data(real_data):
    keys = {"target": "lpsa", "drop": ["train"], "standardise": True, "loss": "square_root", "rho": 0.1}
    problem = problems.linear_model(data=real_data("prostate.data"), **keys)
    assert reference_of(problem).value == pytest.approx(0.80155507806255, rel=1e-12)


def test_the_best_design_for_a_parabola_is_both_ends_and_the_middle():
    points = np.linspace(-1, 1, 21)
    x = reference_of(problems.d_optimal(data=np.column_stack([points, points**2]), intercept=True)).x
    assert x[[0, 10, 20]] == pytest.approx([1 / 3] * 3, abs=1e-5)


def test_a_soft_maximum_without_a_minimiser_is_refused():
    with pytest.raises(InputError, match="no minim"):
        problems.log_sum_exp(data=(np.array([[1.0, 2], [2, 1], [1, 1]]), np.zeros(3)))


@pytest.mark.parametrize("problem_words", ["portfolio n=30 p=4 volatility=0.5", "d_optimal n=8 p=3"])
@pytest.mark.parametrize("words", ["sc_newton", "sc_gradient", "mirror_descent bregman=burg", "frank_wolfe"])
def test_the_simplex_problems_fit_the_methods_that_need_no_lipschitz_constant(words, problem_words):
    assert unmet_need(solver_of(words), instance_of(problem_words)[0]) is None


def test_prices_in_place_of_their_changes_get_a_warning():
    changes = np.random.default_rng(0).uniform(0.9, 1.1, (20, 3))
    assert not problems.portfolio(data=changes).source.warnings
    assert "problem.content=prices" in problems.portfolio(data=50 * changes.cumprod(axis=0)).source.warnings[0]
