import numpy as np
import pytest

from optrun import problems
from optrun.problems import InputError
from support import reference_of

RNG = np.random.default_rng(0)


A, B, X0 = RNG.standard_normal((30, 8)), RNG.standard_normal(30), np.zeros(8)


@pytest.mark.parametrize("loss", ["least_squares", "huber", "quantile", "squared_hinge", "poisson", "poisson_linear"])
@pytest.mark.parametrize("regulariser", ["l1", "group_l1", "sorted_l1"])
def test_rho_max_is_where_the_coefficients_vanish(loss, regulariser):
    keys = {"n": 41, "p": 6, "s": 6, "loss": loss, "regulariser": regulariser}
    sizes = [
        np.abs(reference_of(problems.linear_model(rho_ratio=ratio, **keys)).x[:-1]).max() for ratio in (0.99, 1.01)
    ]
    assert sizes[0] > 1e-6 and sizes[1] < 1e-12


def test_rho_max_where_many_samples_sit_at_the_kink():
    def size(ratio):
        problem = problems.linear_model(data=(A, A[:, 0] > 0.5), loss="hinge", rho_ratio=ratio)
        return np.abs(reference_of(problem).x[:-1]).max()

    assert size(0.99) > 1e-6 > size(1.01)
    with pytest.raises(InputError, match="no ρ_max"):
        problems.linear_model(data=(A, A[:, 0] > 0.5), loss="hinge", regulariser="group_l1", rho_ratio=0.5)
