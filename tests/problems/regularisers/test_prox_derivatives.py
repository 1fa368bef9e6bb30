import numpy as np
import pytest

from optrun.problems.regularisers.differentiable import Power
from optrun.problems.regularisers.norms import SortedL1
from optrun.problems.regularisers.sets import L1Ball, L2Ball
from optrun.problems.sums.extensions import WithIntercept


@pytest.mark.parametrize(
    "g", [SortedL1(np.linspace(2, 0.1, 9)), L1Ball(2.0), L2Ball(1.0), Power(0.5, 1.5), WithIntercept(L1Ball(1.0))]
)
def test_the_derivative_of_a_prox_matches_its_differences(g):
    v = 2 * np.random.default_rng(2).standard_normal(9)
    differences = np.array([g.prox(v + 1e-6 * unit, 0.8) - g.prox(v - 1e-6 * unit, 0.8) for unit in np.eye(9)]) / 2e-6
    assert np.abs(g.prox_derivative(v, 0.8) - differences).max() < 1e-6
