"""When a user's term is wrong, the message names it."""

from dataclasses import dataclass

import numpy as np
import pytest

from optrun import runner
from optrun.problems import L1, LeastSquares, Problem
from users_code import A, B, Squares


@dataclass
class Weightless:
    weight: float
    is_norm = True

    def value(self, x):
        return self.weight * np.abs(x).sum()

    def prox(self, v, t):
        return np.sign(v) * np.maximum(np.abs(v) - t, 0)


class Raising(Weightless):
    def prox(self, v, t):
        return v[len(v)]


def compare(capsys, f, g, solvers="fista"):
    problem = Problem(f, g, np.zeros(8))
    runs = runner.compare(problem, solvers, "plot.enabled=false", "stop.max_iter=300", "reference.max_seconds=5").runs
    return runs, " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize(
    ("f", "g", "cause"),
    [
        (Squares(gradient_factor=2), L1(1.0), "the gradient of Squares fails its check"),
        (Squares(gradient_factor=0.5), L1(1.0), "the gradient of Squares fails its check"),
        (LeastSquares(A, B), Weightless(3.0), "the prox of Weightless fails its check"),
        (LeastSquares(A, B), Weightless(0.3), "the prox of Weightless fails its check"),
        (Squares(gradient_factor=1 / 30), L1(1.0), "the gradient of Squares fails its check"),  # x⁰ looks optimal
        (LeastSquares(100 * A, B / 1e4), Weightless(0.001), "the prox of Weightless fails its check"),  # here too
        (Squares(curvature_factor=0.1), L1(1.0), "the Lipschitz constant of Squares fails its check"),
    ],
)
def test_a_wrong_formula_is_named_and_nothing_else_is_blamed(capsys, f, g, cause):
    (result,), printed = compare(capsys, f, g)
    assert cause in printed and result.status != "converged"
    assert "lower bound is wrong" not in printed and "centred" not in printed


def test_an_error_within_the_reference_is_not_put_down_to_the_solvers(capsys):
    runs, _ = compare(capsys, LeastSquares(A, B), Raising(1.0), ["ista", "fista"])
    for result in runs:
        assert "no solver ran: the prox of Raising" in result.info["message"] and "IndexError" in result.info["message"]


def test_sound_terms_are_not_blamed_for_a_step_that_is_too_long(capsys):
    (result,), printed = compare(capsys, Squares(), L1(1.0), "ista step_factor=5")
    assert result.status == "diverged" and "fails its check" not in printed


class FreeLastEntry:
    def value(self, x):
        return np.abs(x[:-1]).sum()

    def prox(self, v, t):
        return np.append(np.sign(v[:-1]) * np.maximum(np.abs(v[:-1]) - t, 0), v[-1])

    def conjugate(self, u):
        return 0.0 if u[-1] == 0 and np.abs(u).max() <= 1 else np.inf


def test_a_conjugate_that_proves_nothing_does_not_cost_the_bound_from_strong_convexity(capsys):
    (result,), _ = compare(capsys, LeastSquares(A, B), FreeLastEntry())
    assert result.status == "converged" and result.info["reference"]["width"] < 1e-10
