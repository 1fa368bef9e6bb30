"""After an array is edited in place, a comparison solves the edited problem or warns that it does not."""

import weakref

import numpy as np
import pytest
import scipy.sparse

from optrun import problems, runner
from optrun.problems import L1, LeastSquares, Precomposed, Problem, Sum
from optrun.problems.support.edited_inputs import find_edited_input

A = np.triu(np.arange(1.0, 13).reshape(4, 3))
B, X = np.arange(4.0), np.array([1.0, -2.0, 3.0])
FORMATS = {
    "csr": scipy.sparse.csr_array,
    "csc": scipy.sparse.csc_array,
    "lil": scipy.sparse.lil_matrix,
    "rows": np.array,
    "columns": lambda A: np.array(A, order="F"),
    "integers": lambda A: A.astype(int),
}
PROBLEMS = {
    "loss": lambda M: Problem(LeastSquares(M, B), L1(0.5), np.zeros(3)),
    "regulariser": lambda M: Problem(LeastSquares(A, B), Sum(L1(0.5), Precomposed(L1(1.0), M)), np.zeros(3)),
    "packaged": lambda M: problems.lasso(data=(M, B), rho_ratio=0.1),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("entry", [(1, 2), (3, 0)], ids=["nonzero", "zero"])
@pytest.mark.parametrize("convert", FORMATS.values(), ids=FORMATS)
@pytest.mark.parametrize("make", PROBLEMS.values(), ids=PROBLEMS)
def test_an_edit_is_reported_exactly_when_the_problem_does_not_follow_it(make, convert, entry):
    matrix = convert(A)
    problem = make(matrix)
    assert find_edited_input(problem) is None
    matrix[entry] = 100
    remade = make(matrix)
    is_outdated = problem.objective(X) != pytest.approx(remade.objective(X))
    assert bool(find_edited_input(problem)) == is_outdated
    assert find_edited_input(remade) is None


def test_compare_names_the_edited_array(capsys):
    b = np.arange(4)
    problem = Problem(LeastSquares(A, b), L1(0.5), np.zeros(3))
    b[0] = 7
    runner.compare(problem, "ista", "stop.max_iter=1", "plot.enabled=false", quiet=True)
    assert "The b of LeastSquares was edited in place" in capsys.readouterr().err


@pytest.mark.parametrize("make", PROBLEMS.values(), ids=PROBLEMS)
def test_the_users_array_is_not_kept_alive(make):
    matrix = scipy.sparse.csr_array(A)
    problem, reference = make(matrix), weakref.ref(matrix)
    del matrix
    assert reference() is None and find_edited_input(problem) is None
