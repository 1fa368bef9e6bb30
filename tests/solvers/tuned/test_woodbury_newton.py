import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from matrices import table
from sklearn.linear_model import Ridge

from optrun import problems
from optrun.problems.isolation import isolated
from optrun.solvers import NoProgress
from optrun.solvers.tuned.woodbury_newton import woodbury_newton_iterates


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_woodbury_newton_step_solves_a_wide_ridge_regression(layout, intercept):
    A, b = table(6, 20, 70, "least_squares")
    problem = problems.linear_model(data=(layout(A), b), regulariser="squared_l2", rho=3.0, intercept=intercept)
    f = problem.loss
    fitted = Ridge(3.0 * f.divisor, fit_intercept=intercept, solver="svd").fit(A, b)
    x = next(woodbury_newton_iterates(problem)).x
    assert x[:70] == pytest.approx(fitted.coef_, abs=1e-7 * np.abs(fitted.coef_).max())
    assert f.A @ x == pytest.approx(fitted.predict(A), abs=1e-6)


@pytest.mark.parametrize("loss", ["logistic", "huber", "poisson"])
@pytest.mark.parametrize("intercept", [False, True])
def test_woodbury_newton_ends_at_a_proved_optimum_in_few_steps(loss, intercept):
    problem = problems.linear_model(
        data=table(7, 30, 90, loss), loss=loss, regulariser="squared_l2", intercept=intercept
    )
    iterates = []
    with pytest.raises(NoProgress):
        iterates.extend(itertools.islice(woodbury_newton_iterates(isolated(problem)), 60))
    x = iterates[-1].x
    assert problem.lower_bound(x) == pytest.approx(problem.objective(x), rel=1e-7)
