"""Figures against a swept key: the cost of reaching the tolerance, a last value, or the path of the coefficients."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.runner.config.schema import Plot
from optrun.runner.figures import captions
from optrun.runner.figures.axes import limited, linear_ticks, log_ticks
from optrun.runner.figures.style import new_figure, sized, styled
from optrun.runner.results.columns import COST_NAMES, ERRORS, column_label
from optrun.runner.results.curves import Limits, floor_of
from optrun.runner.results.identity import partition, value_of
from optrun.runner.results.looks import assign_looks
from optrun.runner.results.milestones import default_tolerance, is_undercounted, last_value, median_cost
from optrun.runner.results.notes import timing_notes
from optrun.runner.results.panels import is_logarithmic
from optrun.runner.results.problem import ComparedProblem, omission_notes
from optrun.runner.results.recorded_costs import recorded_costs
from optrun.runner.results.series import Series
from optrun.runner.results.setting_names import key_in_words
from optrun.runner.results.text import as_plain, literal, number
from optrun.runner.results.traces import default_costs, incurs_cost
from optrun.runner.storage.runs import Run, stored_arrays

_NAMED_PATHS, _MOST_PATHS = 8, 500
_MOST_MARKS = 25  # on one curve


def against_figure(group: ComparedProblem, plot: Plot, ax: Any = None, *, adds_up: bool) -> Any:
    """The group's curves each hold the runs at every value of the key."""
    key = str(plot.against)
    series = [each for each in group.with_curves_only().series if value_of(each.runs[0], key) is not None]
    if not series:
        return None
    runs, sizes = [run for each in series for run in each.runs], sized(plot)
    all_costs = [*COST_NAMES, *recorded_costs(runs, plot)]
    costs = [name for name in plot.x or () if name in all_costs] or default_costs(runs)[
        : 1 if plot.preset or ax else None
    ]
    ys, tolerance = costs if plot.ys == [ERRORS[0]] else plot.ys, default_tolerance(runs)
    values = list(dict.fromkeys(value_of(run, key) for run in runs))
    is_numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    features = {value_of(run, "problem.p") for run in runs}
    per_feature = (
        features.pop() if key == "problem.n" and len(features) == 1 and key not in (plot.labels or {}) else None
    )
    places = {
        repr(value): float(value / (per_feature or 1) if is_numeric else position)
        for position, value in enumerate(values)
    }
    entries: list[captions.Entry] = []
    notes = [group.reference.note.plain]
    notes += [f"costs to reach a {group.error.name} of {number(tolerance)}"] * any(y in all_costs for y in ys)
    notes += [note.plain for note in omission_notes(series, [y for y in ys if y in all_costs])]

    def draw(grid: Sequence[Any]) -> None:
        for axes, y in zip(grid, ys, strict=True):
            ylim, is_total = plot.ylim if y == ys[0] else None, adds_up and y in all_costs
            if y == "coefficients":
                entries.extend(_draw_paths(axes, series, key, places, notes))
            else:
                entries.extend(
                    _draw_values(
                        axes, series, key, places, y, tolerance, notes, is_total=is_total, is_y_cost=y in all_costs
                    )
                )
            _set_y(axes, ylim)
            label = "coefficient" if y == "coefficients" else column_label(y, plot)
            axes.set_ylabel(f"cumulative {label}" if is_total and y not in (plot.labels or {}) else label)
            axes.set_xlabel("n/p" if per_feature else key_in_words(plot))
            _set_x(axes, np.array(list(places.values())), None if is_numeric else values, plot)
            is_falling = is_numeric and len(values) > 1 and values[0] > values[1]
            if is_total and is_falling:  # so that the path is read from left to right
                axes.invert_xaxis()
        entries[:] = dict(entries).items()
        notes[:] = [*dict.fromkeys(notes), *(note.plain for note in timing_notes(runs) if "time" in ys)]

    title = captions.titles([group], plot)[0]
    if ax is not None:
        if len(grid := np.ravel(ax)) != len(ys):
            raise InputError(f"This plot has {len(ys)} panels, and ax has {len(grid)}.")
        with styled(plot := replace(plot, font_size=plot.font_size or (sizes.font_size if plot.preset else 10.0))):
            draw(list(grid))
            grid[0].set_title(title)
            captions.add_to_axes(grid[0], entries, notes, sized(plot))
        return grid[0].get_figure()
    shape = (len(ys), 1) if plot.preset == "paper" and not plot.width else (1, len(ys))
    width = plot.width or sizes.width * (0.65 if len(ys) == 1 and not plot.preset else 1)
    with new_figure(plot, width, height := plot.height or sizes.height * (0.3 + 0.7 * shape[0])) as figure:
        draw(figure.subplots(*shape, squeeze=False).ravel())
        figure.set_figheight(height + captions.legend_height(entries, width, sizes))
        captions.add_heading(figure, title, notes, sizes)
        captions.add_legend(figure, entries, sizes)
    return figure


def _by_place(series: Series, key: str, places: dict[str, float]) -> dict[float, list[Run]]:
    return dict(sorted(partition(series.runs, lambda run: places[repr(value_of(run, key))]).items()))


def _draw_values(
    axes: Any,
    series: list[Series],
    key: str,
    places: dict[str, float],
    y: str,
    tolerance: float,
    notes: list[str],
    *,
    is_total: bool,
    is_y_cost: bool,
) -> list[captions.Entry]:
    from matplotlib.transforms import offset_copy

    def measured(runs: list[Run]) -> float:
        if is_y_cost:
            return median_cost(runs, tolerance, y) if all(incurs_cost(run, y) for run in runs) else np.nan
        return float(np.maximum(last_value(runs, y), floor_of(runs[0], y))) if y in ERRORS else last_value(runs, y)

    drawn, misses = [], 0
    for each in series:
        if is_total:
            points = {places[repr(value_of(runs[0], key))]: runs for runs in each.points}
            values = np.cumsum(each.costs_along_path(tolerance, y))
        else:
            points = _by_place(each, key, places)
            values = np.array([measured(runs) for runs in points.values()])
        x, shown = np.array(list(points)), np.where(np.isfinite(values), values, np.nan)
        axes.plot(x, shown, label=each.display_name, markevery=1 + len(x) // _MOST_MARKS, **each.look.keywords())
        if (missed := np.isinf(values)).any():  # above the axes, where no cost can be read into it
            misses += 1
            top = offset_copy(axes.get_xaxis_transform(), axes.get_figure(), y=5 * misses, units="points")
            axes.plot(x[missed], np.ones(missed.sum()), "x", color=each.look.colour, transform=top, clip_on=False)
            notes.append("×: not reached")
        if max(map(len, points.values())) > 1:
            notes.append("medians over seeds")
        if is_undercounted(each.runs, y):
            notes.append(f"the counts of {as_plain(each.display_name)} are incomplete")
        drawn.append(values[np.isfinite(values)])
    # Every total starts small, so it is the ends of the curves that say whether a log axis is needed.
    telling = [values[-1:] for values in drawn] if is_total else drawn
    if is_logarithmic(y, telling, min_ratio=20) and (np.concatenate(drawn) > 0).any():
        axes.set_yscale("log")
    return [(each.display_name, each.look.keywords()) for each in series]


def _draw_paths(
    axes: Any, series: list[Series], key: str, places: dict[str, float], notes: list[str]
) -> list[captions.Entry]:
    """Of the solver that came nearest to the optimum, on the first seed."""
    best = min(
        series, key=lambda each: np.nan_to_num(np.max([last_value([run], ERRORS[0]) for run in each.runs]), nan=np.inf)
    )
    runs = {place: alike[0] for place, alike in _by_place(best, key, places).items() if alike[0].solution}
    if len({run.solution["x"].shape for run in runs.values()}) != 1:
        raise InputError(f"Coefficients can be drawn against {key} only where x keeps its size.")
    paths: Array = np.array([run.solution["x"].ravel() for run in runs.values()])
    pictures = stored_arrays(next(iter(runs.values())), "pictures.npz")
    order = np.argsort(-np.abs(paths).max(axis=0), kind="stable")[: min(_MOST_PATHS, max(1, paths.any(axis=0).sum()))]
    names = (
        pictures["names"]
        if len(pictures.get("names", ())) == paths.shape[1]
        else [f"x[{j}]" for j in range(paths.shape[1])]
    )
    axes.axhline(0, color="#777777", linewidth=0.6)
    if len(rest := order[_NAMED_PATHS:]):
        axes.plot(list(runs), paths[:, rest], color="#BBBBBB", linewidth=0.7)
        notes.append(f"the {_NAMED_PATHS} largest are named")
    entries = []
    for j, look in zip(order, assign_looks([""] * _NAMED_PATHS), strict=False):
        entries.append((literal(str(names[j])), look.keywords()))
        axes.plot(list(runs), paths[:, j], markevery=max(1, len(runs) // 6), label=entries[-1][0], **entries[-1][1])
    notes.extend(["of the standardised features"] * ("scales" in pictures))
    if short := sum(run.status not in ("converged", "stalled") for run in runs.values()):
        notes.append(f"{short} of the {len(runs)} runs did NOT CONVERGE")
    return entries


def _set_y(axes: Any, ylim: Limits) -> None:
    is_log = axes.get_yscale() == "log"
    axes.set_ylim(*(limits := limited(axes.get_ylim(), ylim, "ylim", is_log=is_log)))
    if is_log:
        log_ticks(axes.yaxis, *limits, 8)
    else:
        linear_ticks(axes.yaxis, 6)


def _set_x(axes: Any, places: Array, names: list[Any] | None, plot: Plot) -> None:
    points = 72 * axes.bbox.width / axes.figure.dpi
    room = int(np.clip(points / (3.7 * sized(plot).font_size), 3, 7))  # for labels as long as 0.005
    if names:
        axes.set_xticks(places, [literal(number(name)) for name in names])
    elif places.min() > 0 and (plot.xscale == "log" or (plot.xscale == "auto" and places.max() >= 16 * places.min())):
        axes.set_xscale("log")
        limits = limited((places.min() / 1.25, places.max() * 1.25), plot.xlim, "xlim", is_log=True)
        axes.set_xlim(*limits)
        log_ticks(axes.xaxis, *limits, room)
    else:
        linear_ticks(axes.xaxis, min(room, 6))
    if axes.get_xscale() == "linear":  # also around the values at which nothing was reached
        margin = 0.06 * np.ptp(places) or 0.5
        axes.set_xlim(*limited((places.min() - margin, places.max() + margin), plot.xlim, "xlim"))
