"""Compare a federated method with distributed gradient descent, by the number of communication rounds."""

import numpy as np

from optrun import runner
from optrun.problems import LeastSquares, Problem, Zero

N_CLIENTS, ROWS_PER_CLIENT, N_FEATURES = 5, 40, 10
CLIENTS = np.arange(N_CLIENTS * ROWS_PER_CLIENT).reshape(N_CLIENTS, -1)  # row i lists the samples of client i


def gradient_descent(problem, record):
    """In each round, the server averages one gradient from every client."""
    f, x, rounds = problem.loss, problem.x0, 0
    step = 1 / f.lipschitz()
    while True:
        x = x - step * np.mean([f.sample_gradient(x, rows) for rows in CLIENTS], axis=0)
        rounds += 1
        record(x, rounds=rounds)


def corrected_local_steps(problem, record, local_steps=20):
    """Each client takes several steps on its own data, corrected by the global gradient so that it does not drift."""
    f, x, rounds = problem.loss, problem.x0, 0
    step = 0.5 / f.lipschitz()
    while True:
        gradients = np.array([f.sample_gradient(x, rows) for rows in CLIENTS])
        models = np.tile(x, (N_CLIENTS, 1))
        for model, rows, correction in zip(models, CLIENTS, gradients.mean(axis=0) - gradients, strict=True):
            for _ in range(local_steps):
                model -= step * (f.sample_gradient(model, rows) + correction)
        x = models.mean(axis=0)
        rounds += 2  # one to average the gradients, and one to average the models
        record(x, rounds=rounds)


rng = np.random.default_rng(0)
A = rng.standard_normal((CLIENTS.size, N_FEATURES)) * np.geomspace(1, 0.1, N_FEATURES)
b = A @ rng.standard_normal(N_FEATURES) + rng.standard_normal(CLIENTS.size)
problem = Problem(LeastSquares(A, b), Zero(), np.zeros(N_FEATURES))

solvers = {"Local steps": corrected_local_steps, "Gradient descent": gradient_descent}
result = runner.compare({"Federated least squares": problem}, solvers, "plot.rank=rounds", "plot.enabled=false")
result.plot(x=["rounds", "n_grad"], save="federated.png")
result.table(x=["rounds", "n_grad"], save="federated.tex")
