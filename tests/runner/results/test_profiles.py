"""Performance profiles."""

import numpy as np

from optrun.runner.results.profiles import ratios_to_best


def test_performance_ratios():
    costs = np.array([[2, 6, np.inf], [np.inf, np.inf, np.inf], [0, 0, 0], [np.nan, 0, 5]])
    assert ratios_to_best(costs).tolist() == [[1, 3, np.inf], [np.inf] * 3, [1, 1, 1], [np.inf, np.inf, 1]]
