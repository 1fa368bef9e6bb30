"""A problem is reported as probably unbounded if it is, whatever the time budget, and never if it has a minimum."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

from optrun import runner
from optrun.problems import L1, Box, InputError, LeastSquares, LogSumExp, Precomposed, Problem, Sum, Zero
from optrun.runner.references.unbounded import UnboundednessDetector
from support import reference_of

RNG = np.random.default_rng(0)
WIDE, TARGETS, COST = RNG.standard_normal((3, 6)), RNG.standard_normal(3), RNG.standard_normal(6)


def linear(cost):
    """Return the term costᵀx, written as the soft maximum of one number."""
    return Precomposed(LogSumExp(1.0), np.array([cost], dtype=float))


def linear_cost_on_a_line():
    sides = np.array([1.0, 0])
    return Problem(linear([1, 2, 3]), Precomposed(Box(sides, sides), np.array([[1.0, 1, 1], [1, -1, 0]])), np.zeros(3))


class NegativeLog:
    def value(self, x):
        return -np.log(x).sum() if (x > 0).all() else np.inf

    def gradient(self, x):
        return -1 / x


class DecayingExponential:
    def value(self, x):
        return np.exp(-x).sum()

    def gradient(self, x):
        return -np.exp(-x)


@pytest.mark.parametrize("seconds", [1e-9, 0.02, 60])
def test_the_diagnosis_does_not_depend_on_the_time_budget(seconds):
    with pytest.raises(InputError, match=r"probably unbounded below\. "):
        reference_of(linear_cost_on_a_line(), seconds=seconds)


@pytest.mark.parametrize(
    "problem",
    [
        Problem(linear(COST), L1(0.1), np.zeros(6)),
        Problem(Sum(LeastSquares(WIDE, TARGETS), linear(COST)), Zero(), np.zeros(6)),
        Problem(linear(COST), Precomposed(Box(upper=1.0), aslinearoperator(WIDE)), np.zeros(6)),
        Problem(NegativeLog(), Zero(), np.ones(2)),
    ],
    ids=["weak penalty", "null space of a quadratic", "inequalities with an operator", "logarithmic decrease"],
)
def test_unbounded_problems_are_recognised(problem):
    with pytest.raises(InputError, match="probably unbounded below"):
        reference_of(problem, seconds=10)


def test_a_run_on_an_unbounded_problem_fails_with_the_diagnosis():
    (run,) = runner.compare(linear_cost_on_a_line(), "auto", "plot.enabled=false", quiet=True).runs
    assert run.status == "failed" and "probably unbounded below" in run.info["message"]


@pytest.mark.parametrize(
    ("loss", "regulariser", "is_unbounded"),
    [
        (linear([-1]), Zero(), True),
        (linear([-1]), Box(upper=1e30), False),
        (linear([-1]), L1(1.0), False),
        (Precomposed(LogSumExp(1.0), np.array([[-1.0], [1e-30]]), np.array([0, -1e9])), Zero(), False),
        (DecayingExponential(), Zero(), False),
    ],
    ids=["unbounded", "distant constraint", "constant along the ray", "distant minimiser", "infimum not attained"],
)
def test_iterates_that_run_off_are_not_evidence_by_themselves(loss, regulariser, is_unbounded):
    detector = UnboundednessDetector(Problem(loss, regulariser, np.zeros(1)))
    try:
        for iteration in range(1, 200):
            detector.observe(iteration, np.array([float(iteration)]))
        detector.finish()
    except InputError:
        assert is_unbounded
    else:
        assert not is_unbounded
