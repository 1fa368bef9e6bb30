"""The floating-point duality gap equals the proved gap up to rounding, and needs no verified factorisation."""

import numpy as np
import pytest

from catalogue import PROBLEMS, job_of
from optrun import problems
from optrun.problems.certificates import factorised
from optrun.problems.certificates.choice import Certificate
from optrun.problems.certificates.rounded_system import RoundedSystem
from optrun.problems.isolation import isolated
from optrun.runner.measuring.metrics import prepare_metrics
from optrun.solvers import Auto, Iterate


@pytest.mark.parametrize("words", PROBLEMS)
def test_the_bound_in_floating_point_equals_the_proved_bound(words):
    problem = job_of("problem", words).build_problem()
    points = [(problem.lower_bound, problem.x0)]
    for _, iterate in zip(range(6), Auto().iterate(isolated(problem)), strict=False):
        points += [(problem.lower_bound, iterate.x.copy()), (problem.dual_bound, np.copy(iterate.dual))]
    for bound, point in points:
        if isinstance(bound, Certificate) and point.dtype != object:
            assert bound.in_floating_point()(point) == pytest.approx(bound(point), rel=1e-9, abs=1e-11)


def test_the_metric_matches_a_formula_and_verifies_no_factorisation(monkeypatch):
    monkeypatch.setattr(factorised, "_factorise", lambda *_: pytest.fail("a proof was made"))
    problem = problems.least_squares(n=30, p=8, s=3, rho=2.0, regulariser="l1", intercept=True)
    A, b = problem.loss.A, problem.loss.b
    gap = prepare_metrics({"gap": None}, problem)["gap"]
    for x in np.random.default_rng(0).standard_normal((3, 9)):
        y = A @ x - b
        corrected = problem.lower_bound.in_floating_point()(x)
        # The correction makes Σyᵢ zero, and moves each yᵢ equally. Scaling then gives ‖Aᵀy‖∞ ≤ ρ.
        y -= y.mean()
        y *= min(1, 2.0 / np.abs(A[:, :-1].T @ y).max())
        assert corrected == pytest.approx(max(0, -y @ (y / 2 + b)), abs=1e-10)
        assert gap(Iterate(x)) == pytest.approx(problem.objective(x) - corrected)


def test_the_correction_is_the_weighted_projection():
    rng = np.random.default_rng(0)
    B, c, y, weights = rng.standard_normal((9, 2)), rng.standard_normal(2), rng.standard_normal(9), rng.random(9)
    system = RoundedSystem(B, c)
    for w in (weights, weights[::-1]):
        step = np.linalg.lstsq((w[:, None] * B).T, c - y @ B)[0]
        assert system.solve(y, w, -np.inf, np.inf, 8) == pytest.approx(y + w * step)


def test_a_repeated_equation_changes_nothing():
    ones, y = np.ones((5, 1)), np.linspace(1, 2, 5)
    system = RoundedSystem(np.column_stack([ones, -3 * ones]), np.zeros(2))
    assert system.solve(y, np.ones(5), -np.inf, np.inf, 8) == pytest.approx(y - y.mean())


def test_nearly_dependent_columns_and_bounds_that_allow_no_solution_are_left_to_the_proof():
    ones, y = np.ones((5, 1)), np.linspace(1, 2, 5)
    nearly_equal = np.column_stack([ones, ones + 1e-7 * y[:, None]])
    assert RoundedSystem(nearly_equal, np.zeros(2)).solve(y, np.ones(5), -np.inf, np.inf, 8) is None
    assert RoundedSystem(ones, np.zeros(1)).solve(y, np.ones(5), 0.5, np.inf, 8) is None
