"""An iterate just outside its set is measured at its projection, and any other violation is named."""

import numpy as np
import pytest

from optrun.problems import Box, LeastSquares, Problem, Simplex
from optrun.solvers.core import FunctionSolver
from support import solve

TARGET = np.array([2.0, 1.5, -1.0])
MINIMISER, LEAST_VALUE = np.array([0.75, 0.25, 0.0]), (1.25**2 + 1.25**2 + 1) / 2


class OwnSimplex:
    def value(self, x):
        return Simplex().value(x)

    def prox(self, v, t):
        return Simplex().project(v)


class SimplexByVertices:
    def value(self, x):
        return Simplex().value(x)

    def vertex(self, direction):
        return Simplex().vertex(direction)


def run_to(x, g):
    problem = Problem(LeastSquares(np.eye(3), TARGET), g, np.full(3, 1 / 3))
    return solve(FunctionSolver(lambda problem, record: record(x)), problem, tol=1e-12)


@pytest.mark.parametrize("g", [Simplex(), OwnSimplex(), SimplexByVertices()])
def test_a_small_violation_gains_nothing(g):
    outside = MINIMISER * (1 + 7e-11)
    assert np.sum((outside - TARGET) ** 2) / 2 < LEAST_VALUE - 1e-11
    result = run_to(outside, g)
    assert result.status == "converged" and result.trace.objective.iloc[-1] == pytest.approx(LEAST_VALUE, abs=1e-14)
    assert Simplex().value(result.recorder.x) == 0


@pytest.mark.parametrize(
    ("g", "x", "words"),
    [
        (Simplex(), [0.751, 0.251, 0.0], "x ≥ 0 and Σx = 1 of Simplex by a distance of 1.4e-03"),
        (OwnSimplex(), [0.751, 0.251, 0.0], "the constraint of OwnSimplex by a distance of 1.4e-03"),
        (SimplexByVertices(), [0.751, 0.251, 0.0], "of SimplexByVertices by a distance of 1.4e-03"),
        (Box(0.0, 1.0), [1.0, 1.00002, 0.0], "the bounds of Box by a distance of 2.0e-05"),
    ],
)
def test_a_large_violation_is_named(g, x, words):
    result = run_to(np.array(x), g)
    assert result.status == "diverged" and words in result.message
