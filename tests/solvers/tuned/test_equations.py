"""Basis pursuit with equations that are dependent, or nearly so."""

import itertools

import numpy as np
import pytest
import scipy.optimize

from optrun.problems import L1, Box, Precomposed, Problem, Sum, Zero
from optrun.solvers import Auto


def iterates_of(A, b):
    problem = Problem(Zero(), Sum(L1(1.0), Precomposed(Box(b, b), A)), np.zeros(A.shape[1]))
    return list(itertools.islice(Auto().iterate(problem), 300))


def least_l1_norm(A, b):
    return scipy.optimize.linprog(np.ones(2 * A.shape[1]), A_eq=np.hstack([A, -A]), b_eq=b).fun


@pytest.mark.parametrize("rounded", [lambda a: a.astype(np.float32).astype(float), lambda a: a.round(7)])
@pytest.mark.parametrize("n_columns", [5, 12])
def test_rounding_of_dependent_equations_changes_neither_the_optimum_nor_the_dual_point(rounded, n_columns):
    rng = np.random.default_rng(0)
    mixing, independent = rng.standard_normal((8, 3)), rng.standard_normal((3, n_columns))
    values = rng.standard_normal(3)
    A, b = rounded(mixing @ independent), rounded(mixing @ values)
    optimum = least_l1_norm(independent, values)
    for iterate in iterates_of(A, b)[15:]:
        assert np.abs(iterate.x).sum() == pytest.approx(optimum, rel=1e-5)
        assert np.abs(iterate.dual).max() < 10
        assert -b @ iterate.dual == pytest.approx(optimum, rel=1e-4)


def test_one_huge_column_does_not_hide_the_other_equations():
    rng = np.random.default_rng(1)
    A = rng.standard_normal((4, 9))
    A[:, :2] *= [1e8, 1e6]
    b = A @ (rng.standard_normal(9) / np.linalg.norm(A, axis=0))
    x = iterates_of(A, b)[30].x
    assert A @ x == pytest.approx(b, abs=1e-6)
    assert np.abs(x).sum() == pytest.approx(least_l1_norm(A, b), rel=1e-6)


def test_nearly_dependent_equations_that_were_not_rounded_are_all_kept():
    rng = np.random.default_rng(2)
    independent, values = rng.standard_normal((3, 8)), rng.standard_normal(3)
    mixing = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 1e-8]])
    x = iterates_of(mixing @ independent, mixing @ values)[30].x
    assert np.abs(x).sum() == pytest.approx(least_l1_norm(independent, values), rel=1e-5)
