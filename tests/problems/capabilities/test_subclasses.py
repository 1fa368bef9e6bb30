import numpy as np
import pytest

from catalogue import SOLVERS, solver_of
from optrun import problems
from optrun.problems import L1, Problem
from optrun.solvers.core import unmet_need
from support import reference_of, solve


class Lopsided(L1):
    """A positive entry costs three times as much, which nothing that it inherits knows."""

    def value(self, x):
        return float(np.sum(self.weights * np.maximum(3 * x, -x)))

    def prox(self, v, t):
        return v - np.clip(v, -t * self.weights, 3 * t * self.weights)


@pytest.mark.slow
def test_a_subclass_with_its_own_value_and_prox_works_with_every_solver_that_accepts_it():
    plain = problems.lasso(n=30, p=8, s=8)
    problem = Problem(plain.loss, Lopsided(2.0), plain.x0)
    x = np.zeros(8)
    for _ in range(3000):
        x = problem.regulariser.prox(x - problem.loss.gradient(x) / 100, 1 / 100)
    reference, optimum = reference_of(problem), problem.objective(x)
    assert reference.value == pytest.approx(optimum, rel=1e-10) and reference.lower_bound <= optimum
    fitting = [words for words in SOLVERS if not unmet_need(solver_of(words), problem)]
    assert len(fitting) > 30
    for words in fitting:
        result = solve(solver_of(words), problem, reference, tol=1e-6, max_iter=2000)
        is_slow = words.startswith(("sgd", "pogm", "peaceman", "sc_gradient average"))
        assert result.status == "converged" or (is_slow and result.trace.relative_suboptimality.min() < 0.05), words
