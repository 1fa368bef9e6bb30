"""Write table.csv and table.tex. Both have a row for each series, with its costs of reaching the tolerance."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path

from optrun.runner.config.schema import Plot
from optrun.runner.results.columns import COST_NAMES, RELATIVE_ERROR, column_label
from optrun.runner.results.latex import fallback_definitions, latex
from optrun.runner.results.milestones import last_value, time_range
from optrun.runner.results.model import Results
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.ranking import Row
from optrun.runner.results.series import Series
from optrun.runner.results.text import number
from optrun.runner.results.traces import recorded_columns
from optrun.runner.storage.coefficients import escape_spreadsheet_formula
from optrun.runner.storage.files import atomic_write
from optrun.runner.storage.trace import RESERVED, TIMINGS

CsvRow = dict[str, str | float | None]

_CSV_COSTS = ("iteration", "n_grad", "n_prox", "n_func", "n_hess", "time")
_TEX_HEADINGS = {
    "iteration": "Iter.",
    "n_grad": "Grad.",
    "n_prox": "Prox",
    "n_func": "Values",
    "n_hess": "Hess.",
    "n_inner": "Inner",
    "n_product": "Products",
}
_LARGEST_EXACT_INTEGER = 1e15  # above this, a float need not be the integer that it looks like
_DECIMAL_RANGE = (1e-3, 1e4)  # a metric outside this range is written with a power of ten


def rows(results: Results) -> list[CsvRow]:
    """Return the rows of table.csv. A cost is None if the tolerance was not reached or the method does not incur it."""
    all_series = [series for problem in results.problems for series in problem.series]
    metrics = _metrics_among(recorded_columns(run for series in all_series for run in series.runs), results)
    has_incomplete_counts = any(series.has_incomplete_counts for series in all_series)
    table = []
    for problem in results.problems:
        for series in problem.series:
            row = _csv_row(problem, series, [*_CSV_COSTS, *results.recorded_costs], metrics)
            if has_incomplete_counts:
                row["counts_incomplete"] = series.has_incomplete_counts
            table.append(row)
    return table


def _metrics_among(columns: list[str], results: Results) -> list[str]:
    """Return the columns that are neither costs nor optrun's standard columns. Tables show their last values."""
    return [name for name in columns if name not in (*RESERVED, *COST_NAMES, *results.recorded_costs)]


def _csv_row(problem: ComparedProblem, series: Series, costs: list[str], metrics: list[str]) -> CsvRow:
    tolerance = problem.tolerance
    numbers = {cost: series.cost(tolerance, cost) for cost in costs}
    numbers |= dict(zip(TIMINGS, time_range(series.runs, tolerance), strict=True))
    numbers |= {name: last_value(series.runs, name) for name in (RELATIVE_ERROR, *metrics)}
    numbers["n_product"] = series.cost(tolerance, "n_product")
    return {
        "problem": problem.plain_title,
        "label": series.plain_name,
        "solver": series.label,
        "status": series.status,
        "runs": len(series.runs),
        "tolerance": tolerance,
        **{name: _csv_number(value) for name, value in numbers.items()},
    }


def _csv_number(value: float) -> float | None:
    if not math.isfinite(value):
        return None
    return int(value) if value.is_integer() and abs(value) < _LARGEST_EXACT_INTEGER else value


def write_csv(results: Results, path: Path) -> None:
    """Write the result of `rows` as a CSV file."""
    table, text = rows(results), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    lines: list[Iterable[object]] = [table[0].keys(), *(row.values() for row in table)]
    for cells in lines:
        writer.writerow(escape_spreadsheet_formula(cell) if isinstance(cell, str) else cell for cell in cells)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))


def write_tex(results: Results, path: Path) -> None:
    """Write a LaTeX table with a block for each section of the comparison, in which the best of each cost is bold.

    The columns are the costs that the plot settings name, or else iterations and gradients; then the time; and then the
    last value of any metric in `plot.y`.
    """
    plot = results.plot
    named = (*(plot.x or ()), *plot.ys, plot.rank, plot.select)
    requested = [name for name in named if name and name in (*COST_NAMES, *results.recorded_costs)]
    costs = list(dict.fromkeys([*(requested or ("iteration", "n_grad")), results.ranked_cost, "time"]))
    metrics = _metrics_among(plot.ys, results)
    headings = [_tex_heading(name, plot) for name in (*costs, *metrics)]
    lines = [rf"\begin{{tabular}}{{@{{}}l{'r' * len(headings)}@{{}}}}", r"\toprule", _tex_line(["Method", *headings])]
    for section in results.sections:
        lines += _tex_block(section, costs, metrics)
    lines += [f"% {note.latex}." for note in results.omissions]
    lines = [
        r"% Needs \usepackage{booktabs}. The least cost is bold, as is any that ties with it; -- is not reached.",
        *fallback_definitions("\n".join(lines)),
        *lines,
        r"\bottomrule",
        r"\end{tabular}",
        "",
    ]
    with atomic_write(path) as file:
        file.write("\n".join(lines).encode(errors="backslashreplace"))


def _tex_heading(column: str, plot: Plot) -> str:
    label = column_label(column, plot)
    return _TEX_HEADINGS.get(column) or latex(label[:1].upper() + label[1:])


def _tex_line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _tex_block(section: ComparedProblem, costs: list[str], metrics: list[str]) -> list[str]:
    """Return the lines for one problem or path: its title, and a row for each series that was not skipped."""
    title = f"{section.title}, to {number(section.tolerance)}"
    if section.path_key:
        title += f", summed over {section.path_key}"
    if section.reference.kind != "global":
        title += f", {section.reference.verdict}"
    title = latex(title + section.reference.condition)
    n_columns = 1 + len(costs) + len(metrics)
    lines = [r"\midrule", _tex_line([rf"\multicolumn{{{n_columns}}}{{@{{}}l@{{}}}}{{\emph{{{title}}}}}"])]

    rankings = [{row.series: row for row in section.ranking(section.tolerance, cost)} for cost in costs]
    for series in section.series:
        if series.status != "skipped":
            cells = [_tex_cost(ranking[series]) for ranking in rankings]
            cells += [_tex_metric(last_value(series.points[-1], name)) for name in metrics]
            lines.append(_tex_line([latex(series.name_with_caveats()), *cells]))
    return lines


def _tex_cost(row: Row) -> str:
    value = row.cell.value
    if not math.isfinite(value):
        return "--" if math.isinf(value) else "n/a"
    text = f"{value:,.0f}" if row.cell.cost != "time" and value.is_integer() else _three_digits(value)
    return rf"\textbf{{{text}}}" if row.is_best else text


def _tex_metric(value: float) -> str:
    if math.isnan(value):
        return "--"
    low, high = _DECIMAL_RANGE
    return _three_digits(value) if low <= value < high else latex(number(value, 3))


def _three_digits(value: float) -> str:
    """Return a non-negative number with at least three significant digits, and without an exponent."""
    exponent = math.floor(math.log10(value)) if value else 0
    return f"{value:,.{max(0, 2 - exponent)}f}"
