from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from flint import fmpq, fmpq_mat

from optrun.problems import L1, Box, LeastSquares, Precomposed, Problem, Zero
from optrun.problems.certificates.dependence import DependentColumns, dependent_equations, nearly_dependent_columns
from optrun.problems.certificates.exact_rank import rank_exceeds

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 6))
INTEGERS = RNG.integers(-(10**6), 10**6, (30, 3)).astype(float)

HARMLESS = {
    "well conditioned": A,
    "badly scaled": A * np.logspace(-30, 30, 6) * np.logspace(-9, 9, 30)[:, None],
    "repeated rows": np.vstack([A[:4], A[:4]]),
    "wide": A[:3],
    "indicators": np.c_[np.eye(3)[RNG.integers(3, size=30)], np.ones(30), A],
    "large integer combination": np.c_[INTEGERS, INTEGERS @ [12345, -54321, 7]],
}
NEARLY_DEPENDENT = {
    "rounded combination": np.c_[A, A[:, 1] / 3 + A[:, 4] / 7],
    "after an exact dependence": np.c_[A[:, 0], A, A[:, 1] / 3 + A[:, 4] / 7],
    "polynomial": np.vander(np.arange(1950.0, 2021), 9),
}


def diagnosis(matrix):
    size = matrix.shape[1]
    form = Problem(LeastSquares(matrix, np.ones(matrix.shape[0])), Zero(), np.zeros(size)).form()
    return nearly_dependent_columns(form, DependentColumns(np.arange(2), scipy.sparse.eye_array(size, format="csc")))


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("name", [*HARMLESS, *NEARLY_DEPENDENT])
def test_ranks_agree_with_rational_arithmetic_and_only_near_dependence_is_reported(name, layout):
    matrix = (HARMLESS | NEARLY_DEPENDENT)[name]
    rank = fmpq_mat([[fmpq(*Fraction(entry).as_integer_ratio()) for entry in row] for row in matrix.tolist()]).rank()
    identity = scipy.sparse.eye_array(matrix.shape[1], format="csc")
    assert rank_exceeds(layout(matrix), identity, rank - 1)
    assert not rank_exceeds(layout(matrix), identity, rank)
    assert (diagnosis(layout(matrix)) is None) == (name in HARMLESS)


def test_a_failed_proof_leads_to_the_columns():
    problem = Problem(LeastSquares(NEARLY_DEPENDENT["rounded combination"], np.ones(30)), Zero(), np.zeros(7))
    failure = problem.lower_bound.attempt(problem.x0).failure
    assert failure.columns.tolist() == [1, 4, 6]
    assert nearly_dependent_columns(problem.form(), failure).startswith("columns 1, 4, 6 (counting from 0) are")


def test_a_matrix_that_is_too_large_is_not_declared_harmless():
    assert "too large to check" in diagnosis(scipy.sparse.random_array((6000, 5000), density=1e-3, rng=0).tocsc())


def test_only_rounded_combinations_of_equations_are_reported():
    def clause(rows):
        b = rows @ np.ones(30)
        return dependent_equations(Problem(Precomposed(Box(b, b), rows), L1(1.0), np.zeros(30)).form())

    assert clause(A.T) is None
    assert clause(np.vstack([A.T, 2 * A.T])) is None
    assert "all but 6 of their singular values" in clause(np.vstack([A.T, A.T[0] + A.T[1]]).astype(np.float32))


def test_more_equations_than_unknowns_are_reported_if_rounding_makes_them_inconsistent():
    def clause(b):
        return dependent_equations(Problem(Precomposed(Box(b, b), INTEGERS), L1(1.0), np.zeros(3)).form())

    assert clause(INTEGERS @ [1, 2, 3]) is None
    assert "all but 3 of their singular values" in clause((INTEGERS @ [1, 2, 3] / 7).round(2))
