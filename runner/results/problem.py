"""A compared problem is one problem with the series of all solvers that ran on it. It is one section of a report."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from optrun.runner.config.schema import Plot
from optrun.runner.measuring.metrics import COMBINED
from optrun.runner.results import notes
from optrun.runner.results.columns import COST_NAMES, ERRORS, ErrorMeasure, column_label, error_measure
from optrun.runner.results.curves import floor_of
from optrun.runner.results.milestones import TOLERANCES, default_tolerance
from optrun.runner.results.ranking import Cell, Row, cell_of, rank_series
from optrun.runner.results.recorded_costs import is_cost, records_cost
from optrun.runner.results.series import Series
from optrun.runner.results.text import as_plain, literal
from optrun.runner.results.traces import has_curve
from optrun.runner.storage.runs import Run


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparedProblem:
    """The series of one problem, or of one path: a sequence of problems or settings that differ only in `path_key`.

    On a path, every cost is the total over all values of the key, and so the ranking is by the total.
    """

    label: str
    """The name in terms of the config, such as "lasso (rho=1)". It is unique within the comparison."""
    slug: str
    """The label in a form that can start the name of a file."""
    series: list[Series]
    title_parts: list[str]
    """The phrases of the default title, such as ["Lasso", "30 × 50", "ρ = 1"]."""
    given_title: str | None = None
    """The name that the user gave to the problem."""
    path_key: str | None = None
    _rankings: dict[tuple[float, str], list[Row]] = field(default_factory=dict, init=False, repr=False)

    @property
    def title(self) -> str:
        """The name in every table and chart. It may contain mathematics between dollar signs."""
        return self.given_title or ", ".join(self.title_parts)

    @property
    def plain_title(self) -> str:
        """The title for a view that cannot typeset mathematics."""
        return as_plain(self.title)

    @cached_property
    def runs(self) -> list[Run]:
        """The runs of all series, without the copies at seeds that changed nothing."""
        return [run for series in self.series for run in series.runs]

    @cached_property
    def reference(self) -> notes.ReferenceSummary:
        """What is proved about the optimal value."""
        return notes.summarise_reference(self.runs)

    @cached_property
    def error(self) -> ErrorMeasure:
        """The error to which tolerances apply."""
        return error_measure(notes.references_of(self.runs))

    @cached_property
    def tolerance(self) -> float:
        """The tolerance of tables: `stop.tol`, or a coarser standard tolerance if no run reached that."""
        return default_tolerance(self.runs)

    @cached_property
    def tolerances(self) -> list[float]:
        """The standard tolerances and `tolerance`, from the coarsest to the finest."""
        return sorted({*TOLERANCES.values(), self.tolerance}, reverse=True)

    def cell(self, series: Series, tolerance: float, cost: str) -> Cell:
        """Return the cost at which one of the series reached a tolerance."""
        if len(series.points) < max(len(other.points) for other in self.series):
            return Cell(cost, math.nan)  # a total over part of a path cannot be compared with a total over all of it
        return cell_of(series, tolerance, cost)

    def ranking(self, tolerance: float, cost: str) -> list[Row]:
        """Return a row for each series, best first by the cost of reaching the tolerance. See `ranking.py`."""
        if (tolerance, cost) not in self._rankings:
            self._rankings[tolerance, cost] = rank_series(self.series, tolerance, cost, self.cell)
        return self._rankings[tolerance, cost]

    def best(self, tolerance: float, cost: str) -> list[Series]:
        """Return the series of rank 1. There are several if they tie, and none if no series has a rank."""
        return [row.series for row in self.ranking(tolerance, cost) if row.is_best]

    def axis_label(self, column: str, plot: Plot) -> str:
        """Return the label of a column of this problem's traces, with the true formula if the column is an error."""
        return column_label(column, plot, notes.references_of(self.runs))

    def floor(self, column: str) -> float:
        """Return the level below which the reference is too inaccurate to measure a column, or 0 if there is none."""
        return max((floor_of(run, column) for run in self.runs if run.record.reference), default=0.0)

    def with_curves_only(self) -> "ComparedProblem":
        """Return this problem without the runs that never started, and without the series that are left empty."""
        trimmed = (replace(series, runs=list(filter(has_curve, series.runs))) for series in self.series)
        return replace(self, series=[series for series in trimmed if series.runs])


def notes_on(
    problems: Sequence[ComparedProblem], xs: Collection[str], ys: Collection[str], plot: Plot
) -> list[notes.Note]:
    """Return the notes that must accompany a chart or a table of these problems, with the columns ys against xs."""
    columns = {*xs, *ys}
    all_series = [series for problem in problems for series in problem.series]
    runs = [run for problem in problems for run in problem.runs]
    reference = notes.summarise_reference(runs).note
    found = []
    if reference.is_warning or any(column in columns for column in (*ERRORS, COMBINED)):
        found.append(reference)
    found += notes.seed_notes({len(point) for series in all_series for point in series.points})
    if "time" in columns:
        found += notes.repeat_notes(runs)
    found += notes.sampling_notes(runs)
    if plot.select:
        found += notes.tuning_notes({series.n_settings_tried for series in all_series}, plot.select)
    found += omission_notes(all_series, xs)
    if "time" in columns:
        found += notes.timing_notes(runs)
    return found


def omission_notes(all_series: Sequence[Series], columns: Iterable[str]) -> list[notes.Note]:
    """Return a note for each series that lacks one of these columns, if other solvers record that column as a cost."""
    runs = [run for series in all_series for run in series.runs]
    texts = [
        f"{series.display_name} is left out of the comparison by {literal(cost)}, which it does not record"
        for cost in columns
        if cost not in COST_NAMES and is_cost(runs, cost)
        for series in all_series
        if any(run.record.final and not records_cost(run, cost) for run in series.runs)
    ]
    return [notes.Note("omission", text, is_warning=True) for text in dict.fromkeys(texts)]
