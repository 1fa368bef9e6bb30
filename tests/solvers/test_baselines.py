"""The test functions and the baselines of papers, against formulas, other libraries and known counts."""

import itertools

import numpy as np
import pytest
import scipy.optimize

import exact
from audit import modelling
from catalogue import instance_of, solver_of
from optrun import problems
from optrun.problems import InputError
from optrun.solvers import AdaGrad, Adam, CubicNewton, RegularisedNewton
from optrun.solvers.core import unmet_need
from support import reference_of, solve


def first_iterates(solver, problem, count):
    return [each.x for each in itertools.islice(solver.iterate(problem), count)]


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
    x = reference_of(problems.d_optimal(data=np.column_stack([points, points**2]), intercept=True)).evidence.x
    assert x[[0, 10, 20]] == pytest.approx([1 / 3] * 3, abs=1e-5)


def test_a_soft_maximum_without_a_minimiser_is_refused():
    with pytest.raises(InputError, match="no minim"):
        problems.log_sum_exp(data=(np.array([[1.0, 2], [2, 1], [1, 1]]), np.zeros(3)))


@pytest.mark.parametrize("problem_words", ["portfolio n=30 p=4 volatility=0.5", "d_optimal n=8 p=3"])
@pytest.mark.parametrize("words", ["sc_newton", "sc_gradient", "mirror_descent bregman=burg", "frank_wolfe"])
def test_the_simplex_problems_fit_the_methods_that_need_no_lipschitz_constant(words, problem_words):
    assert unmet_need(solver_of(words), instance_of(problem_words)[0]) is None


@pytest.mark.parametrize(("solver", "count"), [(CubicNewton(), 22), (RegularisedNewton(), 23)])
def test_the_counts_from_a_far_start_on_mushrooms(real_data, solver, count):
    keys = {"loss": "logistic", "regulariser": "squared_l2", "rho": 1e-4, "intercept": False, "x0": 10}
    result = solve(solver, problems.linear_model(data=real_data("mushrooms"), **keys))
    assert result.status == "converged" and result.trace.iteration.max() == pytest.approx(count, rel=0.2)


def test_a_cubic_step_minimises_its_model():
    problem = problems.log_sum_exp(n=20, p=4)
    gradient, H = problem.loss.gradient(problem.x0), problem.dense_hessian(problem.x0)
    best = scipy.optimize.minimize(lambda d: gradient @ d + d @ H @ d / 2 + np.linalg.norm(d) ** 3 / 2, np.zeros(4))
    assert first_iterates(CubicNewton(3.0, adaptive=False), problem, 1)[0] == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize(
    "words", ["log_sum_exp n=60 p=8", "d_optimal n=30 p=4", "linear_model n=30 p=8 loss=square_root"]
)
def test_a_dense_hessian_matches_differences_of_the_gradient(words):
    problem = instance_of(words)[0]
    differences = scipy.optimize.approx_fprime(problem.x0, problem.loss.gradient, 1e-8)
    assert problem.dense_hessian(problem.x0) == pytest.approx(differences, abs=1e-5 * np.abs(differences).max())


def test_adam_is_scikit_learns():
    from sklearn.neural_network._stochastic_optimizers import AdamOptimizer

    problem = problems.ridge(n=20, p=5)
    x = problem.x0.copy()
    theirs = AdamOptimizer([x], learning_rate_init=0.1, epsilon=1e-14)
    for ours in first_iterates(Adam(0.1, epsilon=1e-14), problem, 20):
        theirs.update_params([x], [problem.loss.gradient(x)])
        assert ours == pytest.approx(x, abs=1e-10)


def test_adagrad_takes_the_same_steps_when_f_is_scaled():
    A, b = np.random.default_rng(0).random((20, 5)), np.arange(20.0)
    small, large = (problems.ridge(data=(scale * A, scale * b)) for scale in (1, 100))
    assert first_iterates(AdaGrad(0.3), small, 9)[-1] == pytest.approx(first_iterates(AdaGrad(0.3), large, 9)[-1])


def test_damped_newton_leaves_a_start_at_which_the_hessian_is_zero():
    problem = problems.log_sum_exp(n=40, p=3, x0=1000)
    assert not problem.dense_hessian(problem.x0).any()
    assert problem.objective(first_iterates(solver_of("newton"), problem, 1)[0]) < problem.objective(problem.x0)


def test_prices_in_place_of_their_changes_get_a_warning():
    changes = np.random.default_rng(0).uniform(0.9, 1.1, (20, 3))
    assert not problems.portfolio(data=changes).source.warnings
    assert "problem.content=prices" in problems.portfolio(data=50 * changes.cumprod(axis=0)).source.warnings[0]
