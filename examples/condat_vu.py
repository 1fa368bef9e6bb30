import numpy as np


def condat_vu(problem, record):
    f, (g, h, L) = problem.loss, problem.split()
    tau = 1 / f.lipschitz()
    sigma = 0.49 / (tau * L.norm() ** 2)
    x, y = problem.x0, np.zeros(L.size)
    while True:
        previous, x = x, g.prox(x - tau * (f.gradient(x) + L.T @ y), tau)
        y = h.conjugate_prox(y + sigma * (L @ (2 * x - previous)), sigma)
        record(x)
