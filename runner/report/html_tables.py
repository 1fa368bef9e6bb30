"""The tables of report.html: the overview of all problems, and the ranking of the solvers on each problem.

Every table is made here once for each tolerance that the page offers. The page's script only chooses which to show.
"""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

from optrun.runner.results.columns import short_cost_name
from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.ranking import Cell, Row, explain_ties
from optrun.runner.results.text import as_plain, format_tolerance
from optrun.runner.storage.coefficients import escape_spreadsheet_formula

# This choice in the tolerance menu gives each problem its default tolerance. It is offered if the defaults differ.
DEFAULT_TOLERANCES = "default"

_STANDARD_COSTS = ("iteration", "time", "n_grad", "n_prox")


@dataclass(frozen=True)
class Entry:
    """The content of one cell of a table."""

    text: str
    number: float | None = None
    """The value for sorting and for the CSV file, or None for text. A value that is not finite is left out of CSV."""
    link: str | None = None
    """The id of the element of the page to which the text links."""
    is_best: bool = False


@dataclass(frozen=True)
class Column:
    """The heading of a column, on the page and in the CSV file."""

    heading: str
    csv_heading: str
    is_numeric: bool = False


@dataclass(frozen=True)
class Table:
    """A table at one tolerance."""

    caption: str
    file_name: str
    """The name under which the CSV file is downloaded."""
    choices: list[str]
    """The choices in the tolerance menu for which this table is shown."""
    columns: list[Column]
    rows: list[list[Entry]]
    note: str | None

    @property
    def csv(self) -> str:
        """The table as CSV, with unrounded numbers, times in seconds, and empty cells for missing numbers."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(escape_spreadsheet_formula(column.csv_heading) for column in self.columns)
        writer.writerows(map(_csv_text, row) for row in self.rows)
        return text.getvalue()


def _csv_text(entry: Entry) -> str:
    if entry.number is None:
        return escape_spreadsheet_formula(entry.text)
    return repr(float(entry.number)).removesuffix(".0") if math.isfinite(entry.number) else ""


def tolerance_choices(results: Results) -> list[str]:
    """Return the choices of the tolerance menu, from the coarsest to the finest, after `DEFAULT_TOLERANCES` if any."""
    tolerances = {tolerance for section in results.sections for tolerance in section.tolerances}
    choices = [format_tolerance(tolerance) for tolerance in sorted(tolerances, reverse=True)]
    return [DEFAULT_TOLERANCES, *choices] if initial_choice(results) == DEFAULT_TOLERANCES else choices


def initial_choice(results: Results) -> str:
    """Return the choice with which the page opens. It gives the tolerances of the terminal and of table.tex."""
    defaults = {section.tolerance for section in results.sections}
    return format_tolerance(defaults.pop()) if len(defaults) == 1 else DEFAULT_TOLERANCES


def chosen_tolerance(section: ComparedProblem, choice: str) -> float:
    """Return the tolerance that a choice in the menu gives to one problem or path."""
    return section.tolerance if choice == DEFAULT_TOLERANCES else float(choice)


def shown_costs(results: Results) -> list[str]:
    """Return the costs that have a column in the rankings."""
    return list(dict.fromkeys([*_STANDARD_COSTS, results.ranked_cost, *results.recorded_costs]))


def section_id(index: int) -> str:
    """Return the id in the page of the section at this position."""
    return f"problem-{index}"


def overview_table(results: Results, choice: str) -> Table:
    """Return the table that names the best solvers on each problem or path."""
    cost = results.ranked_cost
    columns = [
        Column("problem", "problem"),
        Column(f"best by {short_cost_name(cost)}", "best"),
        _cost_column(cost),
        Column("tolerance", "tolerance", is_numeric=True),
        Column("reached by", "reached_by", is_numeric=True),
        Column("optimal value F*", "reference"),
    ]
    rows, has_tie = [], False
    for index, section in enumerate(results.sections):
        tolerance = chosen_tolerance(section, choice)
        best = section.best(tolerance, cost)
        has_tie = has_tie or len(best) > 1
        n_reached = sum(math.isfinite(section.cell(series, tolerance, "iteration").value) for series in section.series)
        rows.append(
            [
                Entry(section.plain_title, link=section_id(index)),
                Entry(" ≈ ".join(series.plain_name for series in best) or "none"),
                _cost_entry(section.ranking(tolerance, cost)[0].cell),
                Entry(format_tolerance(tolerance), tolerance),
                Entry(f"{n_reached} of {len(section.series)}", n_reached),
                Entry(section.reference.verdict),
            ]
        )
    caption = (
        "Least total cost to reach the tolerance" if results.is_cumulative else "Least cost to reach the tolerance"
    )
    note = "≈ joins solvers that tie. The cost is that of the first of them." if has_tie else None
    return Table(caption, f"overview-{choice}.csv", [choice], columns, rows, note)


def ranking_tables(section: ComparedProblem, results: Results, choices: Sequence[str]) -> list[Table]:
    """Return the ranking of one problem or path at each tolerance that the choices give to it."""
    choices_by_tolerance: dict[float, list[str]] = {}
    for choice in choices:
        choices_by_tolerance.setdefault(chosen_tolerance(section, choice), []).append(choice)
    return [_ranking_table(section, results, *item) for item in choices_by_tolerance.items()]


def _ranking_table(section: ComparedProblem, results: Results, tolerance: float, choices: list[str]) -> Table:
    costs, ranked_cost = shown_costs(results), results.ranked_cost
    ranking = section.ranking(tolerance, ranked_cost)
    best = {cost: section.best(tolerance, cost) for cost in costs}
    columns = [
        Column("rank", "rank", is_numeric=True),
        Column("solver", "solver"),
        *map(_cost_column, costs),
        Column("status", "status"),
    ]
    rows = []
    for row in ranking:
        series = row.series
        entries = [_cost_entry(section.cell(series, tolerance, cost), is_best=series in best[cost]) for cost in costs]
        if series.status == "skipped":
            entries = [Entry("", math.nan) for _ in costs]
        name = as_plain(series.name_with_caveats(beside_status=True))
        rows.append([_rank_entry(row), Entry(name), *entries, Entry(series.status)])
    caption = f"Cost to reach {format_tolerance(tolerance)}"
    if section.path_key:
        caption += f", summed over {section.path_key}"
    caption += f", ranked by {short_cost_name(ranked_cost)}"
    file_name = f"{section.slug}-{format_tolerance(tolerance)}.csv"
    return Table(caption, file_name, choices, columns, rows, explain_ties(ranking))


def _cost_column(cost: str) -> Column:
    return Column(short_cost_name(cost), cost, is_numeric=True)


def _cost_entry(cell: Cell, *, is_best: bool = False) -> Entry:
    return Entry(cell.text, cell.value, is_best=is_best)


def _rank_entry(row: Row) -> Entry:
    if row.rank is None:
        return Entry("–", math.nan)
    return Entry(f"≈ {row.rank}" if row.tied_with else str(row.rank), row.rank)
