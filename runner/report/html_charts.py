"""The data of the interactive charts in report.html, in the form in which report_charts.js reads them.

A chart has a view for each setting of the page's menus. A view holds everything that is drawn: the labels of the axes,
the curves and the notes. Many views have the same coordinates, so each chart stores every distinct list of coordinates
once, in `arrays`, and a curve gives the positions of its lists in there.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from optrun.problems.core import Array
from optrun.runner.config.schema import Plot
from optrun.runner.report.html_tables import chosen_tolerance, shown_costs
from optrun.runner.results.bounds import LOWER_BOUND_LABEL, bound_label
from optrun.runner.results.columns import BOUNDS, COST_NAMES, column_label, cost_name
from optrun.runner.results.curves import Curve, shows_best
from optrun.runner.results.identity import value_of
from optrun.runner.results.model import Results
from optrun.runner.results.panels import Panel, is_logarithmic, panel_notes, panel_of
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.series import Series
from optrun.runner.results.setting_names import key_in_words
from optrun.runner.results.text import as_plain, format_tolerance, number
from optrun.runner.results.traces import kept_rows, recorded_columns
from optrun.runner.storage.trace import TIMINGS

Json = dict[str, object]

# The choice in the menu of the y axis that shows each problem's own error, which is the error that the tables use.
ERROR_CHOICE = "(error)"

# Curves are thinned by `kept_rows`, which keeps up to four points for each bucket of consecutive iterations.
_BUCKETS_IN_ALL = 40_000  # divided among all curves, which keeps a report to a few megabytes
_MIN_BUCKETS = 6
_MIN_BUCKETS_FOR_ERROR = 25
_DIGITS = 7
_DIGITS_IF_NEARLY_CONSTANT = 14  # for a curve such as F(xᵏ), whose changes are small beside its size
_NEARLY_CONSTANT = 1e-2  # the range of such a curve, as a fraction of its size
_LARGEST_COORDINATE = 1e300  # Plotly overflows when it pads an axis that reaches further
_PIXELS_PER_DASH_UNIT = 2
# Plotly's name for each of matplotlib's markers.
_SYMBOLS = {
    "o": "circle",
    "s": "square",
    "^": "triangle-up",
    "D": "diamond",
    "v": "triangle-down",
    "P": "cross",
    "*": "star",
    "X": "x",
    "<": "triangle-left",
    "p": "pentagon",
    ">": "triangle-right",
    "h": "hexagon",
    "d": "diamond-tall",
}


class _Arrays:
    """The distinct lists of coordinates of one chart."""

    def __init__(self) -> None:
        self.lists: list[list[float]] = []
        self._positions: dict[bytes, int] = {}

    def add(self, values: Array) -> int:
        """Store the values, rounded to the digits that a chart needs, and return their position in `lists`."""
        values = np.asarray(values, dtype=float).clip(-_LARGEST_COORDINATE, _LARGEST_COORDINATE)
        key = values.tobytes()
        if key not in self._positions:
            is_nearly_constant = np.ptp(values) <= _NEARLY_CONSTANT * abs(values).max()
            digits = _DIGITS_IF_NEARLY_CONSTANT if is_nearly_constant else _DIGITS
            self._positions[key] = len(self.lists)
            self.lists.append([float(f"{value:.{digits}g}") for value in values.tolist()])
        return self._positions[key]


class Charts:
    """The axes that the charts of a comparison offer, and the data of each chart.

    Args:
        results: The comparison.
        choices: The choices of the page's tolerance menu.
    """

    def __init__(self, results: Results, choices: Sequence[str]) -> None:
        self._results = results
        self._choices = choices
        self._plot = replace(results.plot, bounds=True)  # the page has its own switch for the bounds
        recorded = recorded_columns(run for problem in results.problems for run in problem.runs)
        self._xs = list(dict.fromkeys([*(results.plot.x or ()), *shown_costs(results)]))
        self._ys = [name for name in recorded if name not in (*COST_NAMES, *TIMINGS, *BOUNDS.values())]
        self._requested_ys = [name for name in results.plot.ys if name in recorded and name != Plot.y]
        self._ys = list(dict.fromkeys([*self._requested_ys, *self._ys]))
        n_series = sum(len(problem.series) for problem in results.problems)
        self._buckets = max(_MIN_BUCKETS, _BUCKETS_IN_ALL // max(1, len(self._xs) * len(self._ys) * n_series))

    def x_menu(self) -> dict[str, str]:
        """Return the label of each column that the x axis offers. The page opens with the first."""
        return {name: as_plain(column_label(name, self._plot)) for name in self._xs}

    def y_menu(self) -> dict[str, str]:
        """Return the label of each choice that the y axis offers. The page opens with the first."""
        problems = [problem for problem in self._results.problems if problem.with_curves_only().series]
        error_columns = {problem.error.column for problem in problems}
        menu = {ERROR_CHOICE: "error, as in the tables"}
        for name in self._ys:
            if error_columns != {name}:
                labels = {as_plain(problem.axis_label(name, self._plot)) for problem in problems}
                menu[name] = labels.pop() if len(labels) == 1 else name.replace("_", " ")
        if self._requested_ys and self._requested_ys[0] in menu and not self._plot.against:
            first = self._requested_ys[0]
            return {first: menu[first]} | menu
        return menu

    def convergence(self, problem: ComparedProblem) -> Json | None:
        """Return the chart of one problem, with a view for each pair of columns, or None if no job has a curve."""
        drawn = problem.with_curves_only()
        if not drawn.series:
            return None
        arrays, error_column = _Arrays(), problem.error.column
        ys = dict.fromkeys([error_column, *self._ys])
        has_diverged = [any(run.status == "diverged" for run in series.runs) for series in drawn.series]
        return {
            "kind": "convergence",
            "title": problem.plain_title,
            "fileName": f"{problem.slug}-convergence",
            "errorColumn": error_column,
            "errorDefinition": problem.error.definition,
            "tolerances": self._reached_tolerances(problem),
            "looks": list(map(_look, drawn.series)),
            # A curve that diverges would squeeze all others into a corner, so it starts out hidden.
            "hidden": [] if all(has_diverged) else np.flatnonzero(has_diverged).tolist(),
            "views": {y: self._views_of_column(drawn, y, arrays) for y in ys},
            "arrays": arrays.lists,
        }

    def _reached_tolerances(self, problem: ComparedProblem) -> dict[str, Json]:
        """Return the level and the label of the line that marks each choice of tolerance, if some series reaches it."""
        lines: dict[str, Json] = {}
        for choice in self._choices:
            tolerance = chosen_tolerance(problem, choice)
            if any(math.isfinite(series.cost(tolerance, "iteration")) for series in problem.series):
                lines[choice] = {"level": tolerance, "label": f"tolerance {format_tolerance(tolerance)}"}
        return lines

    def _views_of_column(self, problem: ComparedProblem, y: str, arrays: _Arrays) -> Json:
        """Return what all views of the column y have in common, and under "byX" the rest of each view."""
        panels = {x: panel_of(problem, x, y, self._plot) for x in self._xs}
        by_iteration = panels["iteration"]
        names = [
            series.name_with_caveats(best_so_far=shows_best(series.runs, y, self._plot.best))
            for series in problem.series
        ]
        return {
            "yLabel": as_plain(problem.axis_label(y, self._plot)),
            "isLog": is_logarithmic(y, (curve.y for curve in by_iteration.curves_for_limits)),
            "floor": by_iteration.floor,
            "names": list(map(as_plain, names)),
            "byX": {x: self._view(problem, panel, arrays) for x, panel in panels.items()},
        }

    def _view(self, problem: ComparedProblem, panel: Panel, arrays: _Arrays) -> Json:
        """Return the curves and the bounds on one pair of axes, with their notes."""
        buckets, levels = self._buckets, []
        if panel.y == problem.error.column:
            buckets = max(len(self._ys) * buckets, _MIN_BUCKETS_FOR_ERROR)
            levels = [chosen_tolerance(problem, choice) for choice in self._choices]
        curves, bounds = [], []
        for index, series in enumerate(problem.series):
            if series in panel.curves:
                curve = _thinned(panel.curves[series], buckets, levels)
                curves.append({"series": index, **_coordinates(curve, arrays)})
            if series in panel.bounds:
                bound = _thinned(panel.bounds[series], self._buckets, levels=[])
                name = as_plain(bound_label(series, panel.y))
                bounds.append({"series": index, "name": name, **_coordinates(bound, arrays)})
        # The section defines the error above the chart.
        notes = [note.plain for note in panel_notes([panel], self._plot) if note.topic != "error"]
        view: Json = {
            "xLabel": as_plain(problem.axis_label(panel.x, self._plot)),
            "curves": curves,
            "bounds": bounds,
            "notes": _joined(notes),
        }
        if panel.lower_bound:
            lower_bound = _thinned(panel.lower_bound, buckets, levels=[])
            view["lowerBound"] = {"name": LOWER_BOUND_LABEL, **_coordinates(lower_bound, arrays)}
        return view

    def running_totals(self, path: ComparedProblem) -> Json:
        """Return the chart of the costs added up along a path, with a view for each tolerance and each cost."""
        arrays = _Arrays()
        values = max(map(_path_values, path.series), key=len)
        return {
            "kind": "totals",
            "title": path.plain_title,
            "fileName": f"{path.slug}-totals",
            "looks": list(map(_look, path.series)),
            "hidden": [],
            "names": [as_plain(series.name_with_caveats()) for series in path.series],
            "xLabel": as_plain(key_in_words(self._plot)),
            "ticks": [number(value) for value in values],
            "views": {
                choice: {
                    x: _totals_view(path, values, chosen_tolerance(path, choice), x, arrays)
                    for x in shown_costs(self._results)
                }
                for choice in self._choices
            },
            "arrays": arrays.lists,
        }


def _path_values(series: Series) -> list[object]:
    """Return the values of the key that varies along a path, in the order of the path."""
    return [value_of(runs[0], str(series.path_key)) for runs in series.points]


def _totals_view(path: ComparedProblem, values: list[object], tolerance: float, cost: str, arrays: _Arrays) -> Json:
    """Return the running total of one cost for each series. The x of a point is its position among the values."""
    curves = []
    notes = ["Each point adds one solve to the total, and a curve ends before a solve that misses the tolerance"]
    for index, series in enumerate(path.series):
        costs = dict(zip(map(repr, _path_values(series)), series.costs_along_path(tolerance, cost), strict=True))
        known = list(itertools.takewhile(math.isfinite, (costs.get(repr(value), math.nan) for value in values)))
        if known:
            curves.append({"series": index, **_coordinates(Curve(np.arange(len(known)), np.cumsum(known)), arrays)})
        else:
            notes.append(f"{series.plain_name} is not shown: it has no such cost for the first solve")
    unit = " (s)" if cost == "time" else ""
    return {
        "yLabel": f"total {cost_name(cost)} to {format_tolerance(tolerance)}{unit}",
        "curves": curves,
        "notes": _joined(notes),
    }


def _joined(notes: Sequence[str]) -> str:
    """Return the notes as one sentence, or the empty string if there are none."""
    return "; ".join(note.removesuffix(".") for note in notes) + "." if notes else ""


def _look(series: Series) -> Json:
    """Return the colour, the marker and the dashes of a series in Plotly's terms."""
    look = series.look
    return {
        "colour": look.colour,
        "symbol": _SYMBOLS[look.marker] + ("" if look.fill == "full" else "-open"),
        "dash": ",".join(f"{_PIXELS_PER_DASH_UNIT * length:g}px" for length in look.dashes) or "solid",
    }


def _thinned(curve: Curve, buckets: int, levels: Sequence[float]) -> Curve:
    """Return the curve with fewer points. It still first reaches each of the levels at the same x."""
    rows = set(kept_rows(curve.y, buckets).tolist())
    for level in levels:
        first = int(np.argmax(curve.y <= level))
        rows |= {max(first - 1, 0), first}
    return curve.only(np.array(sorted(rows)))


def _coordinates(curve: Curve, arrays: _Arrays) -> Json:
    """Store a curve and the outline of its band, and return their positions among the arrays."""
    positions: Json = {"x": arrays.add(curve.x), "y": arrays.add(curve.y)}
    if outline := curve.outline():
        positions["band"] = [arrays.add(part) for part in outline]
    return positions
