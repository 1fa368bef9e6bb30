"""Draw one panel of convergence curves into a pair of axes, and choose the scales and the limits of those axes.

The floor is the error below which the reference is too inaccurate to measure a run.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from optrun.problems.core import Array
from optrun.runner.config.schema import Plot
from optrun.runner.figures.axes import apply_limits, log_tick_label, set_linear_ticks, set_log_ticks
from optrun.runner.figures.style import sizes_of
from optrun.runner.results.bounds import bound_formula
from optrun.runner.results.columns import BOUNDS
from optrun.runner.results.curves import Curve
from optrun.runner.results.looks import LineStyle
from optrun.runner.results.panels import Panel
from optrun.runner.results.recorded_costs import is_cost
from optrun.runner.results.series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOWER_BOUND_STYLE: LineStyle = {"color": "black", "linestyle": "--"}

_MAX_POINTS_ALL_MARKED = 25  # a curve with more points has only `_N_MARKERS` markers, and one at its end
_N_MARKERS = 5
_MAX_LINEAR_Y_INTERVALS = 7
# The margins around the data. _LINEAR_* are fractions of the range, and those of logarithmic axes are factors.
_LINEAR_X_MARGIN, _LINEAR_Y_MARGIN = 0.04, 0.05
_LOG_X_MARGIN, _LOG_COUNT_MARGIN, _MIN_LOG_Y_MARGIN = 1.3, 1.5, 1.5
_DEFAULT_MARGIN = 0.5  # on a linear axis whose data have no range
_MAX_BOUND_HEIGHT = 1e6  # a bound is cut off at this multiple of the initial error
_DIVERGENCE_HEIGHT = 30  # a diverging curve stays in view up to this multiple of the initial error
_MIN_FLOOR_IN_VIEW = 1e-2  # the axis is extended down to the floor if floor ≥ this · (least value drawn)
_MAX_DECADES_PER_LABEL = 1.3  # on an axis of counts, only every second power of ten is labelled beyond this ratio


def bound_style(series: Series, y: str, plot: Plot) -> LineStyle:
    """Return the style of a series' bound on column y: dashed, or dotted if it is a rate without a constant."""
    linestyle = "--" if bound_formula(series, y) else ":"
    return {"color": series.look.colour, "linestyle": linestyle, "linewidth": 1.2 * sizes_of(plot).scale}


def draw_curves(axes: Axes, panel: Panel, plot: Plot, *, is_log_y: bool) -> None:
    """Draw the curves of a panel, the bands around them, and the bounds."""
    is_log_x, is_count = plot.xscale == "log", _has_count_on_x(panel)
    for index, (series, curve) in enumerate(panel.curves.items()):
        if is_log_x and not is_count:
            curve = curve.only(np.flatnonzero(curve.x > 0))
        # Markers are spaced by their positions on the page, so the scales of the axes are applied first.
        page_x, page_y = curve.x, curve.y
        if is_log_x:
            page_x = np.log(curve.x + 1 if is_count else curve.x)
        if is_log_y and (curve.y > 0).all():
            page_y = np.log(curve.y)
        is_sampled = series.runs[0].record.sampled  # each point is then a separate run, and gets a marker
        marked = None if is_sampled else _marked_points(page_x, page_y, offset=index / len(panel.curves))
        axes.plot(curve.x, curve.y, markevery=marked, label=series.display_name, **series.look.keywords())
        if outline := curve.outline():
            axes.fill(*outline, color=series.look.colour, alpha=0.18, linewidth=0)
    for series, bound in panel.bounds.items():
        axes.plot(bound.x, bound.y, **bound_style(series, panel.y, plot))
    if panel.lower_bound:
        axes.plot(panel.lower_bound.x, panel.lower_bound.y, **LOWER_BOUND_STYLE)


def _has_count_on_x(panel: Panel) -> bool:
    """Return whether the horizontal axis shows a count, which is any cost other than time."""
    return panel.x != "time" and is_cost(panel.problem.runs, panel.x)


def _marked_points(x: Array, y: Array, offset: float) -> list[int]:
    """Return the indices of the points that get a marker, spread evenly along the curve.

    `offset` is in [0, 1) and shifts the markers, so that those of curves which coincide do not hide each other.
    """
    if len(x) <= _MAX_POINTS_ALL_MARKED:
        return list(range(len(x)))
    # Progress along the curve is measured by the ranges covered so far, which an oscillation does not inflate.
    progress = np.zeros(len(x))
    for values in (x, y):
        covered = np.maximum.accumulate(values) - np.minimum.accumulate(values)
        progress += covered / (covered[-1] or 1)
    progress += np.linspace(0, 1e-9, len(x))  # makes the progress strictly increasing
    first_marker = 0.2 + 0.7 * offset  # as a fraction of the distance between two markers
    targets = progress[-1] * (np.arange(_N_MARKERS) + first_marker) / _N_MARKERS
    return sorted({*np.searchsorted(progress, targets).tolist(), len(x) - 1})


def _coordinates(curves: Sequence[Curve]) -> tuple[Array, Array]:
    """Return all x and all y that the curves cover, including their bands."""
    outlines = [curve.outline() or (curve.x, curve.y) for curve in curves]
    return np.concatenate([[], *(x for x, _ in outlines)]), np.concatenate([[], *(y for _, y in outlines)])


def _range_of(values: Array) -> tuple[float, float]:
    return (values.min(), values.max()) if len(values) else (0.0, 1.0)


def set_x_axis(axes: Axes, panel: Panel, plot: Plot, max_labels: int) -> None:
    """Set the scale, the limits, the ticks and the label of the horizontal axis."""
    values, _ = _coordinates(panel.curves_for_limits)
    low, high = _range_of(values)
    if plot.xscale != "log" or high <= 0:
        margin = _LINEAR_X_MARGIN * (high - low) or _DEFAULT_MARGIN
        axes.set_xlim(*apply_limits((low - margin, high + margin), panel.xlim, "xlim"))
        set_linear_ticks(axes.xaxis, max_labels, integers=_has_count_on_x(panel) and high >= 2)
    elif _has_count_on_x(panel):
        _set_log_count_axis(axes, panel, high, max_labels)
    else:
        axes.set_xscale("log")
        automatic = (values[values > 0].min() / _LOG_X_MARGIN, _LOG_X_MARGIN * high)
        limits = apply_limits(automatic, panel.xlim, "xlim", is_log=True)
        axes.set_xlim(*limits)
        set_log_ticks(axes.xaxis, *limits, max_labels + 1)
    axes.set_xlabel(panel.problem.axis_label(panel.x, plot))


def _set_log_count_axis(axes: Axes, panel: Panel, max_count: float, max_labels: int) -> None:
    """Make the horizontal axis logarithmic above 1 and linear below, so that the start at a count of 0 is shown."""
    axes.set_xscale("symlog", linthresh=1, linscale=0.6)
    if panel.xlim and panel.xlim[1]:
        max_count = panel.xlim[1]
    n_decades = np.log10(max(max_count, 1))
    end = _LOG_COUNT_MARGIN * max(max_count, 1)
    stride = 2 if n_decades > _MAX_DECADES_PER_LABEL * max_labels else 1
    ticks = 10 ** np.arange(0, np.log10(end), stride)
    if len(ticks) < 3:  # a short axis is also labelled at 3 and 30
        ticks = np.sort(np.append(ticks, 3 * ticks[3 * ticks < end]))
    axes.set_xticks([0, *ticks], ["0", *(log_tick_label(float(tick)) for tick in ticks)])
    axes.set_xticks(np.outer(10 ** np.arange(0, n_decades + 1), range(2, 10)).ravel(), minor=True)
    axes.set_xlim(*apply_limits((-0.25, end), panel.xlim, "xlim"))


def set_linear_y_axis(axes: Axes, panel: Panel, same_scale: Sequence[Panel], max_labels: int) -> None:
    """Set the limits and the ticks of a linear vertical axis, to suit all the panels in `same_scale`."""
    _, values = _coordinates([curve for other in same_scale for curve in other.curves_for_limits])
    low, high = _range_of(values)
    margin = _LINEAR_Y_MARGIN * (high - low) or _LINEAR_Y_MARGIN * abs(high) or _DEFAULT_MARGIN
    axes.set_ylim(*apply_limits((low - margin, high + margin), panel.ylim, "ylim"))
    set_linear_ticks(axes.yaxis, min(max_labels, _MAX_LINEAR_Y_INTERVALS), integers=panel.y == "nnz")


def set_log_y_axis(axes: Axes, panel: Panel, same_scale: Sequence[Panel], max_labels: int) -> bool:
    """Set up a logarithmic vertical axis to suit all the panels in `same_scale`, and shade the region below the floor.

    Returns:
        Whether the shaded region is in view.
    """
    low, high = _log_y_range(panel, same_scale, x_end=axes.get_xlim()[1])
    margin = max(_MIN_LOG_Y_MARGIN, (high / low) ** _LINEAR_Y_MARGIN)  # that fraction of the range of log y
    axes.set_yscale("log")
    bottom, top = apply_limits((low / margin, high * margin**0.5), panel.ylim, "ylim", is_log=True)
    axes.set_ylim(bottom, top)
    set_log_ticks(axes.yaxis, bottom, top, max_labels)
    if panel.floor <= bottom:
        return False
    axes.axhspan(bottom, panel.floor, color="#DDDDDD", linewidth=0, zorder=0.6)
    return True


def _log_y_range(panel: Panel, same_scale: Sequence[Panel], x_end: float) -> tuple[float, float]:
    """Return the least and the greatest value that a logarithmic vertical axis must show, for x up to `x_end`."""
    curves = [curve for other in same_scale for curve in other.curves_for_limits if len(curve.y)]
    _, values = _coordinates(curves)
    values = values[values > 0] if (values > 0).any() else np.ones(1)
    initial_values = [curve.y[0] for curve in curves]

    high = max([values.max(), *(bound.y.max() for other in same_scale for bound in other.bounds.values())])
    has_diverging_curve = len(panel.curves_for_limits) < len(panel.curves)
    if has_diverging_curve:
        high = max(high, _DIVERGENCE_HEIGHT * max(initial_values, default=0.0))
    if panel.y in BOUNDS:
        high = min(high, _MAX_BOUND_HEIGHT * max(initial_values, default=1.0))

    if panel.lower_bound:
        values = np.append(values, panel.lower_bound.y[panel.lower_bound.x <= x_end])
    nearby_floors = [other.floor for other in same_scale if other.floor >= _MIN_FLOOR_IN_VIEW * values.min()]
    return min([values.min(), *nearby_floors]), high
