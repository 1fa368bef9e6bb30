import numpy as np
import pytest
import scipy.ndimage

from optrun.problems.maps.blur import Blur
from optrun.problems.maps.differences import Graph, Grid


@pytest.mark.parametrize("separable", [False, True])
@pytest.mark.parametrize("psf_shape", [(1, 1), (3, 3), (5, 3), (4, 4), (2, 7), (8, 1), (19, 20)])
@pytest.mark.parametrize("shape", [(21, 24), (5, 3), (1, 9)])
def test_the_blur_is_scipys_and_its_adjoint_is_right(shape, psf_shape, separable):
    rng = np.random.default_rng(0)
    psf = np.outer(*map(rng.random, psf_shape)) if separable else rng.random(psf_shape)
    x, y, K = rng.random(shape), rng.random(shape), Blur(psf)
    assert K @ x == pytest.approx(scipy.ndimage.convolve(x, psf, mode="wrap"), rel=1e-12)
    assert np.vdot(K @ x, y) == pytest.approx(np.vdot(x, K.T @ y), rel=1e-12)


@pytest.mark.parametrize("D", [Grid(), Graph(np.random.default_rng(0).integers(20, size=(40, 2)), (4, 5))])
def test_differences_have_the_right_adjoint_and_a_true_bound_on_their_norm(D):
    matrix = np.array([(D @ unit.reshape(4, 5)).ravel() for unit in np.eye(20)]).T
    q = np.random.default_rng(1).standard_normal((D @ np.zeros((4, 5))).shape)
    assert D.adjoint(q).ravel() == pytest.approx(matrix.T @ q.ravel())
    assert np.linalg.norm(matrix, 2) ** 2 <= D.squared_norm
