"""Terms and problems convert and check their arrays when they are made."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse

from optrun import problems, solvers
from optrun.problems import InputError, Problem
from support import reference_of, solve

IMAGE = np.array([[10, 12, 200, 203], [11, 9, 198, 205], [13, 10, 201, 199], [9, 14, 204, 202]])
COUNTS = np.array([4, 3, 2, 1])
MATRIX = np.array([[2, 0, 1, 0], [0, 3, 0, 1], [1, 1, 1, 0], [0, 0, 2, 5]])
FORMS = {
    "int64": lambda array: array,
    "uint8": lambda array: array.astype(np.uint8),
    "float32": lambda array: array.astype(np.float32),
    "list": lambda array: array.tolist(),
    "tuple": lambda array: tuple(array.tolist()),
    "pandas": lambda array: pd.Series(array) if array.ndim == 1 else pd.DataFrame(array),
}
TERMS = {
    "L1": lambda form: problems.L1(form(COUNTS)),
    "SortedL1": lambda form: problems.SortedL1(form(COUNTS)),
    "GroupL1": lambda form: problems.GroupL1(1.0, form(COUNTS - 1), weights=form(COUNTS)),
    "Box": lambda form: problems.Box(form(COUNTS - 1), form(COUNTS)),
    "SquaredDistance": lambda form: problems.SquaredDistance(form(COUNTS), form(COUNTS % 2)),
    "LeastSquares": lambda form: problems.LeastSquares(form(MATRIX), form(COUNTS), ridge=form(COUNTS)),
    "Precomposed": lambda form: problems.Precomposed(problems.L1(1.0), form(MATRIX), form(COUNTS)),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_image_of_whole_numbers_has_the_optimum_of_the_same_image_in_floats(form):
    problem = Problem(problems.SquaredDistance(form(IMAGE)), problems.TotalVariation(2.5), form(0 * IMAGE))
    result = solve(solvers.Auto(), problem, tol=1e-10)
    assert result.status == "converged"
    assert result.trace.objective.iloc[-1] == pytest.approx(1925.5, rel=1e-9)


@pytest.mark.parametrize("make", TERMS.values(), ids=TERMS)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_term_is_the_same_function_whatever_type_its_arrays_had(make, form):
    order = "F" if form is FORMS["pandas"] else "C"  # some BLAS kernels round the two layouts differently
    term, expected = make(form), make(lambda array: array.astype(float, order=order))
    v = np.array([9.3, -0.4, 1.7, -6.1])
    z = term.prox(v, 0.3)
    assert type(z) is np.ndarray and z.dtype == float
    np.testing.assert_array_equal(z, expected.prox(v, 0.3))
    assert term.value(z) == expected.value(z)


def with_entry(array, index, value):
    array = array.astype(float)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problems.ChainVariation(np.ones(3)), r"Precomposed\(L1\(weights\), D\)"),
        (lambda: problems.ElasticNet(np.ones(3), 1.0), "The l1 of ElasticNet must be one number"),
        (lambda: problems.Huber([1.0, 2.0], 1.0), "The rho of Huber must be one number"),
        (lambda: problems.L2Ball(np.ones(2)), "The radius of L2Ball must be one number"),
        (lambda: problems.Scaled(problems.L1(1.0), np.ones(2)), "The factor of Scaled must be one number"),
        (lambda: problems.SortedL1(1.0), "must be a vector"),
        (lambda: problems.L1("0.1"), "The weights of L1 must be real numbers"),
        (lambda: problems.L1(None), "The weights of L1 must be real numbers"),
        (lambda: problems.L1([1j, 2.0]), "complex"),
        (lambda: problems.L1([1.0, np.inf]), r"holds inf at the index \[1\]"),
        (lambda: problems.Box([0.0, np.nan]), r"The lower of Box holds NaN at the index \[1\]"),
        (lambda: problems.GroupL1(1.0, [0.5, 1.0]), "group index"),
        (lambda: problems.SquaredDistance([[1.0, 2.0], [3.0]]), "rows of equal length"),
        (lambda: problems.SquaredDistance([1.0, np.nan]), r"The Y of SquaredDistance holds NaN at the index \[1\]"),
        (lambda: problems.LeastSquares([["a"]], [1.0]), "The A of LeastSquares must be real numbers"),
        (lambda: problems.LeastSquares(with_entry(MATRIX, (2, 1), np.nan), COUNTS), r"NaN at the index \[2, 1\]"),
        (
            lambda: problems.Logistic(scipy.sparse.csr_array(with_entry(MATRIX, (3, 2), np.inf)), np.ones(4)),
            r"The A of Logistic holds inf at the index \[3, 2\]",
        ),
        (lambda: problems.LeastSquares(MATRIX, with_entry(COUNTS, 3, np.nan)), "The b of LeastSquares holds NaN"),
        (lambda: problems.HuberLoss(MATRIX, COUNTS, -1.0), "above 0"),
        (lambda: problems.Quantile(MATRIX, COUNTS, 1.5), "between 0 and 1"),
        (lambda: Problem(problems.Zero(), problems.Zero(), 0.0), "one entry for each variable"),
    ],
)
def test_a_parameter_that_cannot_be_used_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("base", [problems.LeastSquares, problems.SquareRoot, problems.Logistic, problems.HuberLoss])
def test_a_subclass_with_its_own_losses_is_that_function_everywhere(base):
    class LogCosh(base):
        def losses(self, z, b):
            return np.logaddexp(z - b, b - z)

        def slopes(self, z, b):
            return np.tanh(z - b)

    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 3)), np.sign(rng.standard_normal(20))
    loss = LogCosh(A, b, mean=True)

    def objective(x):
        return np.logaddexp(A @ x - b, b - A @ x).mean() + 0.05 * x @ x

    x = rng.standard_normal(3)
    assert loss.value(x) + 0.05 * x @ x == pytest.approx(objective(x), rel=1e-14)
    np.testing.assert_allclose(loss.derivatives_at_zero(with_intercept=False), np.tanh(-b))
    reference = reference_of(Problem(loss, problems.ElasticNet(0.0, 0.1), np.zeros(3)))
    optimum = scipy.optimize.minimize(objective, np.zeros(3), tol=1e-12).fun
    assert reference.lower_bound <= optimum
    assert reference.value == pytest.approx(optimum, rel=1e-10)
