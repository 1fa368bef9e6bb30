import cvxpy as cp
import numpy as np
import pytest

import exact
from optrun import problems
from support import reference_of, write

RNG = np.random.default_rng(0)


A, B = RNG.standard_normal((12, 6)), RNG.standard_normal(12)


@pytest.mark.parametrize(
    ("keys", "members"),
    [
        ({}, [[0, 1], [2, 3], [4, 5]]),
        ({"groups": [10, 10, 2, 9, 9, 9]}, [[2], [3, 4, 5], [0, 1]]),
        ({"groups": ["z", "z", "a", "z", "m", "m"]}, [[0, 1, 3], [2], [4, 5]]),
        ({"groups": [[4, 5, 0, 1]]}, [[4, 5, 0, 1], [2], [3]]),
    ],
)
@pytest.mark.parametrize("weights", [[1.0, 4.0, 0.3], [0.0, 2.0, 1.0]])
def test_each_group_has_its_weight(keys, members, weights):
    problem = problems.least_squares(data=(A, B), regulariser="group_l1", rho=0.7, weights=weights, **keys)
    x, reference = cp.Variable(6), reference_of(problem)
    penalty = sum(weight * cp.norm(x[group]) for weight, group in zip(weights, members, strict=True))
    theirs = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + 0.7 * penalty)).solve(solver=cp.CLARABEL)
    assert reference.width < 1e-10 and reference.value == pytest.approx(theirs, rel=1e-7)
    exact.assert_bounds_hold(problem, reference, RNG)


def test_groups_are_printed_and_a_split_category_is_pointed_out():
    write("t.csv", "age,site,y\n30,east,1\n40,north,5\n50,west,6\n35,east,2\n45,north,5\n55,west,7\n")
    source = problems.linear_model(data="t.csv", regulariser="group_l1").source
    assert "the groups are (age, site=north), (site=west)" in source.notes
    assert any('"problem.groups=[[site]]"' in warning for warning in source.warnings)
    mended = problems.linear_model(data="t.csv", regulariser="group_l1", groups=[["site"]]).source
    assert not any("split" in warning for warning in mended.warnings)
