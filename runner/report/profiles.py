"""Performance profiles. Dolan and Moré, "Benchmarking optimization software with performance profiles" (2002)."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from optrun.problems.core import Array
from optrun.runner.figures.captions import add_heading, add_legend, legend_height
from optrun.runner.figures.style import figure_file
from optrun.runner.results.columns import COST_NAMES, cost_name
from optrun.runner.results.identity import data_fingerprint
from optrun.runner.results.milestones import TOLERANCES, is_undercounted, median_cost
from optrun.runner.results.notes import timing_notes
from optrun.runner.results.problem import ComparedProblem, omission_notes
from optrun.runner.results.recorded_costs import is_cost, records_cost
from optrun.runner.results.text import as_plain, literal, number
from optrun.runner.results.traces import default_costs, has_curve, incurs_cost, reference_of
from optrun.runner.storage.runs import Run

_FEWEST_INSTANCES = 4


def ratios_to_best(costs: Array) -> Array:
    """Rows are instances and columns solvers. An unknown cost, or none at all where others pay, never wins."""
    costs = np.where(np.isnan(costs), np.inf, costs)
    started_there = (costs == 0).all(axis=1, keepdims=True)
    costs = np.where(started_there, 1.0, np.where(costs == 0, np.inf, costs))
    best = costs.min(axis=1, keepdims=True)
    return costs / np.where(np.isfinite(best), best, 1.0)


def _cost(runs: list[Run], tolerance: str, cost: str) -> float:
    return (
        median_cost(runs, TOLERANCES[tolerance], cost)
        if all(has_curve(run) and incurs_cost(run, cost) for run in runs) and not is_undercounted(runs, cost)
        else np.nan
    )


def draw_profiles(groups: list[ComparedProblem], path: Path, plot: Any) -> None:
    """For each solver, the share of instances that it solves within a factor of the best solver's cost."""
    tried: dict[tuple[str, str | None], dict[str, list[Run]]] = defaultdict(lambda: defaultdict(list))
    looks = {}
    for group in groups:
        for series in group.series:
            for run in filter(data_fingerprint, series.runs):
                label = series.name if plot.select else series.display_name
                tried[group.label, data_fingerprint(run)][label].append(run)
                looks[label] = series.look
    # An instance that some solver was never given would count against that solver.
    instances = [runs for runs in tried.values() if len(runs) == len(looks)]
    runs = [run for instance in instances for alike in instance.values() for run in alike if has_curve(run)]
    if len(instances) < _FEWEST_INSTANCES or len(looks) < 2 or not runs:
        return
    asked = max(max(run.record.tolerance, reference_of(run).floor) for run in runs)
    tolerance = "1e-6" if asked <= TOLERANCES["1e-6"] else "1e-3"
    costs = [name for name in plot.x or () if is_cost(runs, name)] or default_costs(runs)[: 1 if plot.preset else None]
    entries = [(label, look.keywords()) for label, look in looks.items()]
    omissions = [note.plain for note in omission_notes([each for group in groups for each in group.series], costs)]

    with figure_file(path, plot, plot.width, plot.height + legend_height(entries, plot.width, plot)) as figure:
        panels = figure.subplots(1, len(costs), sharey=True, squeeze=False)[0]
        for axes, cost in zip(panels, costs, strict=True):
            table = [[_cost(instance[label], tolerance, cost) for label in looks] for instance in instances]
            ratios = ratios_to_best(np.array(table))
            end = 2 * ratios[np.isfinite(ratios)].max(initial=2.0)
            for (label, look), own in zip(looks.items(), ratios.T, strict=True):
                own_runs = [run for instance in instances for run in instance[label]]
                if is_undercounted(own_runs, cost):
                    omissions.append(f"{as_plain(label)} is not ranked by counts, because its counts are incomplete")
                    continue
                if cost not in COST_NAMES and not any(records_cost(run, cost) for run in own_runs):
                    continue
                factors = np.unique([1.0, *own[np.isfinite(own)], end])
                shares = np.mean(own[:, None] <= factors, axis=0)
                axes.step(factors, shares, where="post", markevery=max(1, len(factors) // 5), **look.keywords())
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:g}")
            axes.locator_params(axis="x", numticks=6)
            axes.set(xlabel=f"{literal(cost_name(cost))} / best", ylim=(-0.03, 1.03))
        panels[0].set_ylabel("share of instances")
        notes = [
            f"{len(instances)} instances, to a relative suboptimality of {number(TOLERANCES[tolerance])}",
            *dict.fromkeys(omissions),
            *(note.plain for note in timing_notes(runs)),
        ]
        add_heading(figure, "Performance profiles", notes, plot)
        add_legend(figure, entries, plot)
