"""Trend filtering with a ρ so large that the rounding errors in ρ‖Dx‖₁ would exceed the tolerance."""

import itertools

import numpy as np
import pytest

from optrun.problems import L1, Precomposed, Problem, SquaredDistance
from optrun.problems.maps.differences import differences
from optrun.solvers import Auto


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_huge_penalty_gives_the_least_squares_polynomial(order):
    times = np.linspace(-1, 1, 300)
    signal = np.cumsum(np.random.default_rng(0).standard_normal(300)) / 10
    fitted = np.polyval(np.polyfit(times, signal, order - 1), times)
    problem = Problem(SquaredDistance(signal), Precomposed(L1(1e9), differences(300, order)), signal)
    least = min(problem.objective(each.x) for each in itertools.islice(Auto().iterate(problem), 40))
    assert least == pytest.approx(np.sum((fitted - signal) ** 2) / 2, rel=1e-10)
