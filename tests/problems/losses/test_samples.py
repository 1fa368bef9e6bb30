import numpy as np
import pytest

from catalogue import solver_of
from optrun import problems
from optrun.runner.checks.findings import check_problem
from optrun.runner.config.schema import ReferenceBudget
from optrun.solvers.core import unmet_need
from support import reference_of, solve
from users_code import LogCosh, Norm

RNG = np.random.default_rng(0)


A, B, X0 = RNG.standard_normal((30, 8)), RNG.standard_normal(30), np.zeros(8)


def test_a_new_loss_is_one_class_and_gets_all_that_ours_get():
    problem = problems.linear_model(data=(A, B), loss=LogCosh, regulariser=problems.Scaled(Norm(), 0.02))
    reference = reference_of(problem)
    assert reference.width <= 1e-10 and reference.trusts == ("LogCosh", "Norm")
    assert not [each for each in check_problem(problem, 0, ReferenceBudget()) if each.verdict == "FAILED"]
    assert all(solve(solver_of(name), problem, reference).status == "converged" for name in ("fista", "prox_newton"))


@pytest.mark.parametrize("name", ["gd", "gd step=optimal", "lbfgs", "newton"])
def test_ridge_logistic_regression_is_smooth_and_has_its_mu(name):
    problem = problems.linear_model(n=60, p=5, loss="logistic", regulariser="squared_l2", rho=0.01, intercept=False)
    result = solve(solver_of(name), problem)
    assert problem.loss.strong_convexity() == 0.01 and not unmet_need(solver_of(name), problem)
    assert (result.status, result.recorder.theory.broken_at) == ("converged", None)
    assert problems.linear_model(loss="logistic", regulariser="squared_l2").loss.strong_convexity() == 0
