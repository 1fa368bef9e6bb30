import numpy as np

from optrun.problems import LeastSquares, Problem, read_samples


class Pairs:
    is_norm = True

    def value(self, x):
        return 50 * np.linalg.norm(x.reshape(-1, 2), axis=1).sum()

    def prox(self, v, t):
        lengths = np.linalg.norm(v.reshape(-1, 2), axis=1).repeat(2)
        return v * (1 - 50 * t / np.maximum(lengths, 50 * t))


def group_lasso(data="diabetes"):
    samples = read_samples(data)
    return Problem(LeastSquares(samples.A, samples.b), Pairs(), np.zeros(len(samples.names)))
