"""Read the trace of a run once, and keep a thinned copy that is small enough for sweeps of hundreds of runs."""

import itertools
from collections.abc import Iterable
from weakref import WeakKeyDictionary

import numpy as np

from optrun.problems.core import Array
from optrun.runner.results.best_reference import read_trace
from optrun.runner.results.columns import COST_NAMES
from optrun.runner.results.recorded_costs import records_cost
from optrun.runner.storage.record import ReferenceRecord
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import TIMINGS, numerical_columns

_BUCKETS = 300  # a bucket is a range of consecutive rows, of which only the extremes are kept
_ROWS_PER_BUCKET = 4  # 2 rows (the lowest and the highest) times 2 sets of buckets (linear and logarithmic)
# These columns are monotone, or have their extremes in the same rows as another column, so they need no rows kept.
_WITHOUT_OWN_EXTREMES = (*COST_NAMES, *TIMINGS, "objective", "relative_suboptimality", "bound", "distance_bound")
_SETUP_GRADIENTS = 2  # a splitting method may call the gradient this often to choose its step, and then never again

_thinned_traces: WeakKeyDictionary[Run, dict[str, Array]] = WeakKeyDictionary()


def kept_rows(values: Array, buckets: int = _BUCKETS) -> Array:
    """Return the indices of a few rows that give the same picture as all rows, on a linear or a logarithmic axis.

    The rows are divided into consecutive buckets. The first and the last row are kept, and each bucket's extremes.
    """
    count = len(values)
    if count <= _ROWS_PER_BUCKET * buckets:
        return np.arange(count)
    edges = np.concatenate([np.linspace(0, count, buckets), np.geomspace(1, count, buckets)])
    is_missing = np.isnan(values)
    lows, highs = np.where(is_missing, np.inf, values), np.where(is_missing, -np.inf, values)
    rows = [0, count - 1]
    for start, end in itertools.pairwise(np.unique(edges.round().astype(int))):
        rows += [start + lows[start:end].argmin(), start + highs[start:end].argmax()]
    return np.unique(rows)


def is_short(run: Run) -> bool:
    """Return whether the run has so few iterations that its thinned trace keeps every row."""
    iterations = run.record.final_value("iteration")
    return iterations is not None and iterations <= _ROWS_PER_BUCKET * _BUCKETS


def thinned_trace(run: Run) -> dict[str, Array]:
    """Return every numerical column of a trace, and `epoch`, in a few thousand rows at most that keep all extremes."""
    if run not in _thinned_traces:
        names = numerical_columns([run.folder])
        columns = read_trace(run, names, None if is_short(run) else _rows_with_extremes(run, names))
        _thinned_traces[run] = columns | {"epoch": columns["n_grad"]}
    return _thinned_traces[run]


def _rows_with_extremes(run: Run, names: list[str]) -> Array:
    rows = [np.empty(0, dtype=int)]
    for name in names:
        if name not in _WITHOUT_OWN_EXTREMES:
            values = read_trace(run, [name])[name]  # one column at a time, because a trace may have millions of rows
            if not np.isnan(values).all():
                rows.append(kept_rows(values))
    return np.unique(np.concatenate(rows))


def recorded_columns(runs: Iterable[Run]) -> list[str]:
    """Return the names of the columns that hold a finite number in at least one of the runs."""
    names = (name for run in runs for name, values in thinned_trace(run).items() if np.isfinite(values).any())
    return list(dict.fromkeys(names))


def has_curve(run: Run) -> bool:
    """Return whether the run has a reference and at least one iterate."""
    return run.record.reference is not None and len(thinned_trace(run)["iteration"]) > 0


def reference_of(run: Run) -> ReferenceRecord:
    """Return the reference of a run that has a curve."""
    assert run.record.reference is not None
    return run.record.reference


def incurs_cost(run: Run, cost: str) -> bool:
    """Return whether a cost measures the work of a run: it was recorded, and its total is positive.

    A few gradient calls made only at the start do not count. A run without iterations incurs all of optrun's costs.
    """
    if cost not in COST_NAMES:
        return records_cost(run, cost)
    if not has_curve(run):
        return False
    columns = thinned_trace(run)
    iterations, total = columns["iteration"][-1], columns[cost][-1]
    if iterations == 0:
        return True
    if cost in ("n_grad", "epoch") and total <= _SETUP_GRADIENTS < iterations and total == columns[cost][1]:
        return False
    return bool(total > 0)


def default_costs(runs: list[Run]) -> list[str]:
    """Return the costs shown by default: iterations, time, and whichever of prox and gradient calls more runs make."""
    n_runs = {cost: sum(incurs_cost(run, cost) for run in runs) for cost in ("n_prox", "n_grad")}
    commoner = max(n_runs, key=n_runs.__getitem__)
    return ["iteration", "time", commoner] if n_runs[commoner] else ["iteration", "time"]
