import itertools

import numpy as np
import pytest
import scipy.optimize

from catalogue import instance_of, solver_of
from optrun import problems
from optrun.solvers import CubicNewton, RegularisedNewton
from support import solve


def first_iterates(solver, problem, count):
    return [each.x for each in itertools.islice(solver.iterate(problem), count)]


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


def test_damped_newton_leaves_a_start_at_which_the_hessian_is_zero():
    problem = problems.log_sum_exp(n=40, p=3, x0=1000)
    assert not problem.dense_hessian(problem.x0).any()
    assert problem.objective(first_iterates(solver_of("newton"), problem, 1)[0]) < problem.objective(problem.x0)
