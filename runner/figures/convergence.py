"""The convergence figure: columns of the trace against each other, for one problem or a grid of several."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optrun.problems.core import InputError
from optrun.runner.config.schema import Plot
from optrun.runner.figures import captions
from optrun.runner.figures.axes import limited, linear_ticks, log_ticks, power_of_ten
from optrun.runner.figures.style import BOTH_COLUMNS, new_figure, sized, styled
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY
from optrun.runner.results.columns import BOUNDS, ERRORS, column_label
from optrun.runner.results.notes import references_of
from optrun.runner.results.panels import Panel, is_logarithmic, panel_notes, panel_of
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.recorded_costs import is_cost
from optrun.runner.results.traces import default_costs

_HEADROOM = 1e6  # above the start, for bounds
_LEAVING = 30  # times the start
_FLOOR_IN_VIEW = 1e-2  # of the lowest point


def convergence_figure(
    groups: Sequence[ComparedProblem], plot: Plot, ax: Any = None, most_costs: int | None = None
) -> Any:
    """One problem has a row for each y and a column for each x. Several have a panel each. None if nothing ran."""
    groups = [group.with_curves_only() for group in groups]
    if not (groups := [group for group in groups if group.series]):
        return None
    has_room = len(groups) == 1 and ax is None and plot.preset != "paper"
    costs = default_costs([run for group in groups for run in group.runs])
    xs = (plot.x or (costs[: 2 if plot.preset else None] if has_room else [plot.select or "iteration"]))[:most_costs]
    is_constrained = all(group.runs[0].record.error_column == COMBINED for group in groups)
    if is_constrained and ax is None and plot.ys[0] in ERRORS and set(plot.ys) <= {*ERRORS, INFEASIBILITY}:
        ys = list(dict.fromkeys([*plot.ys, INFEASIBILITY]))  # F alone says nothing of a point that is not feasible
        panels = [panel_of(group, x, y, plot) for y in ys for x in xs for group in groups]
    else:
        panels = [panel_of(group, x, _own_column(y, group), plot) for y in plot.ys for x in xs for group in groups]
    panels = [_within_limits(panel, plot, xs[0], plot.ys[0]) for panel in panels]
    natural = len(groups) if len(groups) > 1 else len(panels) if is_constrained and len(xs) == 1 else len(xs)
    columns = _columns(len(panels), natural, len(groups), plot)
    entries = captions.legend_entries(panels, plot)
    if ax is not None:
        return _into_axes(list(np.ravel(ax)), panels, entries, plot)

    rows, sizes = math.ceil(len(panels) / columns), sized(plot)
    width = plot.width or (BOTH_COLUMNS if plot.preset == "paper" and columns > 2 else sizes.width)
    chrome = 7 * sizes.font_size / 72  # the heading and one row of the legend
    height = plot.height or chrome + rows * min(
        sizes.height - chrome, max(0.95 * width / columns, 11 * sizes.font_size / 72)
    )
    beside = len(panels) == 1 and captions.fits_beside(entries, width, sizes)
    with new_figure(plot, width, height + (0 if beside else captions.legend_height(entries, width, sizes))) as figure:
        grid = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes in grid[len(panels) :]:
            axes.remove()
        title, subtitles = captions.titles(groups, plot)
        is_shaded = _draw(
            grid, panels, plot, columns, (0.65 * width if beside else width / columns, (height - chrome) / rows)
        )
        titled = panels[:columns] if columns == len(groups) else panels
        for axes, panel in zip(grid, titled if len(groups) > 1 else [], strict=False):
            axes.set_title(captions.wrapped(subtitles[panel.problem], width / columns, sizes.font_size))
        captions.add_heading(figure, title, [note.plain for note in panel_notes(panels, plot, is_shaded)], sizes)
        captions.add_legend(figure, entries, sizes, beside=beside)
    return figure


def _within_limits(panel: Panel, plot: Plot, x: str, y: str) -> Panel:
    """plot.xlim is for the axes of the first x, and plot.ylim for those of the first y."""
    xlim = plot.xlim if panel.x == x else None
    curves, bounds = (
        {each: curve.between(xlim) for each, curve in part.items()} for part in (panel.curves, panel.bounds)
    )
    ylim = plot.ylim if panel.y in (y, _own_column(y, panel.problem)) else None
    return panel._replace(curves=curves, bounds=bounds, xlim=xlim, ylim=ylim)


def _own_column(y: str, group: ComparedProblem) -> str:
    """A problem without an F*, or with constraints behind maps, has another error."""
    return group.runs[0].record.error_column if y == ERRORS[0] else y


def _columns(count: int, natural: int, problems: int, plot: Plot) -> int:
    if isinstance(plot.grid, list):
        if plot.grid[0] * plot.grid[1] < problems:
            raise InputError(f"plot.grid={plot.grid} has no room for {problems} problems.")
        return plot.grid[1]
    if plot.preset == "paper" and problems == 1 and not plot.width:
        return 1  # one column of a page has room for one panel
    return natural if count > problems or natural <= 3 else math.ceil(natural / math.ceil(natural / 3))


def _into_axes(grid: Sequence[Any], panels: list[Panel], entries: list[captions.Entry], plot: Plot) -> Any:
    """The user's figure keeps its own size and fonts, unless a preset or a style is asked for."""
    import matplotlib

    if len(grid) != len(panels):
        raise InputError(f"This plot has {len(panels)} panels, one for each x, y and problem, and ax has {len(grid)}.")
    figure = grid[0].get_figure()
    plot = plot if plot.preset else replace(plot, font_size=plot.font_size or matplotlib.rcParams["font.size"])
    with styled(plot):
        is_shaded = _draw(grid, panels, plot, 1, tuple(grid[0].get_window_extent().size / figure.dpi + 0.6))
        groups = list(dict.fromkeys(panel.problem for panel in panels))
        title, subtitles = captions.titles(groups, plot)
        for axes, panel in zip(grid, panels, strict=True):
            axes.set_title(subtitles[panel.problem] if len(groups) > 1 else title)
        captions.add_to_axes(
            grid[0], entries, [note.plain for note in panel_notes(panels, plot, is_shaded)], sized(plot)
        )
    return figure


def _draw(grid: Sequence[Any], panels: list[Panel], plot: Plot, columns: int, inches: tuple[float, ...]) -> bool:
    """Says whether the region below the certificate is in view. Neighbours that measure alike share their scale."""
    ems = np.array(inches) * 72 / sized(plot).font_size
    is_shaded = False
    for number, (axes, panel) in enumerate(zip(grid, panels, strict=False)):
        row = panels[number - number % columns :][:columns]
        shares = all(each.y == panel.y and (each.problem is panel.problem or each.y in ERRORS) for each in row)
        is_log = is_logarithmic(
            panel.y, (curve.y for each in panels if each.y == panel.y for curve in each.curves_for_limits)
        )
        _draw_curves(axes, panel, is_log, plot)
        _set_x(axes, panel, plot, int(np.clip((ems[0] - 3) / 3.6, 3, 7)))
        is_shaded |= _set_y(axes, panel, row if shares else [panel], is_log, int(np.clip((ems[1] - 3) / 1.5, 3, 12)))
        if number % columns and shares:
            axes.tick_params(labelleft=False)
        if not number % columns or row[0].y != panel.y:
            runs = [run for each in (row if shares else [panel]) for run in each.problem.runs]
            axes.set_ylabel(column_label(panel.y, plot, references_of(runs)))
    return bool(is_shaded)


def _draw_curves(axes: Any, panel: Panel, is_log: bool, plot: Plot) -> None:
    is_log_x = plot.xscale == "log"
    for position, (each, curve) in enumerate(panel.curves.items()):
        if is_log_x and not _is_counted(panel):
            curve = curve.only(np.flatnonzero(curve.x > 0))
        x, y = (
            np.log(curve.x + _is_counted(panel)) if is_log_x else curve.x,
            np.log(curve.y) if is_log and curve.y.min(initial=1) > 0 else curve.y,
        )
        marks = None if each.runs[0].record.sampled else _marks(x, y, position / len(panel.curves))
        axes.plot(curve.x, curve.y, markevery=marks, label=each.display_name, **each.look.keywords())
        if outline := curve.outline():
            axes.fill(*outline, color=each.look.colour, alpha=0.18, linewidth=0)
    for each, bound in panel.bounds.items():
        axes.plot(bound.x, bound.y, **captions.bound_keywords(each, panel.y, plot))
    if panel.lower_bound:
        axes.plot(panel.lower_bound.x, panel.lower_bound.y, **captions.SPAN_BOUND[1])


def _is_counted(panel: Panel) -> bool:
    """Return whether the horizontal axis shows a count, which is any cost other than time."""
    return panel.x != "time" and is_cost(panel.problem.runs, panel.x)


def _marks(x: np.ndarray, y: np.ndarray, stagger: float) -> list[int]:
    """Every point of a short curve; on a long one a few, spread along it and offset from those of its neighbours."""
    if len(x) <= 25:
        return list(range(len(x)))
    covered = [np.maximum.accumulate(values) - np.minimum.accumulate(values) for values in (x, y)]
    along = sum(part / (part[-1] or 1) for part in covered) + np.linspace(0, 1e-9, len(x))
    return sorted({*np.searchsorted(along, along[-1] * (np.arange(5) + 0.2 + 0.7 * stagger) / 5).tolist(), len(x) - 1})


def _set_x(axes: Any, panel: Panel, plot: Plot, room: int) -> None:
    values = np.concatenate([[], *((curve.outline() or curve)[0] for curve in panel.curves_for_limits)])
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if plot.xscale == "log" and high > 0 and _is_counted(panel):
        axes.set_xscale("symlog", linthresh=1, linscale=0.6)  # linear up to 1, so that the start at 0 shows
        high = (panel.xlim or [0, 0])[1] or high
        decades = 10 ** np.arange(0, np.log10(max(high, 1)) + 0.17, 1 + (np.log10(high) > 1.3 * room))
        ticks = np.sort(np.append(decades, 3 * decades[3 * decades < 1.5 * high] if len(decades) < 3 else []))
        axes.set_xticks([0, *ticks], ["0", *map(power_of_ten, ticks)])
        axes.set_xticks(np.outer(10 ** np.arange(0, np.log10(max(high, 1)) + 1), range(2, 10)).ravel(), minor=True)
        axes.set_xlim(*limited((-0.25, 1.5 * max(high, 1)), panel.xlim, "xlim"))
    elif plot.xscale == "log" and high > 0:
        axes.set_xscale("log")
        limits = limited((values[values > 0].min() / 1.3, 1.3 * high), panel.xlim, "xlim", is_log=True)
        axes.set_xlim(*limits)
        log_ticks(axes.xaxis, *limits, room + 1)
    else:
        margin = 0.04 * (high - low) or 0.5
        axes.set_xlim(*limited((low - margin, high + margin), panel.xlim, "xlim"))
        linear_ticks(axes.xaxis, room, whole=_is_counted(panel) and high >= 2)
    absent = len(panel.problem.series) - len(panel.curves)
    axes.set_xlabel(column_label(panel.x, plot) + (f"\n({absent} not shown: zero or not recorded)" if absent else ""))


def _set_y(axes: Any, panel: Panel, sharing: list[Panel], is_log: bool, room: int) -> bool:
    curves = [curve for each in sharing for curve in each.curves_for_limits if len(curve.y)]
    values = np.concatenate([[], *((curve.outline() or curve)[1] for curve in curves)])
    if not is_log:
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        margin = 0.05 * (high - low) or 0.05 * abs(high) or 0.5
        axes.set_ylim(*limited((low - margin, high + margin), panel.ylim, "ylim"))
        linear_ticks(axes.yaxis, min(room, 7), whole=panel.y == "nnz")
        return False
    values = values[values > 0] if (values > 0).any() else np.ones(1)
    highest = max([values.max(), *(bound.y.max() for each in sharing for bound in each.bounds.values())])
    if len(panel.curves_for_limits) < len(panel.curves):  # room to see a curve leave
        highest = max([highest, *(_LEAVING * curve.y[0] for curve in curves)])
    if panel.y in BOUNDS:
        highest = min(highest, _HEADROOM * max((curve.y[0] for curve in curves), default=1.0))
    values = np.append(
        values, panel.lower_bound.y[panel.lower_bound.x <= axes.get_xlim()[1]] if panel.lower_bound else []
    )
    lowest = min([values.min(), *(each.floor for each in sharing if each.floor >= _FLOOR_IN_VIEW * values.min())])
    margin = max(1.5, (highest / lowest) ** 0.05)
    axes.set_yscale("log")
    limits = limited((lowest / margin, highest * margin**0.5), panel.ylim, "ylim", is_log=True)
    axes.set_ylim(*limits)
    log_ticks(axes.yaxis, *limits, room)
    if is_shaded := panel.floor > limits[0]:
        axes.axhspan(limits[0], panel.floor, color="#DDDDDD", linewidth=0, zorder=0.6)
    return is_shaded
