"""Turn traces into curves: one column against another, cut off at the floor, and merged over seeds.

The floor is the accuracy of the reference. An error below it cannot be told from zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from optrun.problems.core import Array
from optrun.runner.measuring.metrics import COMBINED, METRICS
from optrun.runner.results.columns import COST_NAMES, ERRORS
from optrun.runner.results.recorded_costs import is_cost, records_cost, totals_at
from optrun.runner.results.traces import incurs_cost, kept_rows, reference_of, thinned_trace
from optrun.runner.storage.runs import Run

# The lower and the upper end of an axis. None leaves one end, or both, to be chosen automatically.
Limits = list[float | None] | None


class Curve(NamedTuple):
    """The points of a curve, and the ranges to shade around it. All arrays are vectors of one length."""

    x: Array
    y: Array
    band: tuple[Array, Array] | None = None
    """The least and the greatest y over the seeds."""
    spread: tuple[Array, Array] | None = None
    """The least and the greatest time over the repeats, if x is the time."""

    def outline(self) -> tuple[Array, Array] | None:
        """Return the x and the y of the polygon around the band or the spread, or None if there is neither."""
        if self.band:
            return np.append(self.x, self.x[::-1]), np.append(self.band[0], self.band[1][::-1])
        if self.spread:
            return np.append(self.spread[0], self.spread[1][::-1]), np.append(self.y, self.y[::-1])
        return None

    def only(self, rows: Array) -> "Curve":
        """Return the curve through the points with these indices."""
        band = (self.band[0][rows], self.band[1][rows]) if self.band else None
        spread = (self.spread[0][rows], self.spread[1][rows]) if self.spread else None
        return Curve(self.x[rows], self.y[rows], band, spread)

    def between(self, limits: Limits) -> "Curve":
        """Return the points whose x is within the limits, and one more on each side so that the line reaches both."""
        if not limits or (np.diff(self.x) < 0).any():
            return self
        low, high = limits
        first = 0 if low is None else max(0, int(np.searchsorted(self.x, low, side="right")) - 1)
        last = len(self.x) if high is None else int(np.searchsorted(self.x, high)) + 1
        return self.only(np.arange(len(self.x))[first:last])


def floor_of(run: Run, y: str) -> float:
    """Return the value of column y below which the reference's own error hides the run's, or 0 if y has none."""
    reference = reference_of(run)
    floors = {
        "relative_suboptimality": reference.floor,
        COMBINED: reference.floor,
        "suboptimality": reference.floor * reference.scale,
        "distance": reference.minimiser_error or 0.0,
    }
    return floors.get(y, 0.0)


def shows_best(runs: Sequence[Run], y: str, requested: bool | None) -> bool:
    """Return whether a curve shows the least value so far, and not the value at the current iterate.

    If `requested` is None, it does so where the method's theorem is about the best iterate, as for subgradient methods.
    """
    if y not in (*ERRORS, "objective"):
        return False
    if requested is not None:
        return requested
    theory = runs[0].record.theory
    return theory is not None and theory.on_best


def curve_of(runs: Sequence[Run], x: str, y: str, floor: float, best: bool) -> Curve | None:
    """Return the curve of one run, or the median and the range of the curves of several runs.

    Args:
        runs: Runs that have a curve, and differ only in their seeds.
        x: The column on the horizontal axis.
        y: The column on the vertical axis.
        floor: The level at which an error is cut off.
        best: Whether to take the least y so far.

    Returns:
        The curve, or None if a column was not recorded or x is a cost that the method does not incur.
    """
    is_x_cost = is_cost(runs, x)
    for run in runs:
        if x not in thinned_trace(run) or y not in thinned_trace(run):
            return None
        if is_x_cost and not incurs_cost(run, x):
            return None
    if len(runs) > 1 and not is_x_cost:
        # An x that is not a cost need not increase, so both columns are merged as functions of the iteration.
        ys = curve_of(runs, "iteration", y, floor, best)
        xs = curve_of(runs, "iteration", x, floor=0.0, best=False)
        return Curve(np.interp(ys.x, xs.x, xs.y), ys.y) if xs and ys else None
    curves = [_curve_of_run(run, x, y, floor, best) for run in runs]
    if any(len(curve.x) == 0 for curve in curves):
        return None
    return curves[0] if len(curves) == 1 else _median_curve(curves, runs, y)


def _median_curve(curves: list[Curve], runs: Sequence[Run], y: str) -> Curve:
    """Return the pointwise median of the runs' curves, with their range as its band."""
    # A run that converged or stalled keeps its last value. Beyond the end of any other run, the median is unknown.
    ends = np.array([curve.x[-1] for curve in curves])
    is_unfinished = np.array([run.status not in ("converged", "stalled") for run in runs])
    grid = np.unique(np.concatenate([curve.x for curve in curves]))
    grid = grid[grid <= ends[is_unfinished].min(initial=np.inf)]

    transform, invert = (np.log, np.exp) if _has_log_axis(y) else (np.positive, np.positive)
    values = np.array([np.interp(grid, curve.x, transform(curve.y)) for curve in curves])
    band = invert(values.min(axis=0)), invert(values.max(axis=0))
    merged = Curve(grid, invert(np.median(values, axis=0)), band)

    # Once most runs have ended, the median would only repeat the last value of one of them.
    n_running = (ends[:, None] >= grid).sum(axis=0)
    merged = merged.only(np.flatnonzero(2 * n_running >= len(curves)))
    return merged.only(kept_rows(merged.y))


def _has_log_axis(y: str) -> bool:
    return y in METRICS and bool(METRICS[y].is_log)


def _curve_of_run(run: Run, x: str, y: str, floor: float, best: bool) -> Curve:
    columns = thinned_trace(run)
    values = np.fmin.accumulate(columns[y]) if best else columns[y]
    if records_cost(run, x):
        columns = columns | {x: totals_at(run, x, columns["iteration"])}
    rows = np.arange(len(values))
    if y in (*ERRORS, COMBINED):
        # The curve ends where it last reaches the floor, because a line along the floor would look like a stall.
        above = np.flatnonzero(values > floor)
        last_row = above[-1] + 1 if len(above) else 0
        rows, values = rows[: last_row + 1], np.maximum(values, floor)
    is_drawable = np.isfinite(columns[x]) & np.isfinite(values)
    if _has_log_axis(y):
        is_drawable &= values > 0
    rows = rows[is_drawable[rows]]
    if x in COST_NAMES:  # if each row comes from a separate run of another library, the times need not increase
        rows = rows[np.argsort(columns[x][rows], kind="stable")]
    spread = (columns["time_min"], columns["time_max"]) if x == "time" and "time_min" in columns else None
    return Curve(columns[x], values, spread=spread).only(rows)
