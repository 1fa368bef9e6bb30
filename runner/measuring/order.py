"""The order of convergence that a curve shows in its tail. This is an observation, not a theorem."""

import numpy as np

from optrun.problems.core import Array

_FEWEST_POINTS = 4
_STEEPEST_POWER = 5  # a steeper power law cannot be told from a linear rate over a few decades


def observed_order(iterations: Array, errors: Array, floor: float) -> str:
    """The tail is the last half of the decades that the best error so far has fallen through."""
    best = np.minimum.accumulate(np.nan_to_num(errors[1:], nan=np.inf))
    above = int(np.count_nonzero(best > 3 * floor))
    k, logs = iterations[1 : above + 2].astype(float), np.log(np.maximum(best[: above + 1], 3 * floor))
    # A last step that lands under the floor fell at least that far, which tells something only if it is far.
    if 2 <= above < len(logs) and logs[-2] - logs[-1] < logs[-3] - logs[-2]:
        k, logs = k[:-1], logs[:-1]
    if len(logs) < _FEWEST_POINTS or not logs[0] - logs[-1] > 0.1 or not np.isfinite(logs[0]):
        return "too few points to tell"

    start = min(int(np.argmax(logs <= (logs[0] + logs[-1]) / 2)), len(logs) - _FEWEST_POINTS)
    k, logs = k[start:], logs[start:]
    middle = len(k) // 2
    early, late = _fit(k[: middle + 1], logs[: middle + 1])[0], _fit(k[middle:], logs[middle:])[0]
    if late < min(1.3 * early, np.log(0.2)):
        return "superlinear"
    (slope, linear_misfit), (power, power_misfit) = _fit(k, logs), _fit(np.log(k), logs)
    if power_misfit < linear_misfit and -power <= _STEEPEST_POWER:
        return f"sublinear, like 1/k^{-power:.1f}"
    digits = int(np.clip(2 - np.floor(np.log10(max(-slope, 1e-12))), 3, 12))
    return f"linear, factor {np.exp(slope):.{digits}g}"


def _fit(x: Array, y: Array) -> tuple[float, float]:
    """The slope of the least-squares line, and its squared misfit."""
    x, y = x - x.mean(), y - y.mean()
    slope = float(x @ y / (x @ x))
    return slope, float(np.sum((y - slope * x) ** 2))
