import itertools

import numpy as np
import pytest

from optrun import problems
from optrun.solvers import AdaGrad, Adam


def first_iterates(solver, problem, count):
    return [each.x for each in itertools.islice(solver.iterate(problem), count)]


def test_adam_is_scikit_learns():
    from sklearn.neural_network._stochastic_optimizers import AdamOptimizer

    problem = problems.ridge(n=20, p=5)
    x = problem.x0.copy()
    theirs = AdamOptimizer([x], learning_rate_init=0.1, epsilon=1e-14)
    for ours in first_iterates(Adam(0.1, epsilon=1e-14), problem, 20):
        theirs.update_params([x], [problem.loss.gradient(x)])
        assert ours == pytest.approx(x, abs=1e-10)


def test_adagrad_takes_the_same_steps_when_f_is_scaled():
    A, b = np.random.default_rng(0).random((20, 5)), np.arange(20.0)
    small, large = (problems.ridge(data=(scale * A, scale * b)) for scale in (1, 100))
    assert first_iterates(AdaGrad(0.3), small, 9)[-1] == pytest.approx(first_iterates(AdaGrad(0.3), large, 9)[-1])
