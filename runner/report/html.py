"""report.html: one file that needs no network. Users' text is escaped, and reaches the script only as JSON."""

import json
import math
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any

from optrun.problems.core import Array
from optrun.runner.config.schema import Plot
from optrun.runner.results.bounds import bound_label
from optrun.runner.results.columns import BOUNDS, COST_NAMES, ERRORS, column_label, short_cost_name
from optrun.runner.results.curves import Curve, shows_best
from optrun.runner.results.milestones import TOLERANCES
from optrun.runner.results.model import Results
from optrun.runner.results.panels import is_logarithmic, panel_notes, panel_of
from optrun.runner.results.problem import ComparedProblem
from optrun.runner.results.text import as_plain, format_tolerance
from optrun.runner.results.traces import kept_rows, recorded_columns
from optrun.runner.storage.files import atomic_write
from optrun.runner.storage.trace import TIMINGS

_COSTS = ("iteration", "time", "n_grad", "n_prox")
_POINTS_IN_ALL = 120_000  # shared among the curves, which keeps the file to a few megabytes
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


def write_html(results: Results, title: str, path: Path) -> None:
    import jinja2
    from plotly.offline import get_plotlyjs

    files = resources.files(__package__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"pretty": lambda value: json.dumps(value, indent=2, ensure_ascii=False), "plain": as_plain}
    groups, plot, own_costs = results.problems, results.plot, results.recorded_costs
    runs, by = [run for group in groups for run in group.runs], results.ranked_cost
    held, is_against = recorded_columns(runs), plot.against is not None
    ys = [name for name in held if name not in (*COST_NAMES, *TIMINGS, *BOUNDS.values())]
    first = [name for name in plot.ys if name in held and not is_against]
    ys = list(
        dict.fromkeys([*first, *(run.record.error_column for run in runs if run.status != "skipped"), ERRORS[0], *ys])
    )
    xs = list(dict.fromkeys([*(plot.x or ()), *_COSTS, by, *own_costs]))
    buckets = max(10, _POINTS_IN_ALL // (4 * len(xs) * len(ys) * (4 + sum(len(group.series) for group in groups))))
    finest = {group: group.tolerance for group in groups}
    page = environment.from_string((files / "report.html").read_text("utf-8")).render(
        title=title,
        warnings=[note.plain for note in results.timing_notes],
        doubts=[*(note.plain for note in results.warnings), *(f"{note.plain}." for note in results.omissions)],
        noise=results.tie_note(),
        groups=groups,
        charts=[_chart(group, xs, ys, buckets, replace(plot, bounds=True)) for group in groups],
        axes={
            axis: {name: as_plain(column_label(name, plot)) for name in names} for axis, names in (("x", xs), ("y", ys))
        },
        tolerances=sorted({*TOLERANCES.values(), *finest.values()}, reverse=True),
        finest=finest,
        costs={cost: short_cost_name(cost) for cost in (*_COSTS, by, *own_costs)},
        by=by,
        ranks={group: group.ranking(group.tolerance, by) for group in groups},
        plot=plot,
        helpers={each.__name__: each for each in (format_tolerance, math.isfinite)},
        plotly=get_plotlyjs(),
        script=(files / "report.js").read_text("utf-8"),
        style=(files / "report.css").read_text("utf-8"),
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def _chart(group: ComparedProblem, xs: list[str], ys: list[str], buckets: int, plot: Plot) -> dict[str, Any] | None:
    if not (group := group.with_curves_only()).series:
        return None
    panels = {y: {x: panel_of(group, x, y, plot) for x in xs} for y in ys}
    first = {y: row["iteration"] for y, row in panels.items()}
    return {
        "floors": {y: panel.floor for y, panel in first.items()},
        "log": {y: is_logarithmic(y, (curve.y for curve in panel.curves_for_limits)) for y, panel in first.items()},
        "notes": {
            y: "; ".join(note.plain for note in panel_notes(list(row.values()), plot)) for y, row in panels.items()
        },
        "series": [
            {
                "label": {
                    y: as_plain(each.name_with_caveats(best_so_far=shows_best(each.runs, y, plot.best))) for y in ys
                },
                "hidden": any(run.status == "diverged" for run in each.runs)
                and len(first[ERRORS[0]].curves_for_limits) < len(group.series),
                "colour": each.look.colour,
                "symbol": _SYMBOLS[each.look.marker] + ("" if each.look.fill == "full" else "-open"),
                "dash": ",".join(f"{2 * length:g}px" for length in each.look.dashes) or "solid",
                "curves": {y: {x: _points(row[x].curves.get(each), buckets) for x in xs} for y, row in panels.items()},
                "bounds": {
                    y: _points(panel.bounds[each], buckets) | {"label": as_plain(bound_label(each, y))}
                    for y, panel in first.items()
                    if each in panel.bounds
                },
            }
            for each in group.series
        ],
    }


def _points(curve: Curve | None, buckets: int) -> dict[str, Any]:
    if curve is None:
        return {}
    curve = curve.only(kept_rows(curve.y, buckets))

    def short(values: Array) -> list[float]:
        """With digits enough for the differences within the curve, as F needs."""
        values = values.clip(-1e300, 1e300)
        digits = 7 if values.max() - values.min() > 1e-2 * abs(values).max() else 14
        return [float(f"{value:.{digits}g}") for value in values.tolist()]

    outline = curve.outline()
    return {"x": short(curve.x), "y": short(curve.y), "outline": outline and [short(part) for part in outline]}
