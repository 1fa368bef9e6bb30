"""Rank the series of one problem by the cost of reaching a tolerance. Every view takes its ranks and ties from here.

The rules are these:

- A series has a rank only if it reached the tolerance and its cost is known in full. Incomplete counts are only lower
  bounds, so they have no rank.
- The ranked series are sorted by cost, and divided into groups of ties. A series joins the current group if it ties
  with that group's first member, and otherwise starts a new group. Ties therefore do not chain: if A ties with B, and
  B with C, but A does not tie with C, then C ranks below both.
- Two counts tie if they are equal. Two times tie if their ranges overlap. The range is that of the repeats, or a fixed
  factor around a single timing (see `Series.plausible_times`).
- All members of a group have the same rank, as in 1, 1, 3. The best series are those of rank 1.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from optrun.runner.results.milestones import TOLERANCES, is_undercounted
from optrun.runner.results.series import Series
from optrun.runner.results.text import format_cost


@dataclass(frozen=True)
class Cell:
    """One cost of one series at one tolerance."""

    cost: str
    """The name of the cost, such as "time"."""
    value: float
    """The cost, with times in seconds. It is ∞ if the tolerance was not reached, and NaN if it does not apply."""
    is_lower_bound: bool = False
    """Whether the solver did further work that was not counted."""

    @property
    def is_rankable(self) -> bool:
        return math.isfinite(self.value) and not self.is_lower_bound

    @property
    def text(self) -> str:
        """The value for a reader, such as "316 ms", "≥ 13", "not reached" or "n/a"."""
        text = format_cost(self.cost, self.value)
        return f"≥ {text}" if self.is_lower_bound else text


@dataclass(frozen=True)
class Row:
    """The place of one series in a ranking."""

    series: Series
    cell: Cell
    """The cost by which the series was ranked."""
    rank: int | None
    """The rank, from 1, or None if the series has none."""
    tied_with: Series | None = None
    """The first series of the same rank, unless that is this series itself. Tables mark such a row with ≈."""

    @property
    def is_best(self) -> bool:
        return self.rank == 1


def cell_of(series: Series, tolerance: float, cost: str) -> Cell:
    """Return the cost at which a series reached a tolerance."""
    value = series.cost(tolerance, cost)
    return Cell(cost, value, is_lower_bound=is_undercounted(series.runs, cost) and math.isfinite(value))


def rank_series(
    all_series: Sequence[Series], tolerance: float, cost: str, cell: Callable[[Series, float, str], Cell] = cell_of
) -> list[Row]:
    """Return a row for each series: first those with a rank, best first, and then the others.

    Args:
        all_series: The series of one problem.
        tolerance: The error to reach.
        cost: The cost to rank by.
        cell: Returns the cost of a series, given the tolerance and the name of the cost.
    """
    cells = {series: cell(series, tolerance, cost) for series in all_series}
    ranked = [series for series in all_series if cells[series].is_rankable]
    rows: list[Row] = []
    first_of_group: Row | None = None
    for position, series in enumerate(sorted(ranked, key=lambda series: cells[series].value), start=1):
        if first_of_group and _is_tie(first_of_group, series, cells[series], tolerance):
            rows.append(Row(series, cells[series], first_of_group.rank, tied_with=first_of_group.series))
        else:
            first_of_group = Row(series, cells[series], position)
            rows.append(first_of_group)

    coarser = [tol for tol in sorted(TOLERANCES.values()) if tol > tolerance]

    def progress(series: Series) -> tuple[bool, list[float]]:
        """Order the series without a rank by their costs to ever coarser tolerances, and then by their last error."""
        has_failed = series.status == "failed"
        missed_tolerance = math.inf if math.isinf(cells[series].value) else 0.0
        keys = [missed_tolerance, *(cell(series, tol, cost).value for tol in coarser), series.last_error]
        return has_failed, [math.inf if math.isnan(key) else key for key in keys]

    unranked = sorted((series for series in all_series if not cells[series].is_rankable), key=progress)
    return rows + [Row(series, cells[series], rank=None) for series in unranked]


def _is_tie(first: Row, series: Series, cell: Cell, tolerance: float) -> bool:
    """Return whether a series ties with the first row of a group, whose cost is at most its own."""
    if cell.value == first.cell.value:
        return True
    if cell.cost != "time":
        return False
    shortest, _ = series.plausible_times(tolerance)
    _, longest_of_first = first.series.plausible_times(tolerance)
    return shortest <= longest_of_first


def explain_ties(rows: Sequence[Row]) -> str | None:
    """Return the sentence that explains the mark ≈ in rankings by one cost, or None if no row has that mark."""
    tied = [row for row in rows if row.tied_with]
    if not tied:
        return None
    if tied[0].cell.cost != "time":
        return "≈ marks a tie with the nearest row above that has no mark: their costs are equal."
    runs = [run for row in tied for series in (row.series, row.tied_with) if series for run in series.runs]
    sentence = "≈ marks a tie with the nearest row above that has no mark"
    if all(run.record.repeats.count > 1 for run in runs):
        return f"{sentence}: the ranges of their repeats overlap."
    return f"{sentence}: their times may differ only by noise. Measure the noise with repeats=5."
