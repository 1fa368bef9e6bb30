from dataclasses import dataclass

import numpy as np
import pytest

from catalogue import SOLVERS, solver_of
from optrun.problems import L1, InputError, LeastSquares, Logistic, Problem, Scaled
from optrun.problems.capabilities import HasHessian, HasLipschitz, LinearModel, require, supports
from optrun.solvers import Auto
from optrun.solvers.core import unmet_need
from support import reference_of, solve

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((20, 400)), RNG.standard_normal(20)


class OwnL1:
    is_norm = True

    def value(self, x):
        return 3 * np.abs(x).sum()

    def prox(self, v, t):
        return np.sign(v) * np.maximum(np.abs(v) - 3 * t, 0)


@pytest.mark.parametrize(
    "name",
    ["pieces", "on", "parts", "composite_terms", "restricted_to", "rescaled", "merged_with", "conic_form", "dual_form"],
)
@pytest.mark.parametrize("value", [3, lambda *_: 1 / 0], ids=["number", "method"])
def test_a_users_attribute_is_not_taken_for_an_internal_capability(name, value):
    expected = reference_of(Problem(LeastSquares(A, B), L1(3.0), np.zeros(400))).value
    problem = Problem(LeastSquares(A, B), type("Mine", (OwnL1,), {name: value})(), np.zeros(400))
    result = solve(Auto(), problem, tol=1e-9)
    assert result.status == "converged" and result.trace.objective.iloc[-1] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("words", SOLVERS)
def test_a_solver_treats_a_multiple_of_l1_as_it_treats_l1(words):
    f = LeastSquares(A[:, :10], B)
    plain, scaled = (Problem(f, g, np.zeros(10)) for g in (L1(3.0), Scaled(L1(1.0), 3.0)))
    assert unmet_need(solver_of(words), scaled) == unmet_need(solver_of(words), plain)
    if not unmet_need(solver_of(words), plain):
        values = [solve(solver_of(words), problem, max_iter=3).trace.objective for problem in (plain, scaled)]
        assert values[1].iloc[-1] == pytest.approx(values[0].iloc[-1], rel=1e-6)


def test_a_wrapper_has_a_capability_only_if_its_term_has_it():
    assert supports(Scaled(Logistic(A, np.sign(B)), 2.0), HasHessian)
    assert not supports(Scaled(OwnL1(), 2.0), HasHessian)


def test_a_subclass_with_another_value_loses_what_it_inherited():
    @dataclass(frozen=True, eq=False)
    class Doubled(LeastSquares):
        def value(self, x):
            return 2 * super().value(x)

    assert supports(LeastSquares(A, B), HasLipschitz) and supports(LeastSquares(A, B), LinearModel)
    assert not supports(Doubled(A, B), HasLipschitz) and not supports(Doubled(A, B), LinearModel)


def test_requiring_a_missing_capability_names_its_method():
    with pytest.raises(InputError, match="OwnL1 does not provide lipschitz"):
        require(OwnL1(), HasLipschitz)
