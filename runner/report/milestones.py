"""What a run paid to reach each accuracy."""

from weakref import WeakKeyDictionary

import numpy as np

from optrun.runner.figures.style import COST_NAMES
from optrun.runner.storage.runs import Run
from optrun.runner.storage.trace import read_columns

TOLERANCES = {"1e-3": 1e-3, "1e-6": 1e-6, "1e-9": 1e-9}
Milestones = dict[str, dict[str, float]]
_known: WeakKeyDictionary[Run, Milestones] = WeakKeyDictionary()


def milestones(run: Run) -> Milestones:
    """For each tolerance, the costs at the first iterate within it: ∞ if none is, and NaN if the cost is unknown.

    A tolerance finer than the certificate is not reached, whatever the trace says, and a failed run reaches none.
    """
    if run not in _known:
        errors = read_columns(run.folder, ["relative_suboptimality"])["relative_suboptimality"]
        width = (run.info.get("reference") or {}).get("width", np.inf)
        rows = {
            name: int(np.argmax(errors <= tol))
            for name, tol in TOLERANCES.items()
            if run.status != "failed" and width <= tol and (errors <= tol).any()
        }
        wanted = np.unique(np.array(list(rows.values()), dtype=int))
        costs = read_columns(run.folder, list(COST_NAMES), wanted)
        _known[run] = {
            name: {
                cost: float(costs[cost][np.searchsorted(wanted, rows[name])]) if name in rows else np.inf
                for cost in COST_NAMES
            }
            for name in TOLERANCES
        }
    return _known[run]


def median_cost(runs: list[Run], tolerance: str, cost: str) -> float:
    """Over seeds; ∞ unless more than half of them got there."""
    return float(np.median([milestones(run)[tolerance][cost] for run in runs]))
