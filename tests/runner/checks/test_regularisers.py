"""A regulariser that sets `convex = False` is treated as a loss that does."""

from dataclasses import dataclass

import numpy as np
import pytest

from optrun import runner
from optrun.problems import LeastSquares, Problem

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((40, 10)) / 6, RNG.standard_normal(40)


@dataclass
class MCP:
    """The minimax concave penalty, whose prox has this formula for t < gamma."""

    rho: float = 0.3
    gamma: float = 2.5
    threshold_factor: float = 1.0
    convex = False

    def value(self, x):
        size = np.minimum(np.abs(x), self.gamma * self.rho)
        return np.sum(self.rho * size - size**2 / (2 * self.gamma))

    def prox(self, v, t):
        shrunk = np.sign(v) * np.maximum(np.abs(v) - self.threshold_factor * t * self.rho, 0) / (1 - t / self.gamma)
        return np.where(np.abs(v) > self.gamma * self.rho, v, shrunk)


def problem_with(g):
    return Problem(LeastSquares(A, B), g, np.zeros(10))


@pytest.mark.parametrize(("factor", "passes"), [(1.0, True), (2.0, False), (0.5, False)])
def test_check_passes_only_the_right_prox(factor, passes):
    assert bool(runner.check(problem_with(MCP(threshold_factor=factor)))) == passes


def test_runs_are_judged_by_stationarity():
    ista, auto, fista = runner.compare(problem_with(MCP()), ["ista", "auto", "fista"], "plot.enabled=false").runs
    for result in (ista, auto):
        assert result.status == "converged" and "does not prove optimality" in result.info["message"]
        assert not result.info.get("theory")
    assert fista.status == "skipped" and "a convex problem" in fista.info["message"]
