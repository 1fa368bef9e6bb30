"""From traces to the points of a curve: thinned, cut at the certificate's floor, and merged over seeds."""

import itertools
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from optrun.problems.core import Array
from optrun.runner.figures.style import COST_NAMES
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import read_columns

_BUCKETS = 300
_COLUMNS = (*COST_NAMES, "suboptimality", "relative_suboptimality", "distance", "bound", "distance_bound")
_sketches: WeakKeyDictionary[Run, dict[str, Array]] = WeakKeyDictionary()


class Curve(NamedTuple):
    x: Array
    y: Array
    band: tuple[Array, Array] | None = None
    """The least and the greatest y over the seeds."""


def kept_rows(values: Array, buckets: int = _BUCKETS) -> Array:
    """The rows that draw the same picture on a linear or a log axis: each bucket's lowest and highest."""
    count = len(values)
    if count <= 4 * buckets:
        return np.arange(count)
    edges = np.unique(
        np.concatenate([np.linspace(0, count, buckets), np.geomspace(1, count, buckets)]).round().astype(int)
    )
    rows = [0, count - 1]
    for start, end in itertools.pairwise(edges):
        rows += [start + values[start:end].argmin(), start + values[start:end].argmax()]
    return np.unique(rows)


def sketch(run: Run) -> dict[str, Array]:
    """The run's trace in about a thousand rows at most."""
    if run not in _sketches:
        errors = read_columns(run.folder, ["suboptimality"])["suboptimality"]
        _sketches[run] = read_columns(run.folder, _COLUMNS, rows=kept_rows(errors))
    return _sketches[run]


def has_curve(run: Run) -> bool:
    return bool(run.info.get("reference")) and len(sketch(run)["iteration"]) > 0


def floor_of(run: Run, y: str) -> float:
    """Nothing is proved below this. The certificate says nothing of distances."""
    reference = run.info["reference"]
    return {
        "relative_suboptimality": reference["width"],
        "suboptimality": reference["width"] * reference["scale"],
    }.get(y, 0.0)


def pays_in(run: Run, cost: str) -> bool:
    """Whether this cost is known and measures the run. A splitting method takes two gradients, to guess its step."""
    total, iterations = sketch(run)[cost][-1], sketch(run)["iteration"][-1]
    return not iterations or total > (2 if cost == "n_grad" and iterations > 2 else 0)


def shows_best(runs: list[Run], y: str, wanted: bool | None) -> bool:
    """Whether to draw the least error so far. Subgradient methods promise nothing of their last iterate."""
    return y != "distance" and bool((runs[0].info.get("theory") or {}).get("on_best") if wanted is None else wanted)


def curve_of(runs: list[Run], x: str, y: str, floor: float, best: bool) -> Curve | None:
    """One run's curve, or the median of several with their range. None if this cost is unknown or never paid."""
    curves = [_own_curve(run, x, y, floor, best) for run in runs]
    if not all(len(each.x) and pays_in(run, x) for each, run in zip(curves, runs, strict=True)):
        return None
    if len(curves) == 1:
        return curves[0]
    # A run that converged stays at its last value. Past the end of any other run, the median is unknown.
    unfinished = [
        each.x[-1] for each, run in zip(curves, runs, strict=True) if run.status not in ("converged", "stalled")
    ]
    grid = np.unique(np.concatenate([each.x for each in curves]))
    grid = grid[grid <= min(unfinished, default=np.inf)]
    logs = np.array([np.interp(grid, each.x, np.log(each.y)) for each in curves])
    moving = (np.array([each.x[-1] for each in curves])[:, None] >= grid).sum(axis=0)
    shown = 2 * moving >= len(curves)  # beyond this the median would be one of the held values
    median, grid, logs = np.median(logs[:, shown], axis=0), grid[shown], logs[:, shown]
    rows = kept_rows(median)
    return Curve(grid[rows], np.exp(median[rows]), (np.exp(logs.min(axis=0)[rows]), np.exp(logs.max(axis=0)[rows])))


def _own_curve(run: Run, x: str, y: str, floor: float, best: bool) -> Curve:
    costs, values = sketch(run)[x], np.fmin.accumulate(sketch(run)[y]) if best else sketch(run)[y]
    above = np.flatnonzero(values > floor)
    # The curve ends where it meets the floor for good: a line along the floor would look like a stall.
    end = above[-1] + 2 if len(above) else 1
    costs, values = costs[:end], np.maximum(values[:end], floor)
    known = np.isfinite(costs) & np.isfinite(values) & (values > 0)
    order = np.argsort(costs[known], kind="stable")  # the times of fresh runs need not rise
    return Curve(costs[known][order], values[known][order])


def bound_of(runs: list[Run], y: str, floor: float) -> Curve | None:
    """The theorem's bound against iterations; over several seeds, the greatest."""
    curves = []
    for run in runs:
        values = sketch(run)["distance_bound" if y == "distance" else "bound"]
        values = values / run.info["reference"]["scale"] if y == "relative_suboptimality" else values
        shown = (values > floor) & np.isfinite(values)
        if not shown.any():
            return None
        curves.append(Curve(sketch(run)["iteration"][shown], values[shown]))
    grid = min(curves, key=lambda each: each.x[-1]).x
    return Curve(grid, np.exp(np.max([np.interp(grid, each.x, np.log(each.y)) for each in curves], axis=0)))
