import numpy as np
import pytest

from optrun.problems import L1, Problem, Zero
from optrun.solvers import AdaptiveGradient, DouglasRachford
from support import solve
from users_code import SoftMaximum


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
