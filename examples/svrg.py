import numpy as np


def svrg(problem, record, seed=0):
    f, g, x = problem.loss, problem.regulariser, problem.x0
    t, rng = 1 / (3 * f.max_lipschitz()), np.random.default_rng(seed)
    while True:
        snapshot, mean = x, f.gradient(x)
        for i in rng.integers(f.n_samples, size=f.n_samples):
            x = g.prox(x - t * (f.sample_gradient(x, i) - f.sample_gradient(snapshot, i) + mean), t)
        record(x)
