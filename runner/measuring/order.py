"""Estimate the rate of convergence of a run from the last part of its error curve.

Straight lines are fitted to the logarithm of the error. A linear rate is a line against the iteration k, and a
sublinear rate 1/kᵖ is a line against log k. The result describes the observed curve and proves nothing.
"""

from typing import NamedTuple

import numpy as np

from optrun.problems.core import Array

_MIN_POINTS = 4
_MIN_LOG_DECREASE = 0.1  # a curve whose natural logarithm falls by less than this shows no rate
_FLOOR_MARGIN = 3  # errors within this factor of the accuracy of F* are too inexact to fit
# Convergence is superlinear if the slopes s₁ and s₂ of log(error) against k, in the first and the second half of the
# fitted part of the curve, satisfy s₂ < _SUPERLINEAR_SPEEDUP · s₁ and exp(s₂) < _SUPERLINEAR_FACTOR.
_SUPERLINEAR_SPEEDUP = 1.3
_SUPERLINEAR_FACTOR = 0.2
_MAX_POWER = 5  # over a few powers of ten, 1/kᵖ with a greater p cannot be distinguished from a linear rate
_MIN_DIGITS, _MAX_DIGITS = 3, 12  # the significant digits with which the factor of a linear rate is printed


class _Line(NamedTuple):
    slope: float
    squared_residual: float


def observed_order(iterations: Array, errors: Array, floor: float) -> str:
    """Describe the rate at which the errors fall, for example as "linear, factor 0.99".

    The fit uses the tail of the curve: the iterations after the logarithm of the best error so far has made half of its
    total decrease. The tail is extended to `_MIN_POINTS` points if it has fewer.

    Args:
        iterations: The iteration numbers, starting with 0.
        errors: The error at each of these iterations.
        floor: The smallest error that can be measured.
    """
    k, log_errors = _measurable_curve(iterations, errors, _FLOOR_MARGIN * floor)
    if len(k) < _MIN_POINTS or not _MIN_LOG_DECREASE < log_errors[0] - log_errors[-1] < np.inf:
        return "too few points to tell"

    halfway = int(np.argmax(log_errors <= (log_errors[0] + log_errors[-1]) / 2))
    start = min(halfway, len(k) - _MIN_POINTS)
    k, log_errors = k[start:], log_errors[start:]
    if _is_superlinear(k, log_errors):
        return "superlinear"
    linear, sublinear = _fit_line(k, log_errors), _fit_line(np.log(k), log_errors)
    power = -sublinear.slope
    if sublinear.squared_residual < linear.squared_residual and power <= _MAX_POWER:
        return f"sublinear, like 1/k^{power:.1f}"
    return f"linear, factor {_format_factor(linear.slope)}"


def _measurable_curve(iterations: Array, errors: Array, floor: float) -> tuple[Array, Array]:
    """Return the iterations k ≥ 1 and the logarithm of the best error so far, until that error reaches the floor."""
    best = np.minimum.accumulate(np.nan_to_num(errors[1:], nan=np.inf))
    count_above = int(np.count_nonzero(best > floor))
    # The first error at or below the floor is kept too, unless the floor is zero, which has no logarithm.
    count_kept = count_above + 1 if floor > 0 else count_above
    k = iterations[1 : count_kept + 1].astype(float)
    log_errors = np.log(np.maximum(best[:count_kept], floor))
    # The step that crosses the floor is cut off there, so its true decrease is greater than it appears. Keep that step
    # only if it still falls as far as the step before, because it is then evidence of superlinear convergence.
    crosses_floor = 2 <= count_above < len(log_errors)
    if crosses_floor and log_errors[-2] - log_errors[-1] < log_errors[-3] - log_errors[-2]:
        return k[:-1], log_errors[:-1]
    return k, log_errors


def _is_superlinear(k: Array, log_errors: Array) -> bool:
    """Return whether the second half of the curve is steep, and clearly steeper than the first half."""
    middle = len(k) // 2
    early_slope = _fit_line(k[: middle + 1], log_errors[: middle + 1]).slope
    late_slope = _fit_line(k[middle:], log_errors[middle:]).slope
    return bool(late_slope < min(_SUPERLINEAR_SPEEDUP * early_slope, np.log(_SUPERLINEAR_FACTOR)))


def _format_factor(log_factor: float) -> str:
    """Format the factor of a linear rate with enough digits to show how it differs from 1, as in 0.99987."""
    distance_from_one = max(-log_factor, 10.0**-_MAX_DIGITS)
    first_differing_digit = -np.floor(np.log10(distance_from_one))
    digits = int(np.clip(first_differing_digit + 2, _MIN_DIGITS, _MAX_DIGITS))
    return f"{np.exp(log_factor):.{digits}g}"


def _fit_line(x: Array, y: Array) -> _Line:
    """Fit a straight line to the points (x, y) by least squares."""
    x, y = x - x.mean(), y - y.mean()
    slope = float(x @ y / (x @ x))
    return _Line(slope, float(np.sum((y - slope * x) ** 2)))
