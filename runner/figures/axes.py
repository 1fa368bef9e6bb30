"""Choose the limits and the ticks of an axis. A decade is the interval between two consecutive powers of ten."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.runner.results.curves import Limits
from optrun.runner.results.text import number, superscript

if TYPE_CHECKING:
    from matplotlib.axis import Axis

# A logarithmic axis has labels, or minor ticks, within its decades if the ratio of its limits is less than these.
_MAX_RATIO_FOR_INNER_LABELS = 300
_MAX_RATIO_FOR_INNER_TICKS = 1e5
_DECADES_PER_LABEL = (1, 2, 3, 4, 5, 10, 20, 50, 100)
_MIN_SPACING = 0.8  # the least distance between two labels, relative to the distance that even spacing would give
_MIN_DECIMAL = 9e-4  # an axis that goes below this is labelled with powers of ten


def apply_limits(
    automatic: tuple[float, float], given: Limits, key: str, *, is_log: bool = False
) -> tuple[float, float]:
    """Return the limits of an axis: those that the user gave, and the automatic limit for each that is None.

    Args:
        automatic: The lower and the upper limit that suit the data.
        given: The value of the user's setting.
        key: The name of that setting, "xlim" or "ylim".
        is_log: Whether the axis is logarithmic. A lower limit that is not positive is then ignored.
    """
    given_low, given_high = given or (None, None)
    low = automatic[0] if given_low is None else given_low
    high = automatic[1] if given_high is None else given_high
    if is_log and low <= 0:
        low = automatic[0]
    if not low < high:
        raise InputError(
            f"plot.{key}={given} leaves nothing of an axis that goes from {automatic[0]:.3g} to {automatic[1]:.3g}."
        )
    return low, high


def log_tick_label(value: float) -> str:
    """Return a label such as "10⁻³" for a power of ten, and two significant digits for any other value."""
    exponent = round(math.log10(value))
    if not math.isclose(value, 10.0**exponent):
        return number(float(value), 2)
    return f"{value:g}" if exponent in (0, 1) else "10" + superscript(exponent)


def set_log_ticks(axis: Axis, low: float, high: float, max_labels: int) -> None:
    """Set the ticks of a logarithmic axis from `low` to `high`, with as many labels as fit."""
    major = _major_log_ticks(low, high, max_labels)
    if high < _MAX_RATIO_FOR_INNER_LABELS * low and low > _MIN_DECIMAL:
        labels = [number(float(tick), 2) for tick in major]
    else:
        labels = [log_tick_label(tick) for tick in major]
    axis.set_ticks(major, labels)
    axis.set_tick_params("minor", label1On=False)
    digits = list(range(1, 10)) if high < _MAX_RATIO_FOR_INNER_TICKS * low else [1]
    axis.set_ticks(_round_numbers(low, high, digits), minor=True)


def _major_log_ticks(low: float, high: float, max_labels: int) -> Array:
    """Return the densest set of round numbers between the limits whose labels do not crowd each other."""
    candidates = []
    if high < _MAX_RATIO_FOR_INNER_LABELS * low:
        candidates += [_round_numbers(low, high, digits) for digits in (list(range(1, 10)), [1, 2, 5], [1, 3])]
    candidates += [_round_numbers(low, high, [1], stride) for stride in _DECADES_PER_LABEL]
    min_distance = _MIN_SPACING * (math.log10(high / low) / (max_labels + 1))
    for ticks in candidates:
        if len(ticks) <= max_labels and (np.diff(np.log10(ticks)) >= min_distance).all():
            break
    if len(ticks) > 1:
        return ticks
    # One label would not show the scale, so three evenly spaced values are rounded to two digits.
    return np.array([float(f"{value:.2g}") for value in np.geomspace(low, high, 5)[1:-1]])


def _round_numbers(low: float, high: float, digits: list[int], stride: int = 1) -> Array:
    """Return the numbers d·10ᵉ between the limits, where d is one of `digits` and e is a multiple of `stride`."""
    exponents = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    values = np.outer(10.0 ** exponents[exponents % stride == 0], digits).ravel()
    return values[(low <= values) & (values <= high)]


def set_linear_ticks(axis: Axis, max_intervals: int, *, integers: bool = False) -> None:
    """Set the ticks of a linear axis at round numbers, which are whole numbers if `integers` is true."""
    from matplotlib import ticker

    axis.set_major_locator(ticker.MaxNLocator(max_intervals, integer=integers, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    axis.set_minor_locator(ticker.AutoMinorLocator(2))
    axis.set_major_formatter(lambda value, _position: number(float(value), digits=10))
