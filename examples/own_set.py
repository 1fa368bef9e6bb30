"""Frank–Wolfe on a set of your own, which needs no projection. Run it with `python own_set.py`."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from optrun import problems, runner, solvers


class DoublyStochastic:
    """The matrices with non-negative entries whose rows and columns sum to 1. Its vertices are the permutations."""

    def vertex(self, direction):
        _, columns = linear_sum_assignment(direction)
        return np.eye(len(direction))[columns]


rng = np.random.default_rng(0)
loss = problems.LeastSquares(rng.standard_normal((100, 64)), 5 * rng.standard_normal(100))
x0 = np.eye(8)  # any point of the set
variants = {variant: solvers.FrankWolfe(step="exact", variant=variant) for variant in ("plain", "away", "pairwise")}
runner.compare(problems.Problem(loss, DoublyStochastic(), x0), variants, "stop.max_iter=2000")
