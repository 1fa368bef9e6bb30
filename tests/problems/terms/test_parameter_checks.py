import numpy as np
import pytest

from optrun.problems import L1, ElasticNet, InputError, LeastSquares, Problem, Zero

RNG = np.random.default_rng(0)


A, B = RNG.standard_normal((12, 6)), RNG.standard_normal(12)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Problem(LeastSquares(A[:6], B[:6, None]), L1(0.1), np.zeros(6)), r"b.ravel\(\)"),
        (lambda: Problem(LeastSquares(A[:6], B[:6]), L1(0.1), np.zeros((6, 2))), "has the shape"),
        (lambda: Problem(LeastSquares(A, B), Zero(), np.zeros(5)), "6 columns"),
        (lambda: Problem(LeastSquares(A, B), L1(np.ones((6, 1))), np.zeros(6)), "weights of L1"),
        (lambda: LeastSquares(A * 1j, B), "complex"),
        (lambda: ElasticNet(np.nan, 1.0), "NaN"),
    ],
)
def test_terms_are_checked_when_they_are_made(make, words):
    with pytest.raises(InputError, match=words):
        make()
