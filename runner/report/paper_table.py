"""table.csv and table.tex: a row for each curve, with its costs to the tolerance."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from optrun.runner.config.schema import Plot
from optrun.runner.figures.axes import COST_NAMES, axis_label
from optrun.runner.figures.captions import caveats, has_incomplete_counts, on_trust
from optrun.runner.figures.curves import ERRORS, columns_of
from optrun.runner.figures.grouping import Group, Series
from optrun.runner.figures.milestones import is_undercounted, last_value, time_range, tolerance_for
from optrun.runner.figures.recorded_costs import omission_notes, recorded_costs
from optrun.runner.figures.text import as_plain, number
from optrun.runner.report.latex import fallback_definitions, latex
from optrun.runner.report.ranking import cost_of, ranked_cost, ranking, within_noise
from optrun.runner.storage.coefficients import escape_spreadsheet_formula
from optrun.runner.storage.files import atomic_write
from optrun.runner.storage.trace import RESERVED

_COSTS = ("iteration", "n_grad", "n_prox", "n_func", "n_hess", "time")
_HEADINGS = {
    "iteration": "Iter.",
    "n_grad": "Grad.",
    "n_prox": "Prox",
    "n_func": "Values",
    "n_hess": "Hess.",
    "n_inner": "Inner",
    "n_product": "Products",
}


def rows(groups: list[Group], plot: Plot) -> list[dict[str, Any]]:
    """A cost is missing where the tolerance was not reached, or the method does not pay in it."""
    own_costs = recorded_costs([run for group in groups for run in group.runs], plot)
    metrics = [
        name
        for name in columns_of([run for group in groups for run in group.runs])
        if name not in (*RESERVED, *COST_NAMES, *own_costs)
    ]
    table, is_any_incomplete = [], any(has_incomplete_counts(group.runs) for group in groups)
    for group in groups:
        tolerance, statuses = tolerance_for(group.runs), {rank.series: rank.status for rank in ranking(group)}
        for each in group.series:
            numbers = {cost: cost_of(each, tolerance, cost) for cost in (*_COSTS, *own_costs)}
            numbers |= dict(zip(("time_min", "time_max"), time_range(each.runs, tolerance), strict=True))
            numbers |= {name: last_value(each.runs, name) for name in (ERRORS[0], *metrics)}
            numbers["n_product"] = cost_of(each, tolerance, "n_product")
            names = {"problem": as_plain(group.display), "label": as_plain(each.display), "solver": each.label}
            known = {name: _tidy(value) if math.isfinite(value) else None for name, value in numbers.items()}
            known |= {"counts_incomplete": has_incomplete_counts(each.runs)} if is_any_incomplete else {}
            table.append(names | {"status": statuses[each], "runs": len(each.runs), "tolerance": tolerance} | known)
    return table


def _tidy(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def write_csv(groups: list[Group], plot: Plot, path: Path) -> None:
    table, text = rows(groups, plot), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for cells in (table[0], *(row.values() for row in table)):
        writer.writerow(escape_spreadsheet_formula(cell) if isinstance(cell, str) else cell for cell in cells)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode(errors="backslashreplace"))


def write_tex(groups: list[Group], plot: Plot, path: Path) -> None:
    """The costs that are plotted and ranked by, or else iterations, gradients and time; and any plotted metric."""
    own_costs = recorded_costs([run for group in groups for run in group.runs], plot)
    named = (*(plot.x or ()), *plot.ys, plot.rank, plot.select)
    asked = [name for name in named if name and name in (*COST_NAMES, *own_costs)]
    costs = list(dict.fromkeys([*(asked or ("iteration", "n_grad")), ranked_cost(plot), "time"]))
    metrics = [name for name in plot.ys if name not in (*RESERVED, *COST_NAMES, *own_costs)]
    headings = [
        _HEADINGS.get(name) or latex(axis_label(name, plot)[:1].upper() + axis_label(name, plot)[1:])
        for name in (*costs, *metrics)
    ]
    lines = [
        r"% Needs \usepackage{booktabs}. The least cost is bold, as is any time within its noise; -- is not reached.",
        rf"\begin{{tabular}}{{@{{}}l{'r' * len(headings)}@{{}}}}",
        r"\toprule",
        " & ".join(["Method", *headings]) + r" \\",
    ]
    for group in groups:
        tolerance = tolerance_for(group.runs)
        series = [each for each in group.series if any(run.status != "skipped" for run in each.runs)]
        kinds = {run.record.reference.kind for run in group.runs if run.record.reference}
        caveat = ", not certified" if "none" in kinds else on_trust(group.runs)
        if "local" in kinds and "none" not in kinds:
            caveat = f", locally certified{caveat}"
        title = latex(f"{group.display}, to {number(tolerance)}{caveat}")
        lines += [r"\midrule", rf"\multicolumn{{{len(headings) + 1}}}{{@{{}}l@{{}}}}{{\emph{{{title}}}}} \\"]
        for each in series:
            cells = [_cost_cell(each, series, tolerance, cost) for cost in costs]
            cells += [_metric_cell(last_value(each.runs, name)) for name in metrics]
            lines.append(" & ".join([latex(each.display + caveats(each)), *cells]) + r" \\")
    notes = omission_notes([each for group in groups for each in group.series], own_costs)
    lines += [f"% {latex(note)}." for note in notes]
    lines[1:1] = fallback_definitions("\n".join(lines[1:]))
    with atomic_write(path) as file:
        file.write("\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]).encode(errors="backslashreplace"))


def _cost_cell(series: Series, rivals: list[Series], tolerance: float, cost: str) -> str:
    if not math.isfinite(value := cost_of(series, tolerance, cost)):
        return "--" if math.isinf(value) else "n/a"
    text = f"{value:,.0f}" if cost != "time" and value.is_integer() else _three_digits(value)
    if is_undercounted(series.runs, cost):
        return text
    fully_counted = [each for each in rivals if not is_undercounted(each.runs, cost)]
    best = min(
        (each for each in fully_counted if math.isfinite(cost_of(each, tolerance, cost))),
        key=lambda each: cost_of(each, tolerance, cost),
    )
    is_best = value == cost_of(best, tolerance, cost) or (cost == "time" and within_noise(series, best, tolerance))
    return rf"\textbf{{{text}}}" if is_best else text


def _metric_cell(value: float) -> str:
    return "--" if math.isnan(value) else _three_digits(value) if 1e-3 <= value < 1e4 else latex(number(value, 3))


def _three_digits(value: float) -> str:
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value or 1)))}f}"
