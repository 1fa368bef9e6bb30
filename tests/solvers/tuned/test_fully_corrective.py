"""A set that has only `vertex` gets a reference, a certificate and Frank–Wolfe, and other solvers refuse it."""

from dataclasses import dataclass

import numpy as np
import pytest

from optrun import runner, solvers
from optrun.problems import L1, Box, InputError, L1Ball, L2Ball, LeastSquares, Logistic, Problem, Simplex, Sum
from optrun.problems.instances.given_start import moved_inside
from optrun.solvers.core import FunctionSolver, unmet_need
from support import reference_of, solve

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((30, 12)), 3 * RNG.standard_normal(30)
START = np.eye(12)[0] / 4


@dataclass
class OnlyVertices:
    packaged: object
    sign: float = 1.0

    def vertex(self, direction):
        return self.packaged.vertex(self.sign * direction)


class WithValue(OnlyVertices):
    def value(self, x):
        return self.packaged.value(x)


def on_ball(kind=OnlyVertices, x0=START, **keywords):
    return Problem(LeastSquares(A, B), kind(L1Ball(1.0)), x0, **keywords)


@pytest.mark.parametrize("kind", [OnlyVertices, WithValue])
@pytest.mark.parametrize("loss", [LeastSquares(A, B), Logistic(A, np.sign(B))], ids=["squares", "logistic"])
@pytest.mark.parametrize("packaged", [Simplex(), L1Ball(1.0), L2Ball(0.5), Box(-0.3, 0.3)], ids=repr)
def test_the_reference_agrees_with_that_from_the_projection(kind, loss, packaged):
    x0 = packaged.project(START)
    expected = reference_of(Problem(loss, packaged, x0))
    problem = Problem(loss, kind(packaged), x0)
    reference = reference_of(problem)
    assert reference.certified and reference.width < 1e-11 and reference.trusts == (kind.__name__,)
    assert reference.value == pytest.approx(expected.value, rel=1e-11)
    assert all(problem.lower_bound(x) <= expected.value for x in (reference.x, x0, *RNG.standard_normal((5, 12))))


@pytest.mark.parametrize("variant", ["plain", "away", "pairwise"])
def test_frank_wolfe_takes_the_same_steps_as_on_the_packaged_set(variant):
    solver = solvers.FrankWolfe(variant=variant)
    assert unmet_need(solver, on_ball()) is None
    own = solve(solver, on_ball(), max_iter=8, tol=0).trace
    packaged = solve(solver, Problem(LeastSquares(A, B), L1Ball(1.0), START), max_iter=8, tol=0).trace
    assert own.objective.equals(packaged.objective) and own.n_prox.equals(own.iteration)


@pytest.mark.parametrize("kind", [OnlyVertices, WithValue])
def test_what_needs_a_prox_is_refused(kind):
    for solver in (solvers.ProximalGradient(), solvers.CondatVu()):
        assert f"{kind.__name__} has only a vertex" in unmet_need(solver, on_ball(kind))
    with pytest.raises(InputError, match="cannot be part of a Sum"):
        Sum(L1(1.0), kind(Simplex()))


def test_check_tests_the_vertex():
    assert ("vertex", "ok") in [finding[:2] for finding in runner.check(on_ball()).findings] and runner.check(on_ball())
    maximising = Problem(LeastSquares(A, B), OnlyVertices(L1Ball(1.0), sign=-1.0), START)
    assert ("vertex", "FAILED") in [finding[:2] for finding in runner.check(maximising).findings]


def test_a_start_outside_the_set_is_refused():
    with pytest.raises(InputError, match="x0 is outside the set OnlyVertices"):
        runner.check(Problem(LeastSquares(A, B), OnlyVertices(Simplex()), np.zeros(12)))


def test_a_better_point_outside_the_set_is_not_believed():
    unconstrained, expected = np.linalg.lstsq(A, B)[0], reference_of(on_ball())
    assert reference_of(on_ball(x_star=unconstrained)).value == pytest.approx(expected.value, rel=1e-12)
    result = solve(FunctionSolver(lambda problem, record: record(unconstrained)), on_ball(), expected)
    assert result.status == "diverged" and "violates the constraint of OnlyVertices by a distance" in result.message


def test_a_warm_start_is_moved_into_the_set():
    assert np.abs(moved_inside(on_ball(), np.ones(12))).sum() == pytest.approx(1.0)


def test_a_set_with_a_prox_and_no_conjugate_is_certified_by_its_vertices():
    class WithProx(WithValue):
        def prox(self, v, t):
            return self.packaged.project(v)

    reference = reference_of(on_ball(WithProx))
    assert reference.certified and reference.value == pytest.approx(reference_of(on_ball()).value, rel=1e-11)
    assert unmet_need(solvers.FrankWolfe(), on_ball(WithProx)) is None
