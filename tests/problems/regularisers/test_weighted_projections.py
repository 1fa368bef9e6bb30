import numpy as np
import pytest

from optrun.problems import Simplex
from optrun.problems.core import dot
from optrun.problems.regularisers.sets import L1Ball, L2Ball


@pytest.mark.parametrize("g", [Simplex(), L1Ball(0.7), L2Ball(0.7)])
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e4])
def test_a_projection_with_a_step_for_each_entry_is_optimal(g, size):
    rng = np.random.default_rng(3)
    v, t = size * rng.standard_normal((8, 3)), 10 ** rng.uniform(-4, 4, (8, 3))
    z = g.prox(v, t)
    slope = (z - v) / t
    assert g.value(z) == 0 and dot(slope, z - g.vertex(slope)) <= 1e-9 * np.abs(slope).max()
