"""Draw results against the swept key `plot.against`, with one panel for each quantity on the vertical axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.figures import legends
from optrun.runner.figures.axes import apply_limits, set_linear_ticks, set_log_ticks
from optrun.runner.figures.captions import Caption, CaptionedFigure, add_heading, add_notes_below, figure_title
from optrun.runner.figures.legends import LegendEntry
from optrun.runner.figures.style import GREY, add_panels, new_figure, sizes_of, style_context
from optrun.runner.results.columns import RELATIVE_ERROR
from optrun.runner.results.curves import Limits
from optrun.runner.results.key_sweep import COEFFICIENTS, MAX_NAMED_COEFFICIENTS, CoefficientPaths, KeySweep
from optrun.runner.results.looks import assign_looks
from optrun.runner.results.panels import is_logarithmic
from optrun.runner.results.text import literal, number
from optrun.runner.results.traces import default_costs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SINGLE_PANEL_WIDTH = 0.65  # as a fraction of the default width
_PANEL_HEIGHT = 0.7  # each row of panels after the first adds this fraction of the default height
_FONT_SIZE_IN_USERS_AXES = 10.0  # matplotlib's default, in points
_MAX_MARKERS, _MARKERS_PER_COEFFICIENT = 25, 6
_CROSS_SPACING = 5  # points between the rows of crosses, above the axes, that mark where the tolerance was not reached
# An axis is logarithmic if its greatest value is at least this multiple of its least.
_MIN_LOG_X_RATIO, _MIN_LOG_Y_RATIO = 16, 20
_LOG_X_MARGIN = 1.25  # the axis runs from least / margin to greatest · margin
_LINEAR_X_MARGIN = 0.06  # a fraction of the range
_X_LABEL_WIDTH = 3.7  # in multiples of the font size, for a label as long as 0.005
_MAX_LOG_LABELS, _MAX_LINEAR_INTERVALS = 8, 6


def key_figure(sweep: KeySweep) -> CaptionedFigure:
    """Return a new figure of a sweep that has at least one series."""
    plot, sizes = sweep.plot, sizes_of(sweep.plot)
    ys = _y_columns(sweep, max_default_costs=1 if plot.preset else None)
    is_one_column = plot.preset == "paper" and not plot.width
    n_rows, n_columns = (len(ys), 1) if is_one_column else (1, len(ys))
    width = sizes.width
    if len(ys) == 1 and not plot.preset and not plot.width:
        width *= _SINGLE_PANEL_WIDTH
    height = plot.height or sizes.height * (1 + _PANEL_HEIGHT * (n_rows - 1))
    caption = Caption(figure_title([sweep.problem], plot), sweep.notes(ys))
    with new_figure(plot, width, height) as figure:
        entries = _draw_panels(add_panels(figure, n_rows, n_columns), sweep, ys)
        figure.set_figheight(height + legends.legend_height(entries, width, plot))
        add_heading(figure, caption, plot)
        legends.add_legend(figure, entries, plot)
    return CaptionedFigure(figure, caption)


def key_figure_in_axes(grid: Sequence[Axes], sweep: KeySweep) -> CaptionedFigure:
    """Draw a sweep into the user's own axes, one for each panel."""
    if not sweep.plot.preset and not sweep.plot.font_size:
        sweep = replace(sweep, plot=replace(sweep.plot, font_size=_FONT_SIZE_IN_USERS_AXES))
    plot, ys = sweep.plot, _y_columns(sweep, max_default_costs=1)
    if len(grid) != len(ys):
        raise InputError(f"This plot has {len(ys)} panels, and ax has {len(grid)}.")
    caption = Caption(figure_title([sweep.problem], plot), sweep.notes(ys))
    with style_context(plot):
        entries = _draw_panels(grid, sweep, ys)
        grid[0].set_title(caption.title)
        legends.add_legend_inside(grid[0], entries, plot)
        add_notes_below(grid[0], caption, plot)
    return CaptionedFigure(cast("Figure", grid[0].figure), caption)


def _y_columns(sweep: KeySweep, max_default_costs: int | None) -> list[str]:
    """Return `plot.y` if the user changed it, or else the costs in `plot.x`, or else `default_costs`."""
    if sweep.plot.ys != [RELATIVE_ERROR]:
        return sweep.plot.ys
    requested = [name for name in sweep.plot.x or () if name in sweep.costs]
    return requested or default_costs(sweep.runs)[:max_default_costs]


def _draw_panels(grid: Sequence[Axes], sweep: KeySweep, ys: list[str]) -> list[LegendEntry]:
    """Draw each of the columns ys into its axes, and return the entries of the legend."""
    entries: list[LegendEntry] = []
    for axes, y in zip(grid, ys, strict=True):
        if y == COEFFICIENTS:
            entries += _draw_coefficients(axes, sweep.coefficient_paths)
        else:
            entries += _draw_series(axes, sweep, y)
        _set_y_limits(axes, sweep.plot.ylim if y == ys[0] else None)
        axes.set(xlabel=sweep.axis_label, ylabel=_y_label(sweep, y))
        _set_x_axis(axes, sweep)
        positions = list(sweep.positions.values())
        if sweep.is_total(y) and len(positions) > 1 and positions[0] > positions[1]:
            axes.invert_xaxis()  # so that the total grows from left to right
    return list({entry.label: entry for entry in entries}.values())


def _y_label(sweep: KeySweep, y: str) -> str:
    if y == COEFFICIENTS:
        return "coefficient"
    label = sweep.problem.axis_label(y, sweep.plot)
    is_renamed = y in (sweep.plot.labels or {})
    return f"cumulative {label}" if sweep.is_total(y) and not is_renamed else label


def _draw_series(axes: Axes, sweep: KeySweep, y: str) -> list[LegendEntry]:
    """Draw column y of each series, choose the scale of the vertical axis, and return the entries of the legend."""
    from matplotlib.transforms import offset_copy

    curves = sweep.curves(y)
    n_rows_of_crosses = 0
    for series, (positions, values) in curves.items():
        axes.plot(
            positions,
            np.where(np.isfinite(values), values, np.nan),
            label=series.display_name,
            markevery=1 + len(positions) // _MAX_MARKERS,
            **series.look.keywords(),
        )
        not_reached = positions[np.isinf(values)]
        if len(not_reached):  # marked above the axes, where no reader can take the height for a cost
            n_rows_of_crosses += 1
            figure, lift = cast("Figure", axes.figure), _CROSS_SPACING * n_rows_of_crosses
            above = offset_copy(axes.get_xaxis_transform(), figure, y=lift, units="points")
            heights = np.ones(len(not_reached))
            axes.plot(not_reached, heights, "x", color=series.look.colour, transform=above, clip_on=False)

    finite = [curve.values[np.isfinite(curve.values)] for curve in curves.values()]
    # Every running total starts small, so only the final totals say whether a logarithmic axis is needed.
    compared = [values[-1:] for values in finite] if sweep.is_total(y) else finite
    if is_logarithmic(y, compared, _MIN_LOG_Y_RATIO) and any((values > 0).any() for values in finite):
        axes.set_yscale("log")
    return [LegendEntry(series.display_name, series.look.keywords()) for series in curves]


def _draw_coefficients(axes: Axes, paths: CoefficientPaths) -> list[LegendEntry]:
    """Draw the largest coefficients in colour and the others in grey, and return the entries of the legend."""
    axes.axhline(0, color=GREY, linewidth=0.6)
    if len(paths.names) > MAX_NAMED_COEFFICIENTS:
        axes.plot(paths.positions, paths.values[:, MAX_NAMED_COEFFICIENTS:], color="#BBBBBB", linewidth=0.7)
    looks = assign_looks(solvers=[""] * MAX_NAMED_COEFFICIENTS)
    marker_interval = max(1, len(paths.positions) // _MARKERS_PER_COEFFICIENT)
    entries = []
    for name, values, look in zip(paths.names, paths.values.T, looks, strict=False):
        axes.plot(paths.positions, values, markevery=marker_interval, label=name, **look.keywords())
        entries.append(LegendEntry(name, look.keywords()))
    return entries


def _set_y_limits(axes: Axes, ylim: Limits) -> None:
    is_log = axes.get_yscale() == "log"
    limits = apply_limits(axes.get_ylim(), ylim, "ylim", is_log=is_log)
    axes.set_ylim(*limits)
    if is_log:
        set_log_ticks(axes.yaxis, *limits, _MAX_LOG_LABELS)
    else:
        set_linear_ticks(axes.yaxis, _MAX_LINEAR_INTERVALS)


def _set_x_axis(axes: Axes, sweep: KeySweep) -> None:
    """Set the scale, the limits and the ticks, to show every value of the key even if no curve has a point there."""
    plot, positions = sweep.plot, list(sweep.positions.values())
    low, high = min(positions), max(positions)
    inches = axes.bbox.width / axes.figure.dpi
    max_labels = int(np.clip(inches / (_X_LABEL_WIDTH * sizes_of(plot).em), 3, 7))
    wants_log = plot.xscale == "log" or (plot.xscale == "auto" and high >= _MIN_LOG_X_RATIO * low)
    if sweep.is_numeric and low > 0 and wants_log:
        axes.set_xscale("log")
        limits = apply_limits((low / _LOG_X_MARGIN, high * _LOG_X_MARGIN), plot.xlim, "xlim", is_log=True)
        axes.set_xlim(*limits)
        set_log_ticks(axes.xaxis, *limits, max_labels)
        return
    if sweep.is_numeric:
        set_linear_ticks(axes.xaxis, min(max_labels, _MAX_LINEAR_INTERVALS))
    else:
        axes.set_xticks(positions, [literal(number(value)) for value in sweep.values])
    margin = _LINEAR_X_MARGIN * (high - low) or 0.5
    axes.set_xlim(*apply_limits((low - margin, high + margin), plot.xlim, "xlim"))
