"""What a run paid to reach an accuracy."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from optrun.runner.figures.recorded_costs import records_cost, totals_at
from optrun.runner.measuring.metrics import STATIONARITY
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import COUNTS, TIMINGS, read_columns

TOLERANCES = {"1e-3": 1e-3, "1e-6": 1e-6, "1e-9": 1e-9}
_COSTS = ("iteration", "time", *COUNTS, *TIMINGS)
_known: WeakKeyDictionary[Run, dict[float, dict[str, float]]] = WeakKeyDictionary()


def costs_to(run: Run, tolerance: float) -> dict[str, float]:
    """The costs at the first iterate within the tolerance: ∞ if none is, and NaN if the cost is unknown.

    A tolerance finer than the certificate is not reached, whatever the trace says. A run that failed, or whose
    verdict is false, reaches none.
    """
    known = _known.setdefault(run, {})
    if tolerance not in known:
        errors = read_columns(run.folder, [run.record.error_column])[run.record.error_column]
        reference, warning = run.record.reference, run.record.status_warning
        is_void = run.status == "failed" or (warning and warning.is_false)
        # A nonconvex problem is measured by its gradient mapping, which needs no bound on F*.
        is_measurable = reference and (reference.width is not None or reference.error_column == STATIONARITY)
        width = reference.floor if reference and is_measurable and not is_void else np.inf
        wanted = {tolerance, *TOLERANCES.values(), run.record.tolerance}
        rows = {tol: int(np.argmax(errors <= tol)) for tol in wanted if width <= tol and (errors <= tol).any()}
        distinct = np.unique(np.array(list(rows.values()), dtype=int))
        costs = read_columns(run.folder, _COSTS, distinct)
        costs["epoch"] = costs["n_grad"]
        for tol in wanted:
            place = np.searchsorted(distinct, rows.get(tol, 0))
            known[tol] = {cost: float(values[place]) if tol in rows else np.inf for cost, values in costs.items()}
    return known[tolerance]


def cost_to(run: Run, tolerance: float, cost: str) -> float:
    """Return one entry of `costs_to`, or likewise a cost that the solver records. It is NaN if the run lacks it."""
    costs = costs_to(run, tolerance)
    if cost in costs:
        return costs[cost]
    if not records_cost(run, cost):
        return math.nan
    if math.isinf(costs["iteration"]):
        return math.inf
    return float(totals_at(run, cost, np.array([costs["iteration"]]))[0])


def is_undercounted(runs: list[Run], cost: str) -> bool:
    """Return whether the cost is a count of optrun's that misses some work of these runs, so that it cannot win."""
    return cost in (*COUNTS, "epoch") and any(run.record.uncounted_matrices for run in runs)


def milestones(run: Run) -> dict[str, dict[str, float]]:
    return {name: costs_to(run, tolerance) for name, tolerance in TOLERANCES.items()}


def median_cost(runs: list[Run], tolerance: float, cost: str) -> float:
    """Over seeds; ∞ unless more than half of them got there."""
    return float(np.median([cost_to(run, tolerance, cost) for run in runs]))


def time_range(runs: list[Run], tolerance: float) -> tuple[float, float]:
    """Over the repeats of each run, and then the median over seeds. NaN if they were timed once."""
    return median_cost(runs, tolerance, "time_min"), median_cost(runs, tolerance, "time_max")


def tolerance_for(runs: list[Run]) -> float:
    """That which was asked for; or, if no run got there, the finest of the usual ones that some run reached."""
    asked = max(run.record.tolerance for run in runs)
    candidates = [tol for tol in sorted({asked, *TOLERANCES.values()}) if tol >= asked and tol > 0]
    reached = (tol for tol in candidates if any(math.isfinite(costs_to(run, tol)["iteration"]) for run in runs))
    return next(reached, candidates[0])


def last_value(runs: list[Run], column: str) -> float:
    """The median over seeds of the last row. A run that diverged or failed has none."""
    values = [None if run.status in ("diverged", "failed") else run.record.final_value(column) for run in runs]
    return float(np.median([np.nan if value is None else value for value in values]))
