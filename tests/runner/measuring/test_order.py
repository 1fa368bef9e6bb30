"""The observed order of convergence is right on curves whose rate is known."""

import numpy as np
import pytest

from optrun.runner.measuring.order import observed_order

K = np.arange(2001.0)


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        (1 / (K + 1), "sublinear, like 1/k^1.0"),
        (3 / (K + 1) ** 2, "sublinear, like 1/k^2.0"),
        ((K + 1) ** -0.5, "sublinear, like 1/k^0.5"),
        (0.99**K, "linear, factor 0.99"),
        (0.1 ** K[:10], "linear, factor 0.1"),
        (0.99**K * (1.1 + np.cos(K / 9)), "linear, factor 0.9"),
        (0.8 ** (2 ** K[:9]), "superlinear"),
        (0.1 ** K[:3], "too few points to tell"),
        (np.ones(50), "too few points to tell"),
    ],
)
def test_the_observed_order(errors, words):
    assert observed_order(K[: len(errors)], errors, 1e-15).startswith(words)


def test_an_error_of_exactly_zero_does_not_hide_the_order_when_there_is_no_floor():
    errors = np.append(0.5 ** np.arange(40), 0.0)
    assert observed_order(np.arange(41), errors, floor=0.0) == "linear, factor 0.5"
