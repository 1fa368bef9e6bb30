import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from matrices import table

from optrun import problems
from optrun.problems import Box, LeastSquares, Problem, Sum, Zero
from optrun.problems.core import dot
from optrun.solvers import Auto
from support import reference_of, solve


@pytest.mark.parametrize("shape", [(120, 40), (40, 160)])
@pytest.mark.parametrize("unscaled", [False, True])
def test_bounds_give_the_answers_of_scipy(shape, unscaled):
    A, b = table(3, *shape, "least_squares", unscaled=unscaled)
    size = 0.02 / np.abs(A).mean(axis=0)
    for lower, upper in ((0.0, np.inf), (-size, size / 2)):
        problem = Problem(LeastSquares(A, b), Box(lower, upper), np.zeros(shape[1]))
        exact = scipy.optimize.lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14, max_iter=5000).cost
        result = solve(Auto(), problem, tol=1e-9, max_iter=100)
        assert result.status == "converged"
        assert result.trace.objective.iloc[-1] == pytest.approx(exact, rel=1e-7, abs=1e-9 * dot(b, b))


@pytest.mark.parametrize("keys", [{"regulariser": "l1", "rho_ratio": 1e-4}, {"loss": "quantile"}])
def test_a_gram_matrix_appears_in_the_count_of_products(keys):
    problem = problems.linear_model(n=600, p=50, s=50, **keys)
    trace = solve(Auto(), problem, tol=1e-6).trace
    assert trace.n_product.iloc[-1] >= 50 + trace.iteration.iloc[-1]


def test_the_choices_do_not_depend_on_the_clock(monkeypatch):
    problem = problems.linear_model(data=table(5, 100, 40, "logistic"), loss="logistic", regulariser="fused_l1")
    reference = reference_of(problem)
    first = solve(Auto(), problem, reference).trace
    assert first.n_hess.iloc[-1] > 0 < first.n_grad.iloc[-1]  # so that more than one method ran
    ticks = itertools.count()
    monkeypatch.setattr("optrun.runner.measuring.stopwatch.perf_counter", lambda: next(ticks) * 1e-4)
    second = solve(Auto(), problem, reference).trace
    assert first.drop(columns="time").equals(second.drop(columns="time")) and not first.time.equals(second.time)


def test_restoration_with_variation_matches_the_general_method():
    problem = problems.restoration(size=16, tv="isotropic")
    opaque = replace(problem, regulariser=Sum(problem.regulariser, Zero()))
    assert reference_of(problem, 1e-9).value == pytest.approx(reference_of(opaque, 1e-9).value, rel=2e-9)
