"""Tests of AffineSet, against NumPy's least squares and exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

from optrun.problems import AffineSet, InputError, Problem, Quadratic


def dependent_equations(n_rows, n_columns):
    rng = np.random.default_rng(0)
    A = scipy.sparse.random_array((n_rows, n_columns), density=4 / n_columns, rng=rng, format="csr")
    A = scipy.sparse.vstack([A, A[:3] + 0.3 * A[3:6]]).tocsr()
    return A, A @ rng.standard_normal(n_columns)


@pytest.mark.parametrize("shape", [(8, 20), (30, 10), (300, 900)])
@pytest.mark.parametrize("storage", [scipy.sparse.csr_array, scipy.sparse.csr_array.toarray])
def test_the_projection_with_dependent_and_badly_scaled_rows(shape, storage):
    A, b = dependent_equations(*shape)
    scales = np.logspace(-9, 9, len(b))
    equations = AffineSet(storage(scipy.sparse.diags_array(scales) @ A), scales * b)
    v = np.random.default_rng(1).standard_normal(shape[1])
    x = equations.prox(v, 1.0)
    assert x == pytest.approx(v - np.linalg.lstsq(A.toarray(), A @ v - b)[0], abs=1e-10)
    assert equations.value(x) == equations.value(equations.project(1e9 * v)) == 0
    assert equations.value(x + 1e-10 * v) == np.inf
    assert equations.affine_minorant(x, v - x).gradient.middle == pytest.approx(v - x, abs=1e-10)


@pytest.mark.parametrize("shape", [(8, 20), (300, 900)])
def test_inconsistent_equations_are_refused(shape):
    A, b = dependent_equations(*shape)
    b[-1] += 1e-8
    with pytest.raises(InputError, match="no solution"):
        AffineSet(A, b)


def test_a_set_that_holds_only_zero():
    equations = AffineSet(np.random.default_rng(0).standard_normal((4, 4)), 0)
    assert equations.value(equations.project(np.ones(4))) == 0


@pytest.mark.parametrize("seed", range(10))
def test_the_minorant_is_not_positive_at_an_exact_solution(seed):
    rng = np.random.default_rng(seed)
    A, w = rng.integers(-9, 9, (3, 5)), rng.integers(-9, 9, 5)
    minorant = AffineSet(A, A @ w).affine_minorant(w, rng.standard_normal(5))
    corner = np.where(w > 0, minorant.gradient.low, minorant.gradient.high)
    least = Fraction(minorant.intercept) + sum(Fraction(y) * int(entry) for y, entry in zip(corner, w, strict=True))
    assert -1e-12 < least <= 0


@pytest.mark.parametrize("difference", [0.7, 1e-6, 1e-10])
@pytest.mark.parametrize("seed", range(5))
def test_the_bound_on_a_strongly_convex_problem_is_below_the_exact_optimum(seed, difference):
    """The equations fix the first two entries of x, and are nearly dependent if `difference` is small."""
    rng = np.random.default_rng(seed)
    A = np.array([[1.0, 1.0, 0.0], [1.0, 1.0 + difference, 0.0]])
    b, q = A @ rng.standard_normal(3), rng.standard_normal(3)
    second = (Fraction(b[1]) - Fraction(b[0])) / (Fraction(A[1, 1]) - 1)
    minimiser = [Fraction(b[0]) - second, second, -Fraction(q[2])]
    optimum = sum(x * x / 2 + Fraction(c) * x for x, c in zip(minimiser, q, strict=True))
    equations = AffineSet(A, b)
    problem = Problem(Quadratic(np.eye(3), q), equations, equations.project(np.zeros(3)))
    assert 0 <= optimum - Fraction(problem.lower_bound(equations.project(-q))) < 1e-12 / difference
