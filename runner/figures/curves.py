"""From traces to the points of a curve: thinned, cut at the certificate's floor, and merged over seeds."""

import itertools
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from optrun.problems.core import Array
from optrun.runner.figures.axes import COST_NAMES, Limits
from optrun.runner.figures.grouping import Group, Series
from optrun.runner.figures.recorded_costs import is_cost, records_cost, totals_at
from optrun.runner.measuring.metrics import COMBINED, METRICS
from optrun.runner.storage.record import ReferenceRecord
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import TIMINGS, numerical_columns, read_columns

ERRORS = ("relative_suboptimality", "suboptimality")
BOUNDS = dict.fromkeys(ERRORS, "bound") | {name: f"{name}_bound" for name in ("distance", "local_distance")}
_BUCKETS = 300
_FOLLOWERS = (*COST_NAMES, *TIMINGS, "objective", "relative_suboptimality", "bound", "distance_bound")
_sketches: WeakKeyDictionary[Run, dict[str, Array]] = WeakKeyDictionary()


class Curve(NamedTuple):
    x: Array
    y: Array
    band: tuple[Array, Array] | None = None
    """The least and the greatest y over the seeds."""
    spread: tuple[Array, Array] | None = None
    """The least and the greatest time over the repeats."""

    def outline(self) -> tuple[Array, Array] | None:
        """Of the shaded region."""
        if self.band:
            return np.append(self.x, self.x[::-1]), np.append(self.band[0], self.band[1][::-1])
        return self.spread and (np.append(self.spread[0], self.spread[1][::-1]), np.append(self.y, self.y[::-1]))

    def only(self, rows: Array) -> "Curve":
        band, spread = (pair and (pair[0][rows], pair[1][rows]) for pair in (self.band, self.spread))
        return Curve(self.x[rows], self.y[rows], band, spread)

    def between(self, limits: Limits) -> "Curve":
        """The points with an x in this range, and the next one on each side, to which the line leaves it."""
        if not limits or (np.diff(self.x) < 0).any():
            return self
        low, high = limits
        first = 0 if low is None else max(0, int(np.searchsorted(self.x, low, side="right")) - 1)
        last = len(self.x) if high is None else int(np.searchsorted(self.x, high)) + 1
        return self.only(np.arange(len(self.x))[first:last])


class Panel(NamedTuple):
    group: Group
    x: str
    y: str
    floor: float
    curves: dict[Series, Curve]
    bounds: dict[Series, Curve]
    span_bound: Curve | None
    xlim: Limits = None
    ylim: Limits = None

    @property
    def sound(self) -> list[Curve]:
        """The curves that set the axes: one that diverges would squeeze all others into a corner."""
        sound = [curve for each, curve in self.curves.items() if all(run.status != "diverged" for run in each.runs)]
        return sound or list(self.curves.values())


def kept_rows(values: Array, buckets: int = _BUCKETS) -> Array:
    """The rows that draw the same picture on a linear or a log axis: each bucket's lowest and highest."""
    count = len(values)
    if count <= 4 * buckets:
        return np.arange(count)
    edges = np.unique(
        np.concatenate([np.linspace(0, count, buckets), np.geomspace(1, count, buckets)]).round().astype(int)
    )
    rows, gaps = [0, count - 1], np.isnan(values)
    lows, highs = np.where(gaps, np.inf, values), np.where(gaps, -np.inf, values)
    for start, end in itertools.pairwise(edges):
        rows += [start + lows[start:end].argmin(), start + highs[start:end].argmax()]
    return np.unique(rows)


def sketch(run: Run) -> dict[str, Array]:
    """The run's trace in a few thousand rows at most, which keep the extremes of every column."""
    if run not in _sketches:
        names, rows = numerical_columns([run.folder]), None
        if (run.record.final_value("iteration") or np.inf) > 4 * _BUCKETS:
            leaders = (read_columns(run.folder, [name])[name] for name in names if name not in _FOLLOWERS)
            kept = [kept_rows(values) for values in leaders if not np.isnan(values).all()]
            rows = np.unique(np.concatenate([np.empty(0), *kept]))
        columns = read_columns(run.folder, names, None if rows is None else rows.astype(int))
        _sketches[run] = columns | {"epoch": columns["n_grad"]}
    return _sketches[run]


def columns_of(runs: list[Run]) -> list[str]:
    """Those that hold a number in some run."""
    return list({name: None for run in runs for name, values in sketch(run).items() if np.isfinite(values).any()})


def has_curve(run: Run) -> bool:
    return run.record.reference is not None and len(sketch(run)["iteration"]) > 0


def reference_of(run: Run) -> ReferenceRecord:
    """Return the reference of a run that has a curve."""
    assert run.record.reference is not None
    return run.record.reference


def floor_of(run: Run, y: str) -> float:
    """Return the level below which the error of the reference hides that of the run, or 0 for other columns."""
    reference = reference_of(run)
    floors = {
        "relative_suboptimality": reference.floor,
        COMBINED: reference.floor,
        "suboptimality": reference.floor * reference.scale,
        "distance": reference.minimiser_error or 0.0,
    }
    return floors.get(y, 0.0)


def pays_in(run: Run, cost: str) -> bool:
    """Whether this cost is known and measures the run. A splitting method takes two gradients, to guess its step."""
    if cost not in COST_NAMES:
        return records_cost(run, cost)
    total, iterations = sketch(run)[cost][-1], sketch(run)["iteration"][-1]
    return not iterations or (
        total > 0 and not (cost in ("n_grad", "epoch") and total == sketch(run)[cost][1] <= 2 < iterations)
    )


def shows_best(runs: list[Run], y: str, wanted: bool | None) -> bool:
    """Whether to draw the least error so far. Subgradient methods promise nothing of their last iterate."""
    theory = runs[0].record.theory
    on_best = (theory and theory.on_best) if wanted is None else wanted
    return y in (*ERRORS, "objective") and bool(on_best)


def curve_of(runs: list[Run], x: str, y: str, floor: float, best: bool) -> Curve | None:
    """One run's curve, or the median of several with their range. None if a column is unknown, or a cost never paid."""
    is_x_cost = is_cost(runs, x)
    if not all(x in sketch(run) and y in sketch(run) and (not is_x_cost or pays_in(run, x)) for run in runs):
        return None
    if len(runs) > 1 and not is_x_cost:  # it need not rise, so each is merged along the iterations
        along, across = curve_of(runs, "iteration", y, floor, best), curve_of(runs, "iteration", x, 0.0, False)
        return along and across and Curve(np.interp(along.x, across.x, across.y), along.y)
    curves = [_own_curve(run, x, y, floor, best) for run in runs]
    if not all(len(each.x) for each in curves):
        return None
    if len(curves) == 1:
        return curves[0]
    # A run that converged stays at its last value. Past the end of any other run, the median is unknown.
    unfinished = [
        each.x[-1] for each, run in zip(curves, runs, strict=True) if run.status not in ("converged", "stalled")
    ]
    grid = np.unique(np.concatenate([each.x for each in curves]))
    grid = grid[grid <= min(unfinished, default=np.inf)]
    there, back = (np.log, np.exp) if _must_be_positive(y) else (np.positive, np.positive)
    values = np.array([np.interp(grid, each.x, there(each.y)) for each in curves])
    moving = (np.array([each.x[-1] for each in curves])[:, None] >= grid).sum(axis=0)
    shown = np.flatnonzero(2 * moving >= len(curves))  # beyond this the median would be one of the held values
    merged = Curve(grid, back(np.median(values, axis=0)), (back(values.min(axis=0)), back(values.max(axis=0)))).only(
        shown
    )
    return merged.only(kept_rows(merged.y))


def _must_be_positive(y: str) -> bool:
    return y in METRICS and bool(METRICS[y].is_log)


def _own_curve(run: Run, x: str, y: str, floor: float, best: bool) -> Curve:
    columns = sketch(run)
    values = np.fmin.accumulate(columns[y]) if best else columns[y]
    if records_cost(run, x):
        columns = columns | {x: totals_at(run, x, columns["iteration"])}
    rows = np.arange(len(values))
    if y in (*ERRORS, COMBINED):  # It ends where it meets the floor for good, as a line along that looks like a stall.
        above = np.flatnonzero(values > floor)
        rows, values = rows[: above[-1] + 2 if len(above) else 1], np.maximum(values, floor)
    known = np.isfinite(columns[x]) & np.isfinite(values) & ((values > 0) | (not _must_be_positive(y)))
    rows = rows[known[rows]]
    if x in COST_NAMES:  # the times of fresh runs need not rise
        rows = rows[np.argsort(columns[x][rows], kind="stable")]
    spread = (columns["time_min"], columns["time_max"]) if x == "time" and "time_min" in columns else None
    return Curve(columns[x], values, spread=spread).only(rows)
