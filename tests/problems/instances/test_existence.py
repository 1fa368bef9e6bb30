import numpy as np
import pytest

from optrun import problems
from optrun.problems import InputError
from support import reference_of

RNG = np.random.default_rng(0)


A, B, X0 = RNG.standard_normal((30, 8)), RNG.standard_normal(30), np.zeros(8)


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        ((A, A[:, 0] > 0), {"loss": "logistic", "regulariser": "nonnegative"}, "no minimiser: a hyperplane"),
        ((A, A.sum(axis=1) > 0), {"loss": "logistic", "regulariser": "tv"}, "no minimiser: a hyperplane"),
        ((A, 0 * B), {"loss": "poisson"}, "no minimiser: the predicted rate"),
        ((np.eye(3), [0, 1, 2]), {"loss": "poisson", "regulariser": "none"}, "no minimiser: the predicted rate"),
        ((A, B), {"loss": "poisson"}, "takes counts"),
        ((A, abs(B)), {"loss": "poisson_linear"}, "needs A ≥ 0"),
        ((A, B), {"loss": "logistc"}, "Did you mean logistic"),
        ((A, B), {"regulariser": "sorted_l1", "weights": range(8)}, "never rise"),
    ],
)
def test_pairs_that_are_refused(data, keys, words):
    with pytest.raises(InputError, match=words):
        problems.linear_model(data=data, **keys)


def test_a_separation_that_the_constraint_forbids_is_no_obstacle():
    problem = problems.linear_model(data=(A, A[:, 0] < 0), loss="logistic", regulariser="nonnegative")
    assert reference_of(problem).width <= 1e-10


def test_one_huge_entry_does_not_pass_for_a_separation():
    problem = problems.logistic(data=(np.array([[1], [2], [3], [4], [1e10]]), [1, -1, 1, -1, 1]), rho=0)
    assert reference_of(problem, seconds=2).value < np.log(2)
