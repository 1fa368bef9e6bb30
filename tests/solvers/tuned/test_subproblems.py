import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

from optrun import problems
from optrun.problems.linalg import by_columns
from optrun.solvers import kernels
from optrun.solvers.tuned.penalties import ColumnModel, GroupPenalty, unbounded_l1
from optrun.solvers.tuned.subproblems import minimise_by_columns


@pytest.mark.parametrize("layout", [by_columns, scipy.sparse.csc_array])
@pytest.mark.parametrize("grouped", [False, True])
def test_sweeping_the_columns_finds_the_minimiser_of_the_model(layout, grouped):
    rng = np.random.default_rng(5)
    A = rng.standard_normal((30, 50)) * (rng.random((30, 50)) < 0.4) * (np.arange(50) != 7)
    weights, shift, gradient, x = rng.random(30) * (rng.random(30) < 0.9), rng.random(50), *rng.normal(size=(2, 50))
    groups = rng.permutation(np.r_[0:12, rng.integers(0, 12, 38)]) if grouped else np.arange(50)
    rho, wanted = 2 * rng.random(groups.max() + 1) * (np.arange(groups.max() + 1) != 1), groups != 3
    model = ColumnModel(kernels.columns.pack(layout(A)), weights, shift, gradient, x)
    found = minimise_by_columns(
        problems.lasso(n=5, p=50), model, GroupPenalty(rho, groups) if grouped else unbounded_l1(rho), wanted, 1e-9
    )

    z, H = cp.Variable(50), A.T @ (weights[:, None] * A) + np.diag(shift)
    norms = sum(each * cp.norm(z[groups == group]) for group, each in enumerate(rho))
    value = gradient @ z + cp.quad_form(z - x, H) / 2 + norms
    cp.Problem(cp.Minimize(value), [z[~wanted] == x[~wanted]]).solve(solver=cp.CLARABEL)
    assert np.abs(found - z.value).max() < 1e-3
