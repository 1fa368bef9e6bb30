import numpy as np
import pytest
import scipy.special

from optrun.problems import L1, Problem, Zero
from optrun.solvers import AdaptiveGradient, DouglasRachford
from support import solve


class SoftMaximum:
    """Straight to within e⁻¹⁵ at the origin."""

    def __init__(self):
        self.A, self.b = np.vstack([np.eye(3), -np.eye(3)]), np.array([1.5, 0, 0, 0, 0, 0])

    def value(self, x):
        return 0.1 * scipy.special.logsumexp((self.A @ x + self.b) / 0.1)

    def gradient(self, x):
        return self.A.T @ scipy.special.softmax((self.A @ x + self.b) / 0.1)


class Distance:
    smooth, centre = False, np.array([3.0, -1, 2])

    def value(self, x):
        return float(np.linalg.norm(x - self.centre))

    def gradient(self, x):
        return (x - self.centre) / (self.value(x) or 1)

    def prox(self, v, t):
        return v - min(t, self.value(v)) * self.gradient(v)


@pytest.mark.parametrize(
    ("solver", "problem"),
    [
        (AdaptiveGradient(), Problem(SoftMaximum(), Zero(), np.zeros(3))),
        (DouglasRachford(), Problem(Distance(), L1(0.1), np.zeros(3))),
    ],
)
def test_a_default_first_step_is_sane_where_f_is_straight(solver, problem):
    result = solve(solver, problem, tol=1e-6, max_iter=2000)
    assert result.status == "converged" and result.trace.step_size[1] < 100
