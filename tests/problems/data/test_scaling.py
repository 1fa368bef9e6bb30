import numpy as np
import pytest

from optrun import problems
from support import reference_of

RNG = np.random.default_rng(0)


A, B = RNG.standard_normal((12, 6)), RNG.standard_normal(12)


def coefficients(problem):
    x, features = reference_of(problem).x, problem.features
    slopes = x[: len(features.names)] / features.scales
    return slopes, (x[-1] if problem.has_intercept else 0) - np.sum(slopes * features.centres)


def test_standardising_fits_the_same_model():
    x, plain = np.arange(1.0, 5)[:, None], {"regulariser": "none", "standardise": True}
    slope, intercept = coefficients(problems.linear_model(data=(x, 2 * x[:, 0]), intercept=False, **plain))
    assert (slope[0], intercept) == (pytest.approx(2), 0)
    centred = problems.lasso(data=(A + 5, B - B.mean()), standardise=True)
    assert np.abs(centred.loss.A.mean(axis=0)).max() < 1e-14


def test_a_column_that_is_constant_but_for_rounding_is_constant():
    noisy = np.c_[A[:, 0], np.resize([0.3, 0.1 + 0.2], 12)]
    slopes, _ = coefficients(problems.linear_model(data=(noisy, B), standardise=True))
    assert slopes[1] == 0
    assert problems.graphical_lasso(data=noisy, standardise=True).loss.S[1, 1] == 0


@pytest.mark.parametrize(("regulariser", "warns"), [("box", True), ("l1_ball", True), ("nonnegative", False)])
def test_a_constraint_in_standardised_units_is_pointed_out(regulariser, warns):
    source = problems.linear_model(data=(A, B), regulariser=regulariser, standardise=True).source
    assert any("standardised units" in warning for warning in source.warnings) == warns
