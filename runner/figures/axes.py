"""Choose the scale, the limits and the ticks of an axis."""

import math
from typing import Any

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.results.curves import Limits
from optrun.runner.results.text import number, superscript


def limited(usual: tuple[float, float], given: Limits, key: str, *, is_log: bool = False) -> tuple[float, float]:
    """The ends of an axis: those of plot.xlim or plot.ylim, and the usual one for each that is null."""
    low, high = (own if own is not None else end for own, end in zip(given or (None, None), usual, strict=True))
    if is_log and low <= 0:  # which a log axis can only approach
        low = usual[0]
    if not low < high:
        raise InputError(
            f"plot.{key}={given} leaves nothing of an axis that goes from {usual[0]:.3g} to {usual[1]:.3g}."
        )
    return low, high


def power_of_ten(value: float) -> str:
    exponent = round(math.log10(value))
    if not math.isclose(value, 10.0**exponent):
        return number(float(value), 2)
    return f"{value:g}" if exponent in (0, 1) else "10" + superscript(exponent)


def log_ticks(axis: Any, low: float, high: float, room: int) -> None:
    """Label as many decades as there is room for, and mark the others. A short range gets numbers between them."""
    decades = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    between = np.outer(10.0**decades, np.arange(1, 10)).ravel()
    choices = [between, *(np.outer(10.0**decades, parts).ravel() for parts in ([1, 2, 5], [1, 3]))]
    choices = choices if high < 300 * low else []
    choices += [10.0 ** decades[decades % stride == 0] for stride in (1, 2, 3, 4, 5, 10, 20, 50, 100)]
    inside = [ticks[(low <= ticks) & (ticks <= high)] for ticks in choices]
    least_gap = math.log10(high / low) / (room + 1)
    fitting = (ticks for ticks in inside if len(ticks) <= room and (np.diff(np.log10(ticks)) >= 0.8 * least_gap).all())
    major = next(fitting, inside[-1])
    major = major if len(major) > 1 else np.array([float(f"{value:.2g}") for value in np.geomspace(low, high, 5)[1:-1]])
    minor = between if high < 1e5 * low else 10.0**decades
    is_short = len(choices) > 9 and low > 9e-4
    axis.set_ticks(major, [number(float(tick), 2) if is_short else power_of_ten(tick) for tick in major])
    minor = minor[(low <= minor) & (minor <= high)]
    axis.set_tick_params("minor", label1On=False)
    axis.set_ticks(minor, minor=True)


def linear_ticks(axis: Any, room: int, *, whole: bool = False) -> None:
    from matplotlib import ticker

    axis.set_major_locator(ticker.MaxNLocator(room, integer=whole, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    axis.set_minor_locator(ticker.AutoMinorLocator(2))
    axis.set_major_formatter(lambda value, _: number(float(value), 10))
