import numpy as np
import pytest
import scipy.sparse

from optrun.problems.instances.generators import gaussian_matrix
from optrun.problems.linalg import by_columns, skipping_zeros, smallest_eigenvalue, squared_spectral_norm, times
from optrun.problems.support.memo import setting


@pytest.mark.parametrize("seed", range(40))
def test_the_lipschitz_estimate_is_above_the_truth_and_close_to_it(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(1, 400, size=2)
    A = rng.standard_normal((n, p)) * 10.0 ** rng.integers(-8, 8)
    if seed % 3 == 0:
        A = A * (rng.random((n, p)) < 0.05)
    if seed % 5 == 0:
        A[:, : p // 2] = A[:, [0]]
    truth = np.linalg.norm(A, 2) ** 2
    assert truth <= squared_spectral_norm(scipy.sparse.csc_array(A) if seed % 2 else A) <= 1.0101 * truth


def test_a_zero_matrix_has_norm_zero_and_a_singular_one_no_curvature():
    assert squared_spectral_norm(np.zeros((300, 200))) == 0
    A = np.random.default_rng(0).standard_normal((5, 8))
    assert smallest_eigenvalue(A.T @ A) == 0
    assert smallest_eigenvalue(A @ A.T) == pytest.approx(np.linalg.svd(A)[1][-1] ** 2)


@pytest.mark.parametrize("shape", [(1, 1), (700, 500), (70, 9000)])
def test_a_matrix_drawn_in_blocks_is_the_one_drawn_whole(shape):
    A = gaussian_matrix(np.random.default_rng(0), *shape)
    assert A.flags.f_contiguous and np.array_equal(A, np.random.default_rng(0).standard_normal(shape))


@pytest.mark.parametrize("layout", [by_columns, scipy.sparse.csc_array])
@pytest.mark.parametrize("used", [0, 1, 90])
def test_a_reference_reads_only_the_columns_in_use(layout, used):
    rng, x = np.random.default_rng(1), np.zeros(600)
    A, x[rng.permutation(599)[:used]] = rng.standard_normal((2000, 600)), rng.standard_normal(used)
    expected, A[0, -1] = A @ x, np.nan
    with setting(skipping_zeros, True):
        assert np.abs(times(layout(A), x) - expected).max() < 1e-12
    assert np.isnan(times(layout(A), x)[0])
