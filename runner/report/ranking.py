"""The curves of one problem, best first."""

import itertools
import math
from collections import Counter
from typing import NamedTuple

from optrun.runner.config.schema import Plot
from optrun.runner.figures.axes import cost_name
from optrun.runner.figures.curves import has_curve, pays_in
from optrun.runner.figures.grouping import Group, Series
from optrun.runner.figures.milestones import (
    TOLERANCES,
    is_undercounted,
    last_value,
    median_cost,
    time_range,
    tolerance_for,
)

_SHORT_NAMES = {
    "iteration": "iterations",
    "time": "time",
    "n_prox": "prox calls",
    "n_grad": "gradients",
    "n_func": "values of f",
    "n_hess": "Hessians",
    "n_inner": "inner steps",
    "n_product": "products",
    "epoch": "epochs",
}
_UNMEASURED_NOISE = 1.4  # a single timing may be off by this factor either way, and by more on a shared machine


class Rank(NamedTuple):
    series: Series
    status: str
    ties_above: bool = False
    """Whether its time is within the noise of that of the row above."""


def short_name(cost: str) -> str:
    """Return the heading of a cost in the terminal and in the report."""
    return _SHORT_NAMES.get(cost) or cost_name(cost)


def cost_of(series: Series, tolerance: float, cost: str) -> float:
    """NaN for a cost that the method does not pay in, which must not pass for the lowest."""
    value = median_cost(series.runs, tolerance, cost)
    return value if math.isinf(value) or all(has_curve(run) and pays_in(run, cost) for run in series.runs) else math.nan


def ranked_cost(plot: Plot) -> str:
    return plot.rank or plot.select or "time"


def within_noise(a: Series, b: Series, tolerance: float) -> bool:
    """Whether the ranges of their repeats overlap."""
    ranges = []
    for series in (a, b):
        time, (low, high) = median_cost(series.runs, tolerance, "time"), time_range(series.runs, tolerance)
        ranges.append((time / _UNMEASURED_NOISE, time * _UNMEASURED_NOISE) if math.isnan(low) else (low, high))
    return max(low for low, _ in ranges) <= min(high for _, high in ranges) and math.isfinite(ranges[0][1])


def ranking(group: Group, cost: str = "time") -> list[Rank]:
    """By the cost to the tolerance that was asked for, then to the coarser ones, then by the last error.

    In a ranking by a count, the curves whose counts are incomplete follow the others.
    """
    finest = tolerance_for(group.runs)
    tolerances = [finest, *(tol for tol in sorted(TOLERANCES.values()) if tol > finest)]

    def order(series: Series) -> list[float]:
        keys = [
            *(cost_of(series, tol, cost) for tol in tolerances),
            last_value(series.runs, series.runs[0].record.error_column),
        ]
        return [
            all(run.status == "failed" for run in series.runs),
            is_undercounted(series.runs, cost),
            *(math.inf if math.isnan(key) else key for key in keys),
        ]

    ranks = []
    for above, series in itertools.pairwise([None, *sorted(group.series, key=order)]):
        assert series is not None
        statuses = Counter(run.status for run in series.runs)
        status = ", ".join(f"{count} {name}" if len(statuses) > 1 else name for name, count in statuses.items())
        ranks.append(Rank(series, status, cost == "time" and above is not None and within_noise(above, series, finest)))
    return ranks


def noise_note(groups: list[Group], cost: str) -> str | None:
    if not any(rank.ties_above for group in groups for rank in ranking(group, cost)):
        return None
    if all(
        run.record.repeats.count > 1
        for group in groups
        for run in group.runs
        if run.status in ("converged", "max_iter")
    ):
        return "≈ marks a time within the noise of the row above: the ranges of their repeats overlap."
    return "≈ marks a time that may be within the noise of the row above. Measure the noise with repeats=5."
