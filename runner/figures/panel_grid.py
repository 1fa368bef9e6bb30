"""Arrange panels of convergence curves in a figure, with one heading and one legend.

There is a panel for each problem, each column of the trace in `plot.y` and each in `plot.x`. `n_columns` counts the
columns of the grid of panels. The floor is the error below which the reference is too inaccurate to measure a run.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.config.schema import Plot
from optrun.runner.figures import legends, panel_drawing
from optrun.runner.figures.captions import (
    Caption,
    CaptionedFigure,
    add_heading,
    add_notes_below,
    figure_title,
    panel_title,
    wrap_text,
)
from optrun.runner.figures.legends import LegendEntry
from optrun.runner.figures.style import DARK_GREY, add_panels, new_figure, sizes_of, style_context
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY
from optrun.runner.results.bounds import LOWER_BOUND_LABEL, bound_label
from optrun.runner.results.columns import ERRORS, RELATIVE_ERROR, column_label
from optrun.runner.results.curves import shows_best
from optrun.runner.results.looks import LineStyle, Look
from optrun.runner.results.notes import references_of
from optrun.runner.results.panels import Panel, has_one_series, is_logarithmic, panel_notes, panel_of
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.series import Series
from optrun.runner.results.traces import default_costs

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TWO_COLUMN_WIDTH = 6.9  # inches across both columns of a journal's page
_MAX_PROBLEMS_PER_ROW = 3
_MAX_PANEL_ASPECT = 0.95  # the height of a panel relative to its width
_PANEL_WIDTH_BESIDE_LEGEND = 0.65  # as a fraction of the figure's width
_MAX_Y_LABEL_LENGTH = 1.2  # relative to the height of the panel
_LABELS_INCHES = 0.6  # the space that the labels take around the user's own axes
# These lengths are in ems, which are multiples of the font size.
_HEADING_AND_LEGEND_HEIGHT = 7
_MIN_PANEL_HEIGHT = 11
_AXIS_LABELS_SIZE = 3
_X_TICK_SPACING, _Y_TICK_SPACING = 3.6, 1.5


def convergence_figure(problems: Sequence[ComparedProblem], plot: Plot, max_xs: int | None = None) -> CaptionedFigure:
    """Return a new figure of the problems, at least one of which has a curve.

    Args:
        problems: The problems to draw.
        plot: The settings of the figure.
        max_xs: The greatest number of columns of the trace to use as horizontal axes, or None for no limit.
    """
    problems = _with_curves(problems)
    xs = _x_columns(problems, plot)[:max_xs]
    panels = _panels(problems, xs, _y_columns(problems, plot), plot)
    n_columns = _number_of_columns(problems, len(xs), len(panels), plot)
    n_rows = math.ceil(len(panels) / n_columns)
    entries = _legend_entries(panels, plot)

    sizes = sizes_of(plot)
    width, height = _figure_size(n_rows, n_columns, plot)
    beside = len(panels) == 1 and legends.is_better_beside(entries, width, plot)
    panel_width = _PANEL_WIDTH_BESIDE_LEGEND * width if beside else width / n_columns
    panel_height = (height - _HEADING_AND_LEGEND_HEIGHT * sizes.em) / n_rows
    if not beside:
        height += legends.legend_height(entries, width, plot)

    with new_figure(plot, width, height) as figure:
        grid = add_panels(figure, n_rows, n_columns)
        for unused in grid[len(panels) :]:
            unused.remove()
        is_shaded = _draw_panels(grid, panels, plot, n_columns, (panel_width, panel_height))
        if len(problems) > 1:
            # If each problem has a column of the grid, only the top row needs titles.
            titled = panels[:n_columns] if n_columns == len(problems) else panels
            for axes, panel in zip(grid, titled, strict=False):
                axes.set_title(wrap_text(panel_title(panel.problem, problems), width / n_columns, sizes.font_size))
        caption = Caption(figure_title(problems, plot), panel_notes(panels, plot, is_shaded))
        add_heading(figure, caption, plot)
        legends.add_legend(figure, entries, plot, beside=beside)
    return CaptionedFigure(figure, caption)


def convergence_in_axes(grid: Sequence[Axes], problems: Sequence[ComparedProblem], plot: Plot) -> CaptionedFigure:
    """Draw the problems into the user's own axes, one for each panel. The user's figure keeps its size."""
    import matplotlib

    problems = _with_curves(problems)
    panels = _panels(problems, plot.x or [plot.select or "iteration"], plot.ys, plot)
    if len(grid) != len(panels):
        raise InputError(f"This plot has {len(panels)} panels, one for each x, y and problem, and ax has {len(grid)}.")
    if not plot.preset and not plot.font_size:
        plot = replace(plot, font_size=matplotlib.rcParams["font.size"])
    figure = cast("Figure", grid[0].figure)
    with style_context(plot):
        width, height = np.array(grid[0].get_window_extent().size) / figure.dpi + _LABELS_INCHES
        is_shaded = _draw_panels(grid, panels, plot, n_columns=1, panel_inches=(width, height))
        caption = Caption(figure_title(problems, plot), panel_notes(panels, plot, is_shaded))
        for axes, panel in zip(grid, panels, strict=True):
            axes.set_title(panel_title(panel.problem, problems) if len(problems) > 1 else caption.title)
        legends.add_legend_inside(grid[0], _legend_entries(panels, plot), plot)
        add_notes_below(grid[0], caption, plot)
    return CaptionedFigure(figure, caption)


def _with_curves(problems: Sequence[ComparedProblem]) -> list[ComparedProblem]:
    trimmed = (problem.with_curves_only() for problem in problems)
    return [problem for problem in trimmed if problem.series]


def _are_constrained(problems: Sequence[ComparedProblem]) -> bool:
    """Return whether every problem has constraints that the iterates meet only in the limit."""
    return all(problem.error.column == COMBINED for problem in problems)


def _x_columns(problems: Sequence[ComparedProblem], plot: Plot) -> list[str]:
    """Return `plot.x` if it is set, and otherwise as many of the default costs as the figure has room for."""
    if plot.x:
        return plot.x
    if len(problems) > 1 or plot.preset == "paper":
        return [plot.select or "iteration"]
    costs = default_costs(problems[0].runs)
    return costs[:2] if plot.preset == "slide" else costs


def _y_columns(problems: Sequence[ComparedProblem], plot: Plot) -> list[str]:
    """Return `plot.y`, with the infeasibility added if the figure would otherwise ignore the constraints."""
    if _are_constrained(problems) and plot.ys == ["suboptimality"]:
        return [*plot.ys, INFEASIBILITY]
    return plot.ys


def _panels(problems: Sequence[ComparedProblem], xs: list[str], ys: list[str], plot: Plot) -> list[Panel]:
    """Return the panels in reading order. `plot.xlim` applies to the first x, and `plot.ylim` to the first y."""
    panels = []
    for y in ys:
        for x in xs:
            xlim = plot.xlim if x == xs[0] else None
            ylim = plot.ylim if y == ys[0] else None
            for problem in problems:
                panel = panel_of(problem, x, _column_to_draw(y, ys, problem), plot)
                curves = {series: curve.between(xlim) for series, curve in panel.curves.items()}
                bounds = {series: bound.between(xlim) for series, bound in panel.bounds.items()}
                panels.append(panel._replace(curves=curves, bounds=bounds, xlim=xlim, ylim=ylim))
    return panels


def _column_to_draw(y: str, ys: list[str], problem: ComparedProblem) -> str:
    """Return the column that is drawn for y, which is one of the requested columns ys.

    The relative suboptimality stands for the error that the problem's tables use, so that a figure agrees with them.
    With constraints on Lx that error is max(relative suboptimality, infeasibility), and a user who also asks for the
    infeasibility gets the two parts separately.
    """
    wants_parts = problem.error.column == COMBINED and INFEASIBILITY in ys
    return problem.error.column if y == RELATIVE_ERROR and not wants_parts else y


def _number_of_columns(problems: Sequence[ComparedProblem], n_xs: int, n_panels: int, plot: Plot) -> int:
    """Return the number of panels in each row of the figure."""
    if isinstance(plot.grid, list):
        n_rows, n_columns = plot.grid
        if n_rows * n_columns < len(problems):
            raise InputError(f"plot.grid={plot.grid} has no room for {len(problems)} problems.")
        return n_columns
    if len(problems) == 1:
        if plot.preset == "paper" and not plot.width:
            return 1  # one column of a page has room for one panel
        return n_panels if n_xs == 1 and _are_constrained(problems) else n_xs
    if n_panels > len(problems):
        return len(problems)
    n_rows = math.ceil(len(problems) / _MAX_PROBLEMS_PER_ROW)
    return math.ceil(len(problems) / n_rows)


def _figure_size(n_rows: int, n_columns: int, plot: Plot) -> tuple[float, float]:
    """Return the width and the height in inches of a grid of panels with a heading and one row of a legend."""
    sizes = sizes_of(plot)
    needs_whole_page = plot.preset == "paper" and n_columns > 2 and not plot.width
    width = _TWO_COLUMN_WIDTH if needs_whole_page else sizes.width
    if plot.height:
        return width, plot.height
    overhead = _HEADING_AND_LEGEND_HEIGHT * sizes.em
    panel_height = max(_MAX_PANEL_ASPECT * width / n_columns, _MIN_PANEL_HEIGHT * sizes.em)
    return width, overhead + n_rows * min(sizes.height - overhead, panel_height)


def _draw_panels(
    grid: Sequence[Axes], panels: list[Panel], plot: Plot, n_columns: int, panel_inches: tuple[float, float]
) -> bool:
    """Draw each panel into its axes, and return whether the shaded region below the floor is in view in any."""
    width_ems, height_ems = np.array(panel_inches) / sizes_of(plot).em - _AXIS_LABELS_SIZE
    max_x_labels = int(np.clip(width_ems / _X_TICK_SPACING, 3, 7))
    max_y_labels = int(np.clip(height_ems / _Y_TICK_SPACING, 3, 12))
    is_shaded = False
    for index, (axes, panel) in enumerate(zip(grid, panels, strict=False)):
        column = index % n_columns
        row = panels[index - column : index - column + n_columns]
        same_scale = row if all(_are_comparable(panel, other) for other in row) else [panel]
        values = (curve.y for other in panels if other.y == panel.y for curve in other.curves_for_limits)
        is_log = is_logarithmic(panel.y, values)

        panel_drawing.draw_curves(axes, panel, plot, is_log_y=is_log)
        panel_drawing.set_x_axis(axes, panel, plot, max_x_labels)
        if is_log:
            is_shaded |= panel_drawing.set_log_y_axis(axes, panel, same_scale, max_y_labels)
        else:
            panel_drawing.set_linear_y_axis(axes, panel, same_scale, max_y_labels)
        if column > 0 and same_scale is row:
            axes.tick_params(labelleft=False)
        if column == 0 or row[0].y != panel.y:
            runs = [run for other in same_scale for run in other.problem.runs]
            label = column_label(panel.y, plot, references_of(runs))
            if panel.y == COMBINED:  # its label, max(…, infeasibility), may be longer than the vertical axis
                label = wrap_text(label, _MAX_Y_LABEL_LENGTH * panel_inches[1], sizes_of(plot).font_size)
            axes.set_ylabel(label)
    return is_shaded


def _are_comparable(panel: Panel, other: Panel) -> bool:
    """Return whether two panels can use one vertical scale. Only errors are comparable between different problems."""
    return panel.y == other.y and (panel.problem is other.problem or panel.y in (*ERRORS, COMBINED))


def _legend_entries(panels: Sequence[Panel], plot: Plot) -> list[LegendEntry]:
    """Return an entry for each series that has a curve in some panel, followed by the entries of the bounds."""
    entries = [*_series_entries(panels, plot), *_bound_entries(panels, plot)]
    if any(panel.lower_bound for panel in panels):
        entries.append(LegendEntry(LOWER_BOUND_LABEL, panel_drawing.LOWER_BOUND_STYLE))
    return entries


def _series_entries(panels: Sequence[Panel], plot: Plot) -> list[LegendEntry]:
    """Return one entry for all series of the same name and look. If their settings differ, it lists them in order."""
    drawn = {series for panel in panels for series in panel.curves}
    series_by_look: dict[tuple[str, Look], list[Series]] = {}
    for problem in dict.fromkeys(panel.problem for panel in panels):
        for series in filter(drawn.__contains__, problem.series):
            series_by_look.setdefault((series.name, series.look), []).append(series)
    entries = []
    for (name, look), all_series in series_by_look.items():
        labels = []
        for series in all_series:
            best_so_far = any(shows_best(series.runs, panel.y, plot.best) for panel in panels)
            labels.append(series.name_with_caveats(best_so_far=best_so_far))
        if len(set(labels)) == 1:
            entries.append(LegendEntry(labels[0], look.keywords()))
        else:
            settings = [label.removeprefix(name).strip(", ") or "–" for label in labels]
            entries.append(LegendEntry(f"{name}: {'; '.join(settings)}", look.keywords()))
    return entries


def _bound_entries(panels: Sequence[Panel], plot: Plot) -> list[LegendEntry]:
    """Return an entry for each distinct label of a bound. It is grey if it stands for lines of several colours."""
    is_alone = has_one_series(panels)
    styles: dict[str, LineStyle] = {}
    for panel in panels:
        for series in panel.bounds:
            label = bound_label(series, panel.y, is_alone)
            style = panel_drawing.bound_style(series, panel.y, plot)
            if label in styles and styles[label] != style:
                style["color"] = DARK_GREY
            styles[label] = style
    return [LegendEntry(label, style) for label, style in styles.items()]
