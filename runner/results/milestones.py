"""Milestones: the costs that a run had incurred when its error first fell to a tolerance."""

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from optrun.runner.measuring.metrics import STATIONARITY
from optrun.runner.results.best_reference import read_trace
from optrun.runner.results.columns import is_users_column
from optrun.runner.results.recorded_costs import records_cost, totals_at
from optrun.runner.results.traces import incurs_cost, is_short, thinned_trace
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import COUNTS, TIMINGS

# The standard tolerances, by their names in summary.parquet.
TOLERANCES = {"1e-3": 1e-3, "1e-6": 1e-6, "1e-9": 1e-9}

# For each run and tolerance, the first row of the trace within that tolerance, or None if there is no such row.
_first_rows: WeakKeyDictionary[Run, dict[float, dict[str, float] | None]] = WeakKeyDictionary()


def cost_to(run: Run, tolerance: float, cost: str) -> float:
    """Return a column's value at the first iterate within a tolerance: ∞ if there is none, and NaN if unrecorded."""
    rows = _first_rows.setdefault(run, {})
    if tolerance not in rows:
        rows |= _find_first_rows(run, {tolerance, run.record.tolerance, *TOLERANCES.values()})
    row = rows[tolerance]
    is_own_cost = is_users_column(cost)
    if is_own_cost and not records_cost(run, cost):
        return math.nan
    if row is None:
        return math.inf
    if is_own_cost:
        return float(totals_at(run, cost, np.array([row["iteration"]]))[0])
    return row.get(cost, math.nan)


def is_undercounted(runs: Sequence[Run], cost: str) -> bool:
    """Return whether the cost is one of optrun's counts and misses some work of these runs, which then get no rank."""
    return cost in (*COUNTS, "epoch") and any(run.record.uncounted_matrices for run in runs)


def _find_first_rows(run: Run, tolerances: set[float]) -> dict[float, dict[str, float] | None]:
    """Return the first row within each tolerance. A long trace is read once for all of the tolerances."""
    rows: dict[float, dict[str, float] | None] = dict.fromkeys(tolerances)
    measurable = [tolerance for tolerance in tolerances if tolerance >= _finest_measurable_error(run)]
    if not measurable:
        return rows
    columns, error_column = thinned_trace(run), run.record.error_column
    errors = (columns if is_short(run) else read_trace(run, [error_column])).get(error_column, np.empty(0))
    indices = {tol: int(np.argmax(errors <= tol)) for tol in measurable if (errors <= tol).any()}
    if indices and not is_short(run):
        distinct = sorted(set(indices.values()))
        columns = read_trace(run, [name for name in columns if name != "epoch"], np.array(distinct))
        columns["epoch"] = columns["n_grad"]
        indices = {tolerance: distinct.index(index) for tolerance, index in indices.items()}
    for tolerance, index in indices.items():
        rows[tolerance] = {name: float(values[index]) for name, values in columns.items()}
    return rows


def _finest_measurable_error(run: Run) -> float:
    """Return the smallest tolerance that the run can be shown to reach, whatever its trace says, or ∞ for none."""
    reference, warning = run.record.reference, run.record.status_warning
    # `is_false` marks a run in an old format that is known to have been judged against a wrong scale.
    if reference is None or run.status == "failed" or (warning and warning.is_false):
        return math.inf
    # `width`, the relative duality gap, is None if F* has no lower bound. A nonconvex problem needs none, because it
    # is measured by its gradient mapping.
    if reference.width is None and reference.error_column != STATIONARITY:
        return math.inf
    return reference.floor


def median_cost(runs: Sequence[Run], tolerance: float, cost: str) -> float:
    """Return the median cost of reaching a tolerance, over runs that differ in their seeds.

    The result is ∞ unless more than half of the runs reach the tolerance. It is NaN if the method does not incur the
    cost, because a method that makes no gradient calls must not rank first by gradient calls.
    """
    median = _median([cost_to(run, tolerance, cost) for run in runs])
    if math.isinf(median) or all(incurs_cost(run, cost) for run in runs):
        return median
    return math.nan


def time_range(runs: Sequence[Run], tolerance: float) -> tuple[float, float]:
    """Return the shortest and the longest time over repeats, each as a median over seeds, or NaN for single timings."""
    shortest, longest = (_median([cost_to(run, tolerance, column) for run in runs]) for column in TIMINGS)
    return shortest, longest


def default_tolerance(runs: Sequence[Run]) -> float:
    """Return `stop.tol` if some run reaches it, and otherwise the finest coarser standard tolerance that one does.

    If no run reaches any of these, the result is the finest of them. A `stop.tol` of 0 is never returned.
    """
    requested = max(run.record.tolerance for run in runs)
    candidates = [tol for tol in sorted({requested, *TOLERANCES.values()}) if tol >= requested and tol > 0]
    for tolerance in candidates:
        if any(math.isfinite(cost_to(run, tolerance, "iteration")) for run in runs):
            return tolerance
    return candidates[0]


def last_value(runs: Sequence[Run], column: str) -> float:
    """Return the median over the runs of a column's last value, or NaN if any of the runs diverged or failed."""
    values = [None if run.status in ("diverged", "failed") else run.record.final_value(column) for run in runs]
    return _median([math.nan if value is None else value for value in values])


def _median(values: list[float]) -> float:
    return float(values[0] if len(values) == 1 else np.median(values))  # np.median is slow, and one seed is usual
