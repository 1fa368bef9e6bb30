import numpy as np
import pytest

from optrun import problems
from optrun.problems import Problem, Zero
from optrun.problems.conic import GroupNorms, conic_form_of
from optrun.problems.core import dot

CONIC = ["elastic_net", "sparse_group_l1", "fused_l1", "tv_box", "simplex", "huber"]


def value_of(part, z):
    z = (z if part.matrix is None else part.matrix @ z) - part.centre
    if isinstance(part, GroupNorms):
        return dot(part.weights, np.sqrt(np.bincount(part.groups, z * z, len(part.weights))))
    with np.errstate(divide="ignore", invalid="ignore"):
        y = np.clip(np.where(abs(z) < 1e-12, 0.0, z / part.dual_curvature), part.low, part.high)
        return float(np.sum(np.where(np.isinf(y), np.inf, y * z - part.dual_curvature * y * y / 2)))


def regulariser_named(name):
    return problems.linear_model(n=30, p=12, rho=0.3, regulariser=name).regulariser


@pytest.mark.parametrize("name", [*CONIC, "weighted_l1", "group_l1", "box", "tv_nonnegative"])
def test_a_conic_form_has_the_value_of_its_term(name):
    g, rng = Problem(Zero(), regulariser_named(name), np.zeros(13)).form().proximal_term, np.random.default_rng(0)
    for x in (rng.standard_normal(13), g.prox(rng.standard_normal(13), 0.1)):
        assert sum(value_of(part, x) for part in conic_form_of(g, x.shape)) == pytest.approx(g.value(x))
