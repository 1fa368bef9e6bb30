"""Bounds for linear and quadratic programs, against optima that are known exactly by construction."""

import numpy as np
import pytest
import scipy.optimize

from optrun.problems import (
    L1,
    AffineSet,
    Box,
    Huber,
    LeastSquares,
    Linear,
    Power,
    Precomposed,
    Problem,
    Quadratic,
    Sum,
    Zero,
)
from optrun.problems.certificates.infeasible import proves_infeasible
from optrun.problems.problem import bound_from_dual

BOXES = {"free": Zero(), "half bounded": Box(lower=0.0), "bounded": Box(0.0, 9.0)}


def assert_tight_and_valid(bound, point, optimum, rng):
    for noise in (0, 1e-16, 1e-14, 1e-11, 1e-6, 1e-2, 1):
        for _ in range(3):
            value = bound(point * (1 + noise * rng.standard_normal(point.shape)))
            assert value <= optimum
            assert noise > 1e-11 or value >= optimum - 1e-8 * (1 + abs(optimum))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rank", [0, 3])
@pytest.mark.parametrize("box", BOXES)
def test_a_program_with_an_integer_solution(box, rank, seed):
    """The data are small integers that satisfy the optimality conditions, so the optimum has no rounding error."""
    rng = np.random.default_rng(seed)
    n, n_active = 6, 6 - rank
    root, A = rng.integers(-9, 10, (rank, n)), rng.integers(-9, 10, (10, n)).astype(float)
    P, x = (root.T @ root).astype(float), rng.integers(1, 5, n).astype(float)
    is_active = np.arange(10) < n_active
    y = is_active * rng.integers(1, 5, 10).astype(float)
    q = -(P @ x + A.T @ y)
    objective = Quadratic(P, q, 5.0) if rank else Linear(q)
    problem = Problem(objective, Sum(Precomposed(Box(upper=A @ x + ~is_active), A), BOXES[box]), np.zeros(n))
    bound = bound_from_dual(problem)
    assert_tight_and_valid(bound, problem.form().packed([y, x]), objective.value(x), rng)
    assert set(bound.trusts) <= {"the positive semidefiniteness of P"}


@pytest.mark.parametrize("loss", ["quadratic", "least squares"])
def test_an_affine_set_is_bounded_through_its_multipliers(loss):
    rng = np.random.default_rng(0)
    root, A = rng.integers(-9, 10, (2, 4, 6)).astype(float)
    x, multipliers = rng.integers(1, 5, 6).astype(float), rng.integers(1, 5, 4)
    if loss == "quadratic":
        f = Quadratic(root.T @ root, -root.T @ root @ x - A.T @ multipliers)
    else:
        f = LeastSquares(np.vstack([root, A]), np.r_[root @ x, A @ x + multipliers])
    problem = Problem(f, AffineSet(A, A @ x), x)
    assert_tight_and_valid(problem.lower_bound, x, f.value(x), rng)


def test_an_unbounded_program_gets_no_bound():
    problem = Problem(Quadratic(np.diag([1.0, 0.0]), [1.0, 1e-30]), Zero(), np.zeros(2))
    assert problem.lower_bound(np.array([-1.0, 0.0])) == -np.inf


@pytest.mark.parametrize("g", [Power(0.0, 1.5), Huber(0.0, 1.0)])
def test_a_penalty_with_weight_zero_has_the_bound_of_no_penalty(g):
    rng = np.random.default_rng(0)
    f, x = LeastSquares(rng.standard_normal((9, 3)), rng.standard_normal(9)), rng.standard_normal(3)
    assert Problem(f, g, x).lower_bound(x) == Problem(f, L1(0.0), x).lower_bound(x) > 0


def inequalities(A, b, g):
    return Problem(Precomposed(Box(upper=b), A), g, np.zeros(A.shape[1])).form()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("box", ["free", "half bounded"])
def test_an_inaccurate_farkas_direction_proves_infeasibility(box, seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((40, 6)), rng.standard_normal(40) - 1
    if box == "free":
        dual = scipy.optimize.linprog(b, A_eq=np.vstack([A.T, np.ones(40)]), b_eq=np.eye(7)[6])
    else:
        dual = scipy.optimize.linprog(b, A_ub=-A.T, b_ub=np.zeros(6), A_eq=np.ones((1, 40)), b_eq=[1])
    direction = dual.x + 1e-7 * rng.standard_normal(40)
    assert proves_infeasible(inequalities(A, b, BOXES[box]), direction)
    assert not proves_infeasible(inequalities(A, np.zeros(40), BOXES[box]), direction)


def test_opposite_constraints_are_infeasible_only_if_they_are_exactly_parallel():
    a, other = np.random.default_rng(0).standard_normal((2, 5))
    b, direction = np.array([1.0, -4.0, 0.0]), np.array([2.0, 1 + 1e-7, 1e-9])
    assert proves_infeasible(inequalities(np.array([a, -2 * a, other]), b, Zero()), direction)
    tilted = np.r_[np.nextafter(a[0], 9), a[1:]]
    assert not proves_infeasible(inequalities(np.array([a, -2 * tilted, other]), b, Zero()), direction)


def test_a_multiplier_that_is_zero_can_still_be_corrected():
    f, x = Quadratic(np.diag([2.0, 0.0]), [-2.0, 0.0]), np.array([1.0, 2.0])
    problem = Problem(f, Precomposed(Box(3.0, 3.0), np.ones((1, 2))), x)
    point = problem.form().packed([np.zeros(1), x])
    assert_tight_and_valid(bound_from_dual(problem), point, -1.0, np.random.default_rng(0))
