import numpy as np
import pytest

from optrun.problems.maps.factors import SparseFactor, factorise
from support import sparse_definite


@pytest.mark.parametrize("neighbours", [0, 0.7, 3, 10])
def test_a_sparse_factor_has_the_dense_determinant_and_inverse(neighbours):
    matrix = sparse_definite(np.random.default_rng(0), 300, neighbours)
    factor = factorise(matrix)
    assert isinstance(factor, SparseFactor)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    inverse = factor.inverse()
    assert np.abs(inverse - np.linalg.inv(matrix)).max() < 1e-12 and (inverse == inverse.T).all()

    assert factorise(matrix - 0.0999 * np.eye(300)) and not factorise(matrix - 0.1001 * np.eye(300))
    for spoilt in (np.nan, np.inf):
        matrix[5, 7] = matrix[7, 5] = spoilt
        assert factorise(matrix) is None
