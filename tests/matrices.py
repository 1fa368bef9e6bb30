"""The matrix of each kind of map, built again without optrun's own code. It acts on x flattened."""

import warnings

import numpy as np
import pywt
import scipy.ndimage
import scipy.sparse


def matrix_of(L, shape):
    size = int(np.prod(shape))
    units = np.eye(size).reshape(-1, *shape)
    match type(L).__name__:
        case "Blur":
            images = [scipy.ndimage.convolve(unit, L.psf, mode="wrap") for unit in units]
        case "Selection":
            images = [unit[L.chosen] for unit in units]
        case "Frequencies":
            images = [(np.fft.fft2(unit) * (1 + 1j)).real / size**0.5 for unit in units]
        case "Wavelets":
            with warnings.catch_warnings(action="ignore"):  # of levels that are deep for so small an image
                levels = [pywt.wavedec2(unit, "db4", "periodization", L.levels) for unit in units]
            images = [pywt.coeffs_to_array(each)[0] for each in levels]
        case "Composition":
            return matrix_of(L.outer, L.between) @ matrix_of(L.inner, shape)
        case _:
            return L.toarray() if scipy.sparse.issparse(L) else L @ np.eye(size)
    return np.array([image.ravel() for image in images]).T


def table(seed, n, p, loss, *, unscaled=True):
    """Return correlated features, uncentred and of many scales if `unscaled`, and targets for the loss."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, p)).cumsum(axis=1) / np.sqrt(np.arange(1, p + 1))
    scores = A[:, :5] @ rng.standard_normal(5) / 3 + 0.3 * rng.standard_normal(n)
    A = (A + rng.uniform(0, 4, p)) * 10 ** rng.uniform(-2, 3, p) if unscaled else A
    if loss.startswith("poisson"):
        return abs(A), rng.poisson(np.exp(scores)).astype(float)
    return A, np.sign(scores - np.median(scores)) if loss.endswith(("hinge", "logistic")) else scores
