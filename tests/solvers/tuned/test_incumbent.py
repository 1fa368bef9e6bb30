"""The safeguard against iterates that are far worse than earlier ones, on min ‖x‖₁ subject to x₁ + 2x₂ = 2."""

import numpy as np
import pytest

from optrun.problems import L1, Box, Precomposed, Problem
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tuned.incumbent import without_setbacks

FORM = Problem(L1(1.0), Precomposed(Box(2.0, 2.0), np.array([[1.0, 2.0]])), np.zeros(2)).form()
GOOD = Iterate(np.array([0.0, 1 - 1e-9]), dual=np.array([-0.5]), method="first")


def reported(x, dual, method):
    later = Iterate(np.array(x), dual=np.array([dual]), method=method)
    return without_setbacks(FORM, iter([GOOD, later]))


@pytest.mark.parametrize(
    ("x", "dual", "method"),
    [([0.0, 0.0], 0.0, "second"), ([2.0, 0.0], -0.5, "second"), ([1e6, 1e6], 1e9, "first"), ([-8.0, 5.0], 1, "first")],
)
def test_a_far_worse_iterate_is_replaced_together_with_its_dual_point(x, dual, method):
    _, last = reported(x, dual, method)
    assert (last.x is GOOD.x, last.dual is GOOD.dual, last.method) == (True, True, "first")


@pytest.mark.parametrize("x", [[0.0, 1.0], [0.0, 1 - 1e-8]])
def test_a_better_or_slightly_worse_iterate_is_reported(x):
    _, last = reported(x, -0.5, "first")
    assert last.x.tolist() == x


def test_an_iterate_outside_the_domain_of_the_loss_does_not_end_the_run():
    class Barrier:
        finite_everywhere = False

        def value(self, x):
            return -np.log(x[1]) if x[1] > 0 else np.inf

        def gradient(self, x):
            return np.array([0, -1 / x[1]])

    form = Problem(Barrier(), Precomposed(Box(2.0, 2.0), np.array([[1.0, 2.0]])), np.ones(2)).form()
    points = [[0.0, 1.0], [4.0, -1.0], [-2.0, 2.0]]
    iterates = without_setbacks(form, (Iterate(np.array(x)) for x in points))
    assert [iterate.x.tolist() for iterate in iterates] == [points[0], points[0], points[2]]


def test_an_overflow_ends_the_run_at_the_best_iterate():
    iterates = reported([np.nan, 0.0], 0.0, "first")
    assert next(iterates).x is next(iterates).x
    with pytest.raises(NoProgress, match="overflowed"):
        next(iterates)
