"""A panel is what one pair of axes shows: a column y of one problem's traces against a column x, for every series."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from optrun.problems.core import Array
from optrun.runner.config.schema import Plot
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY, METRICS
from optrun.runner.results.absences import absence_notes, absence_reason
from optrun.runner.results.bounds import lower_bound_curve, rate_curve, symbol_notes, upper_bound_curve
from optrun.runner.results.columns import ERRORS
from optrun.runner.results.curves import Curve, Limits
from optrun.runner.results.notes import Note
from optrun.runner.results.problem import ComparedProblem, notes_on, omission_notes
from optrun.runner.results.series import Series


class Panel(NamedTuple):
    """The curves of one problem on one pair of axes."""

    problem: ComparedProblem
    x: str
    y: str
    floor: float
    """The value of y below which the reference is too inaccurate to measure it. Figures shade the region below it."""
    curves: dict[Series, Curve]
    """The curve of each series that has values on these axes."""
    bounds: dict[Series, Curve]
    """The upper bound, or else the rate, from the convergence theorem of each series that has one."""
    lower_bound: Curve | None
    """The lower bound for all first-order methods, if the problem has one."""
    xlim: Limits = None
    ylim: Limits = None

    @property
    def curves_for_limits(self) -> list[Curve]:
        """The curves that decide the limits of the axes. Those that diverge are ignored, unless all diverge."""
        stable = [
            curve for series, curve in self.curves.items() if all(run.status != "diverged" for run in series.runs)
        ]
        return stable or list(self.curves.values())


def panel_of(problem: ComparedProblem, x: str, y: str, plot: Plot) -> Panel:
    """Return the panel of column y against column x, for a problem whose runs all have curves."""
    floor = problem.floor(y)
    curves, bounds = {}, {}
    for series in problem.series:
        curve = series.curve(x, y, floor, plot.best)
        if curve is None:
            continue
        curves[series] = curve
        if not plot.bounds or x not in ("iteration", "epoch"):
            continue
        bound = upper_bound_curve(series.runs, x, y, floor)
        if bound is None and plot.xscale == "log" and x == "iteration":
            bound = rate_curve(series.runs[0], y, curve)
        if bound is not None:
            bounds[series] = bound
    lower_bound = lower_bound_curve(problem.runs[0], x, y) if plot.bounds else None
    return Panel(problem, x, y, floor, curves, bounds, lower_bound)


def is_logarithmic(column: str, values: Iterable[Array], min_ratio: float = 100.0) -> bool:
    """Return whether a column is best shown on a logarithmic axis, and not on a linear one.

    Most of optrun's metrics declare which they need. Any other column is logarithmic if all its values are positive,
    and the greatest is at least `min_ratio` times the least.
    """
    if column in METRICS and METRICS[column].is_log is not None:
        return bool(METRICS[column].is_log)
    joined = np.concatenate([np.empty(0), *values])
    return bool(len(joined) > 0 and joined.min() > 0 and joined.max() >= min_ratio * joined.min())


def has_one_series(panels: Sequence[Panel]) -> bool:
    """Return whether all panels show one and the same solver setting."""
    return len({(series.name, series.look) for panel in panels for series in panel.problem.series}) == 1


def panel_notes(panels: Sequence[Panel], plot: Plot, is_shaded: bool = False) -> list[Note]:
    """Return all notes that must accompany a chart of these panels.

    Args:
        panels: The panels of the chart.
        plot: The settings of the chart.
        is_shaded: Whether the shaded region below the floor is in view in some panel.
    """
    problems = list(dict.fromkeys(panel.problem for panel in panels))
    xs, ys = list(dict.fromkeys(panel.x for panel in panels)), {panel.y for panel in panels}
    columns = {*xs, *ys}
    notes = [
        replace(note, text=f"{note.text}, shaded") if note.topic == "reference" and is_shaded else note
        for note in notes_on(problems, xs, ys, plot)
    ]
    if "distance" in columns:
        if not any(panel.bounds for panel in panels if panel.y == "distance"):
            notes.append(Note("minimiser", "x* is the reference's minimiser; there may be others"))
        if is_shaded and not columns & {*ERRORS, COMBINED}:
            notes.append(Note("minimiser", "shaded: the estimated error of x*"))
    notes += symbol_notes([(series, panel.y) for panel in panels for series in panel.bounds], has_one_series(panels))
    if columns & {*ERRORS, COMBINED, INFEASIBILITY}:
        notes += constraint_notes(problems)
    # `notes_on` has already named the series that lack a cost which users' solvers record.
    absent = [
        (series.display_name, absence_reason(series.runs, panel.x, panel.y))
        for panel in panels
        for series in panel.problem.series
        if series not in panel.curves and not omission_notes([*panel.curves, series], [panel.x])
    ]
    return notes + absence_notes(absent, shown={series.display_name for panel in panels for series in panel.curves})


def constraint_notes(problems: Iterable[ComparedProblem]) -> list[Note]:
    """Return the definition of the error of each problem whose error includes the violation of its constraints."""
    definitions = (problem.error.definition for problem in problems if problem.error.column == COMBINED)
    return [Note("error", definition) for definition in dict.fromkeys(definitions)]
