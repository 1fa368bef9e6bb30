"""References against values that other solvers found, and lower bounds against those values from anywhere."""

import numpy as np
import pytest

from optrun import problems
from support import reference_of

KNOWN = [
    ("logistic", {"data": "w2a", "rho": 1e-3}, 0.107665402234, 1e-12, None),
    ("logistic", {"data": "w2a", "rho": 1e-4}, 0.05333885340, 1e-11, None),
    ("logistic", {"data": "w8a", "rho": 1e-4}, 0.06507498518, 1e-11, None),
    ("lasso", {"data": "diabetes", "rho": 10}, 656133.31025043, 1e-8, None),
]


@pytest.mark.parametrize(("kind", "keys", "optimum", "last_digit", "support"), KNOWN)
def test_the_certificate_encloses_the_known_optimum(real_data, kind, keys, optimum, last_digit, support):
    if keys["data"] != "diabetes":
        real_data(keys["data"])
    problem = getattr(problems, kind)(**keys)
    reference = reference_of(problem)
    assert reference.width <= 1e-11
    assert reference.value == pytest.approx(optimum, abs=last_digit)
    x = reference.evidence.x
    assert support in (None, np.count_nonzero(x) - problem.has_intercept)

    rng = np.random.default_rng(0)
    for size in np.logspace(-9, 2, 12):
        noise = size * rng.standard_normal(x.shape)
        assert problem.lower_bound(x + (noise + noise.T) / 2) <= optimum + last_digit
