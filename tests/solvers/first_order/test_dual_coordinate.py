import itertools
from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from matrices import table
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC, LinearSVC

from optrun import problems
from optrun.solvers import DualCoordinateAscent
from optrun.solvers.core import unmet_need
from support import solve


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize(
    ("loss", "intercept", "peer"),
    [
        ("hinge", False, partial(LinearSVC, loss="hinge", fit_intercept=False, max_iter=10**6, random_state=0)),
        ("squared_hinge", False, partial(LinearSVC, fit_intercept=False)),
        ("hinge", True, partial(SVC, kernel="linear")),
        ("logistic", True, partial(LogisticRegression, solver="newton-cg")),
    ],
)
def test_dual_cd_gives_the_coefficients_of_scikit_learn(loss, intercept, peer, layout):
    A, b = table(4, 90, 12, loss, unscaled=False)
    A[7] = 0
    problem = problems.linear_model(data=(layout(A), b), loss=loss, regulariser="squared_l2", intercept=intercept)
    fitted = peer(C=1 / (90 * 0.01), tol=1e-10).fit(A, b)
    for shrinking in (True, False):
        result = solve(DualCoordinateAscent(shrinking), problem, tol=1e-10, max_iter=50_000)
        assert result.status == "converged" and result.recorder.x[:12] == pytest.approx(fitted.coef_[0], abs=1e-3)


def test_dual_cd_raises_the_dual_objective_in_each_epoch():
    problem = problems.linear_model(loss="quantile", regulariser="squared_l2", intercept=False, n=100, p=30)
    bounds = [problem.dual_bound(each.dual) for each in itertools.islice(DualCoordinateAscent().iterate(problem), 20)]
    assert (np.diff(bounds) > -1e-12).all() and bounds[-1] > bounds[0]


def test_dual_cd_refuses_what_is_not_a_ridge():
    assert "only penalty is a squared ℓ₂ norm" in unmet_need(
        DualCoordinateAscent(), problems.linear_model(loss="hinge")
    )
