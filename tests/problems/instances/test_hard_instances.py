"""Each awkward instance gets the right answer or a plain explanation."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize

from catalogue import solver_of
from optrun import problems
from optrun.problems import InputError
from support import reference_of, solve

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((40, 6)), RNG.standard_normal(40)
LABELS = np.sign(A[:, 0] + 1.5 * B)
SOLVERS = ("auto", "fista", "sparsa", "cd", "prox_newton", "prox_lbfgs")


def build(kind, keys=None, **arrays):
    np.savez("data.npz", **arrays)
    return getattr(problems, kind)(data="data.npz", **keys or {})


def optimum(problem, solvers=SOLVERS, tol=1e-9):
    """The certified F*, which each solver must reach."""
    reference = reference_of(problem, tol / 1000 if tol < 1e-6 else tol / 100)
    assert reference.certified and reference.width <= tol
    for name in solvers:
        result = solve(solver_of(name), problem, reference, tol=tol, max_seconds=1e6)
        assert (result.status, result.recorder.theory.broken_at) == ("converged", None), (name, result.message)
    return reference.value


def lasso_by_cvxpy(A, b, rho):
    x = cp.Variable(A.shape[1])
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + rho * cp.norm1(x))).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize(
    ("matrix", "b", "rho"),
    [
        pytest.param(np.c_[A, np.zeros(40)], B, 1, id="a zero column"),
        pytest.param(np.c_[A, A], B, 1, id="duplicate columns"),
        pytest.param(A[:, :1], B, 1, id="one column"),
        pytest.param(A[:1], B[:1], 0.1, id="one row"),
        pytest.param(0 * A, B, 1, id="A = 0"),
        pytest.param(A, 0 * B, 1, id="b = 0"),
        pytest.param(A, B, 0, id="rho = 0"),
        pytest.param(np.c_[A, A, np.zeros(40)], B, 0, id="rho = 0, singular"),
        pytest.param(A.T, B[:6], 0, id="rho = 0, F* = 0"),
    ],
)
def test_lasso(matrix, b, rho):
    value = optimum(build("lasso", {"rho": rho}, A=matrix, b=b))
    assert value == pytest.approx(lasso_by_cvxpy(matrix, b, rho), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("ratio", [1, 3])
@pytest.mark.parametrize(
    "make", [problems.lasso, problems.graphical_lasso, lambda **keys: problems.logistic(intercept=False, **keys)]
)
def test_at_rho_max_the_start_is_the_answer(make, ratio):
    problem = make(n=20, p=10, rho_ratio=ratio)
    result = solve(solver_of("fista"), problem)
    assert (result.status, len(result.trace)) == ("converged", 1)
    assert len(solve(solver_of("fista"), make(n=20, p=10, rho_ratio=0.9)).trace) > 1


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_scaled_data_give_the_scaled_answer(scale):
    ratio = {"rho_ratio": 0.1}
    plain = optimum(build("lasso", ratio, A=A, b=B), ())
    assert optimum(build("lasso", ratio, A=scale * A, b=scale * B)) == pytest.approx(scale**2 * plain, rel=1e-11)
    assert optimum(build("lasso", ratio, A=scale * A, b=B)) == pytest.approx(plain, rel=1e-11)
    for keys in (ratio, {"rho": 0}):  # the intercept's column keeps its size, so only these are scale-free
        plain = optimum(build("logistic", keys, A=A, b=LABELS), ())
        assert optimum(build("logistic", keys, A=scale * A, b=LABELS), ("auto", "cd")) == pytest.approx(
            plain, rel=1e-11
        )
    plain = optimum(build("graphical_lasso", ratio, data=A), ())
    scaled = optimum(
        build("graphical_lasso", ratio, data=scale * A), ("auto", "prox_newton", "sc_newton_dual", "fista")
    )
    assert scaled == pytest.approx(plain + 12 * np.log(scale), rel=1e-11)


def test_columns_far_from_centred_or_of_many_scales():
    for matrix in (A + 1000, A * np.logspace(-4, 4, 6), np.vander(np.linspace(0, 1, 40), 9)):
        best = 0.5 * np.sum((matrix @ np.linalg.lstsq(matrix, B)[0] - B) ** 2)
        assert optimum(build("ridge", A=matrix, b=B), ("auto",)) == pytest.approx(best, rel=1e-9)
    assert optimum(build("lasso", {"rho": 0.1}, A=A + 1000, b=B), ("auto",), 1e-7) == pytest.approx(
        lasso_by_cvxpy(A + 1000, B, 0.1), rel=1e-6
    )
    best = scipy.optimize.lsq_linear(A + 1000, B, (-0.2, 0.2), method="bvls").cost
    assert optimum(build("least_squares", {"regulariser": "box"}, A=A + 1000, b=B), (), 1e-5) == pytest.approx(
        best, rel=1e-6
    )


def test_a_small_optimum_beside_a_huge_start_is_not_taken_for_zero():
    matrix = np.c_[A, np.ones(40)]
    reference = reference_of(build("ridge", A=matrix, b=B + 1e7))
    assert reference.scale == pytest.approx(optimum(build("ridge", A=matrix, b=B), ()), rel=1e-7)


def test_a_lasso_whose_support_fills_its_rows():
    assert optimum(problems.lasso(n=100, p=300, s=60, rho=0.02), ("auto",)) > 0


def test_logistic_with_large_entries_or_constant_features():
    keys = {"rho": 1e-3}
    plain = optimum(build("logistic", keys, A=A, b=LABELS))
    # The free intercept absorbs a shift of every feature, and does the work of a constant one.
    assert optimum(build("logistic", keys, A=A + 1000, b=LABELS), ("auto",), 1e-7) == pytest.approx(plain, rel=1e-9)
    assert optimum(build("logistic", keys, A=np.c_[A, np.full(40, 2.0)], b=LABELS)) == pytest.approx(plain, rel=1e-11)
    assert optimum(build("logistic", {"rho": 1.0}, A=1000 * A, b=LABELS), ("auto", "cd")) == pytest.approx(
        plain, rel=1e-11
    )
    far = build("logistic", A=1000 * A, b=LABELS)
    assert np.isfinite(far.objective(np.full(7, 1000.0))) and np.isfinite(far.loss.gradient(np.full(7, 1000.0))).all()


def test_logistic_without_a_minimiser_is_explained():
    with pytest.raises(InputError, match="needs two classes"):
        build("logistic", A=A, b=np.ones(40))
    with pytest.raises(InputError, match="no minimiser: a hyperplane separates"):
        build("logistic", {"rho": 0}, A=A, b=np.sign(A[:, 0]))
    with pytest.raises(InputError, match="no minimiser"):  # one feature that only one sample has
        build("logistic", {"rho": 0}, A=np.c_[A, np.eye(40)[0]], b=LABELS)
    assert optimum(build("logistic", {"rho": 0.01}, A=A, b=np.sign(A[:, 0]))) > 0


def test_the_two_by_two_graphical_lasso():
    problem = build("graphical_lasso", {"rho": 0.1, "penalize_diagonal": False}, S=[[6, 2], [2, 1]])
    assert np.linalg.inv(reference_of(problem).x) == pytest.approx(np.array([[6, 1.9], [1.9, 1]]))
    assert optimum(problem, ("auto", "prox_newton", "sc_newton_dual", "admm")) == pytest.approx(2 + np.log(6 - 1.9**2))


@pytest.mark.parametrize(
    ("arrays", "keys", "words"),
    [
        ({"S": [[96, 12], [12, -61]]}, {}, "has the variance -61"),
        ({"S": [[2, 1], [0.5, 2]]}, {}, r"not symmetric: S\[0, 1\] = 1 and S\[1, 0\] = 0.5"),
        ({"S": A}, {}, "must be square"),
        ({"data": A[:1]}, {}, "two samples"),
        ({"data": np.c_[A, np.full(40, 0.1)]}, {"penalize_diagonal": False}, "Variable 6 is constant"),
        ({"data": A.T}, {"rho": 0}, "no minimiser"),
    ],
)
def test_graphical_lassos_that_are_refused(arrays, keys, words):
    with pytest.raises(InputError, match=words):
        build("graphical_lasso", keys, **arrays)


@pytest.mark.slow
def test_graphical_lassos_that_are_hard_but_sound():
    with_constant = optimum(build("graphical_lasso", {"rho": 0.1}, data=np.c_[A, np.ones(40)]), ("auto", "prox_newton"))
    assert with_constant == pytest.approx(optimum(build("graphical_lasso", {"rho": 0.1}, data=A), ()) + 1 + np.log(0.1))
    assert optimum(build("graphical_lasso", {"rho": 0}, data=A), ("auto",)) == pytest.approx(
        6 + np.linalg.slogdet(np.cov(A.T))[1]
    )
    twins = np.c_[A, A[:, 0] + 1e-4 * B]
    for problem in (
        problems.graphical_lasso(n=30, p=300, rho=0.05),
        problems.graphical_lasso(n=10, p=30, rho=1e-5),
        build("graphical_lasso", {"rho": 1e-5}, data=twins),
    ):
        assert optimum(problem, (), 1e-8) < problem.objective(problem.x0) - 1


PSF = np.full((3, 3), 1 / 9)


@pytest.mark.parametrize("background", [0, 0.1])
def test_poisson_with_black_regions_or_no_counts_at_all(background):
    counts, solvers = np.zeros((16, 16)), ("auto", "pdhg", "spiral_tap", "sc_gradient_greedy")
    assert optimum(
        build("poisson_deblur", {"background": background}, counts=counts, psf=PSF), solvers, 1e-6
    ) == pytest.approx(256 * background)
    counts[3:7, 3:7], counts[12, 12] = np.random.default_rng(0).poisson(30, (4, 4)), 1
    problem = build("poisson_deblur", {"background": background}, counts=counts, psf=PSF)
    assert optimum(problem, solvers, 1e-6) < problem.objective(problem.x0)


@pytest.mark.parametrize(
    ("counts", "psf", "words"),
    [
        ([[1, -2.0]], PSF, r"-2 at index \[0, 1\]"),
        ([[1.5, 2]], PSF, "1.5 at index .* whole"),
        ([[1, 2]], -PSF, "negative"),
    ],
)
def test_counts_that_are_not_counts(counts, psf, words):
    with pytest.raises(InputError, match=words):
        build("poisson_deblur", counts=counts, psf=psf)
