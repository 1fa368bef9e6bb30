import numpy as np
import pytest
import scipy.sparse

from optrun.problems.linalg import by_columns, dense
from optrun.solvers.tuned.working_hessian import WorkingHessian


@pytest.mark.parametrize("layout", [by_columns, scipy.sparse.csc_array])
def test_a_working_hessian_stays_right_as_columns_join_and_weights_change(layout):
    rng = np.random.default_rng(2)
    A = layout(rng.standard_normal((1500, 30)) * (rng.random((1500, 30)) < 0.3))
    hessian = WorkingHessian(A, np.float64, weights := rng.random(1500))
    for joining, share in zip(np.split(rng.permutation(30), [1, 5, 5, 20]), (0.1, 1, 0.5, 0, 0.2), strict=True):
        hessian.add(joining)
        new, rows = rng.random(1500), rng.random(1500) < share
        hessian.update_weights(new, rows)
        weights, columns = np.where(rows, new, weights), dense(A)[:, hessian.members]
        size = len(hessian.members)
        assert np.abs(hessian.matrix[:size, :size] - columns.T @ (weights[:, None] * columns)).max() < 1e-11
