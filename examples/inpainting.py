import numpy as np
from scipy.sparse.linalg import LinearOperator

from optrun.problems import LeastSquares, Problem, TotalVariation


def inpainting(size=64, rho=0.01):
    image = (np.hypot(*np.indices((size, size)) - size / 2) < size / 3).astype(float)
    seen = (np.random.default_rng(0).random(image.shape) < 0.3).ravel()
    mask = LinearOperator((size**2, size**2), matvec=lambda x: seen * x, rmatvec=lambda y: seen * y)
    return Problem(LeastSquares(mask, seen * image.ravel()), TotalVariation(rho), np.zeros(image.shape))
