import itertools

import numpy as np
import pytest

from optrun import problems
from optrun.problems import LeastSquares, Problem
from optrun.problems.regularisers.norms import SortedL1
from optrun.solvers import Auto, ProximalGradient
from optrun.solvers.tuned.adaptive_working_set import benefits_from_working_set, with_working_set
from support import reference_of, solve


@pytest.mark.parametrize(
    ("loss", "keys"),
    [
        ("least_squares", {"regulariser": "sorted_l1", "rho_ratio": 0.05}),
        ("logistic", {"regulariser": "l1_ball", "radius": 3.0}),
        ("least_squares", {"regulariser": "simplex", "intercept": False}),
        ("hinge", {"regulariser": "sorted_l1", "rho": 0.05}),
        ("multinomial", {"regulariser": "group_l1", "rho_ratio": 0.3}),
    ],
)
def test_a_working_set_misses_no_column(loss, keys):
    problem = problems.linear_model(n=80, p=2600, s=10, correlation=0.5, loss=loss, **keys)
    reference = reference_of(problem, 1e-10)
    assert benefits_from_working_set(problem) and reference.certified and reference.width <= 1e-9
    assert solve(Auto(), problem, reference, tol=1e-7).status == "converged"


def test_a_working_set_finds_a_cluster_that_leaves_zero_only_as_a_whole():
    weights, b = np.linspace(2, 1, 400), np.zeros(400)
    b[:5], b[5:105] = 10 + np.arange(5), weights[5:105].mean() + 1e-3
    problem = Problem(LeastSquares(np.eye(400), b), SortedL1(weights), np.zeros(400))
    *_, last = itertools.islice(
        with_working_set(ProximalGradient().iterate, problem), 60
    )  # which never says that it has ended
    assert last.x[5:105] == pytest.approx(1e-3)
