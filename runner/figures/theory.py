"""The curves that theorems give: upper bounds, slopes and lower bounds."""

import numpy as np

from optrun.runner.results.columns import BOUNDS, ERRORS
from optrun.runner.results.curves import Curve
from optrun.runner.results.traces import reference_of, thinned_trace
from optrun.runner.storage.runs import Run, stored_arrays


def bound_of(runs: list[Run], x: str, y: str, floor: float) -> Curve | None:
    """The theorem's bound against iterations or epochs; over several seeds, the greatest."""
    curves = []
    for run in runs if BOUNDS.get(y) in thinned_trace(runs[0]) else ():
        values = thinned_trace(run)[BOUNDS[y]]
        values = values / reference_of(run).scale if y == "relative_suboptimality" else values
        shown = (values > floor) & np.isfinite(values)
        if not shown.any():
            return None
        curves.append(Curve(thinned_trace(run)[x][shown], values[shown]))
    if not curves:
        return None
    grid = min(curves, key=lambda each: each.x[-1]).x
    return Curve(grid, np.exp(np.max([np.interp(grid, each.x, np.log(each.y)) for each in curves], axis=0)))


def order_of(run: Run, y: str) -> float | None:
    """The p of a rate 1/kᵖ whose constant is unknown."""
    return run.record.convergence_rates.get(y.removeprefix("relative_"))


def slope_of(runs: list[Run], y: str, curve: Curve) -> Curve | None:
    """The lowest line of that slope that stays above the curve, raised a little to be seen."""
    if not (order := order_of(runs[0], y)) or len((curve := curve.only(np.flatnonzero(curve.x > 0))).x) < 2:
        return None
    return Curve(curve.x, 1.5 * np.max(curve.y * curve.x**order) / curve.x**order)


def span_bound(run: Run, x: str, y: str) -> Curve | None:
    """The least error after k gradients, for any method that stays within their span."""
    if y not in ERRORS or x not in ("iteration", "n_grad") or run.record.problem != "worst_function":
        return None
    if (values := stored_arrays(run, "pictures.npz").get("span_bound")) is None:
        return None
    return Curve(np.arange(len(values)), values / (reference_of(run).scale if y == ERRORS[0] else 1))
