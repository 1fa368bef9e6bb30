"""The results of one problem as functions of a swept key, such as the time to reach the tolerance against ρ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.runner.config.schema import Plot
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY
from optrun.runner.results.absences import Reason, absence_notes, missing_cost_reason, unrecorded_reason
from optrun.runner.results.columns import COST_NAMES, ERRORS
from optrun.runner.results.curves import floor_of
from optrun.runner.results.identity import partition, value_of
from optrun.runner.results.milestones import is_undercounted, last_value, median_cost
from optrun.runner.results.notes import Note, timing_notes
from optrun.runner.results.panels import constraint_notes
from optrun.runner.results.problem import ComparedProblem, omission_notes
from optrun.runner.results.recorded_costs import recorded_costs
from optrun.runner.results.series import Series
from optrun.runner.results.setting_names import key_in_words
from optrun.runner.results.text import literal, number
from optrun.runner.results.traces import incurs_cost
from optrun.runner.storage.files import PICTURES_FILE
from optrun.runner.storage.runs import Run, stored_arrays

COEFFICIENTS = "coefficients"
"""The value of `plot.y` that asks for the entries of the solution x, which are not a column of the trace."""

MAX_NAMED_COEFFICIENTS = 8
_MAX_COEFFICIENTS = 500
_DID_NOT_FINISH = Reason("it diverged or failed", "they diverged or failed")


class KeyCurve(NamedTuple):
    """The values of one series against the key. A value is ∞ if the tolerance was not reached, and NaN if unknown."""

    positions: Array
    values: Array


class CoefficientPaths(NamedTuple):
    """The largest entries of the solution against the key, in order of decreasing size."""

    positions: list[float]
    values: Array
    """A matrix with a row for each position and a column for each entry."""
    names: list[str]
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class KeySweep:
    """One problem at all values of the key `plot.against`.

    Args:
        problem: One of `Results.paths`, whose series hold the runs at every value of the key.
        plot: The settings of the figure.
        is_cumulative: Whether each cost is shown as a running total over the values of the key.
    """

    problem: ComparedProblem
    plot: Plot
    is_cumulative: bool

    @property
    def key(self) -> str:
        """The swept key, such as "problem.rho"."""
        return str(self.plot.against)

    @cached_property
    def series(self) -> list[Series]:
        """The series that have the key, without their runs that never started."""
        started = self.problem.with_curves_only().series
        return [series for series in started if value_of(series.runs[0], self.key) is not None]

    @cached_property
    def runs(self) -> list[Run]:
        """The runs of all of `series`."""
        return [run for series in self.series for run in series.runs]

    @cached_property
    def costs(self) -> list[str]:
        """The columns that measure work: optrun's own, and those of users' solvers that the settings name."""
        return [*COST_NAMES, *recorded_costs(self.runs, self.plot)]

    @cached_property
    def positions(self) -> dict[str, float]:
        """The position on the axis of each value of the key, by the `repr` of that value, in the order of the runs."""
        if not self.is_numeric:
            return {repr(value): float(index) for index, value in enumerate(self.values)}
        return {repr(value): float(cast(float, value)) / (self._n_features or 1) for value in self.values}

    @cached_property
    def values(self) -> list[object]:
        """The distinct values of the key, in the order of the runs."""
        values_by_repr = {repr(value_of(run, self.key)): value_of(run, self.key) for run in self.runs}
        return list(values_by_repr.values())

    @property
    def is_numeric(self) -> bool:
        """Whether all values of the key are numbers. Any other values are placed at equal distances."""
        return all(isinstance(value, int | float) and not isinstance(value, bool) for value in self.values)

    @property
    def axis_label(self) -> str:
        """The name of the key on the axis."""
        return "n/p" if self._n_features else key_in_words(self.plot)

    @cached_property
    def _n_features(self) -> int | None:
        """The number p of features if the axis shows the number of samples as n/p, and otherwise None."""
        if self.key != "problem.n" or self.key in (self.plot.labels or {}):
            return None
        counts = {value_of(run, "problem.p") for run in self.runs}
        return counts.pop() if len(counts) == 1 else None

    def is_total(self, y: str) -> bool:
        """Return whether column y is shown as a running total."""
        return self.is_cumulative and y in self.costs

    def curves(self, y: str) -> dict[Series, KeyCurve]:
        """Return the curve of each series that has a value of column y.

        A cost is taken where the run reaches the tolerance, and any other column at the last iterate.
        """
        curves = {series: self._curve(series, y) for series in self.series}
        return {series: curve for series, curve in curves.items() if not np.isnan(curve.values).all()}

    def _curve(self, series: Series, y: str) -> KeyCurve:
        if self.is_total(y):
            positions = [self._position(runs[0]) for runs in series.points]
            return KeyCurve(np.array(positions), np.cumsum(series.costs_along_path(self.problem.tolerance, y)))
        points = self._runs_by_position(series)
        return KeyCurve(np.array(list(points)), np.array([self._median(runs, y) for runs in points.values()]))

    def _position(self, run: Run) -> float:
        return self.positions[repr(value_of(run, self.key))]

    def _runs_by_position(self, series: Series) -> dict[float, list[Run]]:
        return dict(sorted(partition(series.runs, self._position).items()))

    def _median(self, runs: list[Run], y: str) -> float:
        """Return the median of column y over runs that differ only in their seeds."""
        if y in self.costs:
            is_incurred = all(incurs_cost(run, y) for run in runs)
            return median_cost(runs, self.problem.tolerance, y) if is_incurred else np.nan
        if y in (*ERRORS, COMBINED):  # an error below the accuracy of the reference is not known
            return float(np.maximum(last_value(runs, y), floor_of(runs[0], y)))
        return last_value(runs, y)

    @cached_property
    def coefficient_paths(self) -> CoefficientPaths:
        """The solutions, for the first seed, of the series whose worst final relative suboptimality is least."""
        best = min(self.series, key=_worst_last_error)
        runs = {position: seeds[0] for position, seeds in self._runs_by_position(best).items() if seeds[0].solution}
        solutions = [run.solution["x"] for run in runs.values()]
        if len({x.shape for x in solutions}) != 1:
            raise InputError(f"Coefficients can be drawn against {self.key} only where x keeps its size.")
        values = np.array([x.ravel() for x in solutions])
        n_shown = np.clip(values.any(axis=0).sum(), 1, _MAX_COEFFICIENTS)
        largest = np.argsort(-np.abs(values).max(axis=0), kind="stable")[:n_shown]

        stored = stored_arrays(next(iter(runs.values())), PICTURES_FILE)
        has_names = len(stored.get("names", ())) == values.shape[1]
        names = [literal(str(stored["names"][j])) if has_names else f"x[{j}]" for j in largest]
        texts = []
        if n_shown > MAX_NAMED_COEFFICIENTS:
            texts.append(f"the {MAX_NAMED_COEFFICIENTS} largest coefficients are named")
        if "scales" in stored:
            texts.append("the features are standardised")
        if n_unconverged := sum(run.status not in ("converged", "stalled") for run in runs.values()):
            texts.append(f"{n_unconverged} of the {len(runs)} runs did NOT CONVERGE")
        return CoefficientPaths(list(runs), values[:, largest], names, [Note("figure", text) for text in texts])

    def notes(self, ys: Sequence[str]) -> list[Note]:
        """Return the notes that must accompany a chart with one panel for each of these columns."""
        costs = [y for y in ys if y in self.costs]
        curves = {y: self.curves(y) for y in ys if y != COEFFICIENTS}
        notes = [self.problem.reference.note]
        if costs:
            tolerance = number(self.problem.tolerance)
            notes.append(Note("figure", f"costs to reach a {self.problem.error.name} of {tolerance}"))
        notes += omission_notes(self.series, costs)
        for y in ys:
            notes += self.coefficient_paths.notes if y == COEFFICIENTS else self._notes_on_curves(curves[y], y)
        if "time" in ys:
            notes += timing_notes(self.runs)
        if costs or {*ERRORS, COMBINED, INFEASIBILITY} & set(ys):
            notes += constraint_notes([self.problem])
        absent = [
            (series.display_name, _absence_reason(series, y))
            for y in curves
            for series in self.series
            if series not in curves[y] and (y in COST_NAMES or y not in costs)  # `omission_notes` covers users' costs
        ]
        notes += absence_notes(absent, shown={series.display_name for y in curves for series in curves[y]})
        return list(dict.fromkeys(notes))

    def _notes_on_curves(self, curves: dict[Series, KeyCurve], y: str) -> list[Note]:
        texts = []
        for series, curve in curves.items():
            if np.isinf(curve.values).any():
                texts.append("×: not reached")
            if any(len(runs) > 1 for runs in series.points):
                texts.append("medians over seeds")
            if is_undercounted(series.runs, y):
                texts.append(f"the counts of {series.display_name} are incomplete")
        return [Note("figure", text) for text in texts]


def _absence_reason(series: Series, y: str) -> Reason:
    """Return why a series has no value of column y at any value of the key."""
    if y in COST_NAMES:
        return missing_cost_reason(series.runs, y)
    if all(run.record.final_value(y) is None for run in series.runs):
        return unrecorded_reason(y)
    return _DID_NOT_FINISH


def _worst_last_error(series: Series) -> float:
    """Return the greatest error at the end of any run of the series, or ∞ if a run diverged or failed."""
    errors = np.array([last_value([run], run.record.error_column) for run in series.runs])
    return np.inf if np.isnan(errors).any() else float(errors.max())
