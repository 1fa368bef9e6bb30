import numpy as np
import pytest

from optrun import problems
from optrun.problems.core import dot
from optrun.problems.sums.rescaling import rescale


def regulariser_named(name):
    return problems.linear_model(n=30, p=12, rho=0.3, regulariser=name).regulariser


@pytest.mark.parametrize(
    "name",
    ["l1", "elastic_net", "group_l1", "sparse_group_l1", "power", "sorted_l1", "box", "simplex", "l1_ball", "l2_ball"],
)
def test_a_term_in_other_units_has_the_same_values_and_a_true_prox(name):
    g, rng = regulariser_named(name), np.random.default_rng(1)
    scaled, units = rescale(g, 10 ** rng.uniform(-2, 2, 13))
    v = rng.standard_normal(13)
    z = scaled.prox(v, 0.7)
    assert scaled.value(z) == pytest.approx(g.value(units * z))
    for other in (scaled.prox(w, 0.7) for w in v + rng.standard_normal((20, 13))):  # v − z is a subgradient at z
        assert 0.7 * (scaled.value(other) - scaled.value(z)) >= dot(v - z, other - z) - 1e-9
