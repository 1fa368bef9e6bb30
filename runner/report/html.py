"""report.html: one file that needs no network. Users' text is escaped, and reaches the script only as JSON."""

import json
from importlib import resources
from pathlib import Path
from typing import Any

from optrun.problems.core import Array
from optrun.runner.figures.captions import caveats, footnotes, timing_caveats
from optrun.runner.figures.convergence import drawable
from optrun.runner.figures.curves import Curve, bound_of, curve_of, floor_of, kept_rows, shows_best
from optrun.runner.figures.grouping import Group
from optrun.runner.figures.style import COST_NAMES
from optrun.runner.report.milestones import TOLERANCES
from optrun.runner.report.tables import RANKED_COSTS, format_cost, ranking
from optrun.runner.storage.files import atomic

_COSTS = ("iteration", "time", "n_prox", "n_grad")
_ERRORS = {"relative_suboptimality": "relative suboptimality", "distance": "distance to x*"}
_BUCKETS_IN_ALL = 4000  # shared among the curves, which keeps the file to a few megabytes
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


def write_html(groups: list[Group], title: str, path: Path, best: bool | None) -> None:
    import jinja2
    from plotly.offline import get_plotlyjs

    files = resources.files(__package__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["pretty"] = lambda value: json.dumps(value, indent=2, ensure_ascii=False)
    buckets = max(20, _BUCKETS_IN_ALL // (8 + sum(len(group.series) for group in groups)) // 2)
    page = environment.from_string((files / "report.html").read_text("utf-8")).render(
        title=title,
        warnings=timing_caveats([run for group in groups for run in group.runs]),
        groups=groups,
        charts=[_chart(group, buckets, best) for group in groups],
        costs={cost: COST_NAMES[cost] for cost in _COSTS},
        errors=_ERRORS,
        tolerances=TOLERANCES,
        ranked_costs=RANKED_COSTS,
        ranking=ranking,
        caveats=caveats,
        format_cost=format_cost,
        plotly=get_plotlyjs(),
        script=(files / "report.js").read_text("utf-8"),
        style=(files / "report.css").read_text("utf-8"),
    )
    with atomic(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def _chart(group: Group, buckets: int, best: bool | None) -> dict[str, Any] | None:
    if not (series := drawable(group)):
        return None
    floors = {y: max(floor_of(run, y) for each in series for run in each.runs) for y in _ERRORS}
    return {
        "floors": floors,
        "notes": {y: "; ".join(footnotes(series, y)) for y in _ERRORS},
        "series": [
            {
                "label": {y: each.label + caveats(each, shows_best(each.runs, y, best)) for y in _ERRORS},
                "colour": each.look.colour,
                "symbol": _SYMBOLS[each.look.marker] + ("" if each.look.fill == "full" else "-open"),
                "dash": ",".join(f"{2 * length:g}px" for length in each.look.dashes) or "solid",
                "curves": {
                    y: {
                        x: _points(curve_of(each.runs, x, y, floors[y], shows_best(each.runs, y, best)), buckets)
                        for x in _COSTS
                    }
                    for y in _ERRORS
                },
                "bounds": {y: _points(bound_of(each.runs, y, floors[y]), buckets) for y in _ERRORS},
            }
            for each in series
        ],
    }


def _points(curve: Curve | None, buckets: int) -> dict[str, Any] | None:
    if curve is None:
        return None
    rows = kept_rows(curve.y, buckets)

    def short(values: Array, digits: int = 4) -> list[float]:
        return [float(f"{value:.{digits}g}") for value in values[rows].clip(max=1e300).tolist()]

    return {
        "x": short(curve.x, 7),
        "y": short(curve.y),
        "band": curve.band and [short(edge) for edge in curve.band],
    }
