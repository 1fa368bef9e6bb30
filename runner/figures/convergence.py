"""The convergence figure: an error on a log axis, against each kind of cost."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from optrun.runner.config.schema import Plot
from optrun.runner.figures.captions import (
    GREY,
    Entry,
    add_heading,
    add_legend,
    caveats,
    footnotes,
    legend_height,
)
from optrun.runner.figures.curves import Curve, bound_of, curve_of, floor_of, has_curve, pays_in, shows_best
from optrun.runner.figures.grouping import Group, Series
from optrun.runner.figures.style import COST_NAMES, figure_file, power_of_ten
from optrun.runner.storage.runs import Run

# Plain characters, not mathtext, whose further fonts would double the time that a PDF takes.
_ERROR_NAMES = {
    "relative_suboptimality": "(F(xᵏ) − F*) / |F*|",
    "suboptimality": "F(xᵏ) − F*",
    "distance": "‖xᵏ − x*‖",
}
_RELATIVE_TO_START = "(F(xᵏ) − F*) / (F(x⁰) − F*)"
_LOG_AXIS_RATIO = 30  # of the longest curve to the shortest; beyond it the short one would be a vertical line
_HEADROOM = 1e6  # above the start, for bounds and for runs that diverge
_FLOOR_IN_VIEW = 1e-4  # of the lowest point


def drawable(group: Group) -> list[Series]:
    kept = (Series(each.label, each.look, [run for run in each.runs if has_curve(run)]) for each in group.series)
    return [each for each in kept if each.runs]


def default_costs(runs: list[Run]) -> list[str]:
    """Iterations, time, and prox calls; or gradient calls where some solver makes those and no prox calls."""
    without = {cost: sum(not pays_in(run, cost) for run in runs) for cost in ("n_prox", "n_grad")}
    third = min(without, key=without.__getitem__)
    return ["iteration", "time", *([third] if without[third] < len(runs) else [])]


def draw_convergence(group: Group, path: Path, plot: Plot, y: str) -> None:
    if not (series := drawable(group)):
        return
    runs = [run for each in series for run in each.runs]
    costs = list(plot.x or default_costs(runs))[: 2 if y == "distance" else None]
    floor = max(floor_of(run, y) for run in runs)
    bounds = {
        each: bound
        for each in series
        if plot.bounds and "iteration" in costs and (bound := bound_of(each.runs, y, floor))
    }
    entries = [
        (each.label + caveats(each, shows_best(each.runs, y, plot.best)), each.look.keywords()) for each in series
    ]
    entries += _bound_entries(bounds, y)

    with figure_file(path, plot, plot.width, plot.height + legend_height(entries, plot.width, plot)) as figure:
        panels = figure.subplots(1, len(costs), sharey=True, squeeze=False)[0]
        panels[0].set_yscale("log")
        drawn = [_draw_panel(axes, series, cost, y, floor, plot) for axes, cost in zip(panels, costs, strict=True)]
        for each, bound in bounds.items():
            panels[costs.index("iteration")].plot(
                bound.x, bound.y, color=each.look.colour, linestyle="--", linewidth=1.2
            )
        _set_range(panels, [curve for curves in drawn for curve in curves], list(bounds.values()), floor)

        from_start = any(run.info["reference"]["scale"] != abs(run.info["reference"]["value"]) for run in runs)
        panels[0].set_ylabel(_RELATIVE_TO_START if from_start and y == "relative_suboptimality" else _ERROR_NAMES[y])
        add_heading(figure, group.title, footnotes(series, y), plot)
        add_legend(figure, entries, plot)


def _draw_panel(axes: Any, series: list[Series], cost: str, y: str, floor: float, plot: Plot) -> list[Curve]:
    from matplotlib import ticker

    found = {each: curve_of(each.runs, cost, y, floor, shows_best(each.runs, y, plot.best)) for each in series}
    curves = {each: curve for each, curve in found.items() if curve}
    ends = [curve.x[-1] for curve in curves.values() if len(curve.x) and curve.x[-1] > 0]
    is_log = bool(ends) and (
        plot.xscale == "log" or (plot.xscale == "auto" and max(ends) > _LOG_AXIS_RATIO * min(ends))
    )
    for position, (each, curve) in enumerate(curves.items()):
        shown = curve.x > 0 if is_log and cost == "time" else slice(None)
        x, values = curve.x[shown], curve.y[shown]
        marks = _marks(np.log(x + (cost != "time")) if is_log else x, np.log(values), position / len(curves))
        axes.plot(x, values, markevery=None if each.runs[0].info.get("sampled") else marks, **each.look.keywords())
        if curve.band:
            axes.fill_between(
                x, curve.band[0][shown], curve.band[1][shown], color=each.look.colour, alpha=0.18, linewidth=0
            )
    if is_log and cost != "time":
        axes.set_xscale("symlog", linthresh=1, linscale=0.6)  # linear up to 1, so that the start at 0 shows
        decades = np.arange(0, np.log10(max(*ends, 1)) + 0.3, 1 + (max(ends) > 2e5))
        axes.set_xticks([0, *10**decades], ["0", *(power_of_ten(10**decade) for decade in decades)])
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.set_xlim(-0.25, 1.5 * max(ends))
    elif is_log:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda value, _: power_of_ten(value))
        axes.xaxis.set_major_locator(ticker.LogLocator(numticks=6))
        if max(ends) > 10 * min(curve.x[curve.x > 0].min(initial=np.inf) for curve in curves.values()):
            axes.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=cost != "time", steps=[1, 2, 2.5, 5, 10]))
        axes.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
        if not ends:
            axes.set_xlim(-0.05, 1)
    absent = len(series) - len(curves)
    axes.set_xlabel(COST_NAMES[cost] + (f"\n({absent} left out: none or unknown)" if absent else ""))
    return list(curves.values())


def _marks(x: np.ndarray, y: np.ndarray, stagger: float) -> list[int]:
    """Every point of a short curve; on a long one a few, spread along it and offset from those of its neighbours."""
    if len(x) <= 15:
        return list(range(len(x)))
    fallen = y[0] - np.minimum.accumulate(y)
    along = (x - x[0]) / (x[-1] - x[0] or 1) + fallen / (fallen[-1] or 1)
    return sorted({*np.searchsorted(along, along[-1] * (np.arange(5) + 0.2 + 0.7 * stagger) / 5).tolist(), len(x) - 1})


def _set_range(panels: Sequence[Any], curves: list[Curve], bounds: list[Curve], floor: float) -> None:
    from matplotlib import ticker

    curves = [curve for curve in curves if len(curve.y)]
    lowest = min(((curve.band[0] if curve.band else curve.y).min() for curve in curves), default=1.0)
    highest = max(((curve.band[1] if curve.band else curve.y).max() for curve in curves + bounds), default=1.0)
    highest = min(highest, _HEADROOM * max((curve.y[0] for curve in curves), default=1.0))
    floor_in_view = floor >= _FLOOR_IN_VIEW * lowest
    lowest = floor if floor_in_view else lowest
    margin = max(3.0, (highest / lowest) ** 0.09)
    panels[0].set_ylim(lowest / margin, max(highest * margin**0.3, lowest * 30))
    panels[0].yaxis.set_major_locator(ticker.LogLocator(numticks=8))
    panels[0].yaxis.set_major_formatter(lambda value, _: power_of_ten(value))
    panels[0].yaxis.set_minor_locator(ticker.NullLocator())
    for axes in panels if floor_in_view else ():
        axes.axhspan(lowest / margin, floor, color="#DDDDDD", linewidth=0, zorder=0.6)
    if floor:
        words = "below the certificate" if floor_in_view else f"↓ certificate at {floor:.0e}"
        panels[0].text(0.02, 0.012, words, transform=panels[0].transAxes, fontsize="x-small", color=GREY, va="bottom")


def _bound_entries(bounds: dict[Series, Curve], y: str) -> list[Entry]:
    dashed = {"linestyle": "--", "linewidth": 1.2}
    if len(bounds) > 3 or (bounds and y == "distance"):
        return [("theoretical bounds", {"color": GREY, **dashed})]
    theories = {each: each.runs[0].info.get("theory") or {} for each in bounds}
    return [
        (
            f"bound{' on the best F' if theory.get('on_best') else ''}: {theory.get('bound', '')}",
            {"color": each.look.colour, **dashed},
        )
        for each, theory in theories.items()
    ]
