"""The steps of the general method. At each restart, each moves towards the ratio of its primal to its dual progress.

Applegate et al., "Practical large-scale linear programming using primal-dual hybrid gradient" (2021), for one step.
"""

import numpy as np

from optrun.problems.core import EPSILON, Array, norm
from optrun.problems.sums.form import Form

_GREATEST_CHANGE = 10.0  # at one restart
# Between a term's step and its share of the common one. More costs accuracy, and is allowed only if x stands still.
_USUAL_IMBALANCE, _GREATEST_IMBALANCE = 1e6, 1e10
_HARDLY = 1e-2  # of the whole move
_ROUNDING = 1e3 * EPSILON


class Steps:
    """`values` has the anchor's step, and then each piece's."""

    def __init__(self, form: Form, first: float) -> None:
        self.shares = np.array([1.0, *(piece.map.norm() ** 2 or 1.0 for piece in form.pieces)])
        self.common, self.imbalance = first, _USUAL_IMBALANCE
        self.values: list[float] = (first * self.shares).tolist()
        self.last: tuple[list[Array], list[Array]] | None = None

    def adapt(self, points: list[Array], slopes: list[Array]) -> None:
        """From each term's prox and its slope there, now and at the last restart."""
        last, self.last = self.last, (points, slopes)
        if last is None:
            return
        # In these units, which are those of the method's own norm, a balanced step makes the two moves equal.
        units = np.sqrt(self.values)
        primal, dual = _moves(points, last[0]) / units, _moves(slopes, last[1]) * units
        size = norm(np.array([norm(point) for point in points]) / units)
        if not norm(dual) > _ROUNDING * size:
            return
        if not norm(primal) > _ROUNDING * size:  # x is waiting for a multiplier to grow, which shorter steps hasten
            self.imbalance = min(self.imbalance * _GREATEST_CHANGE, _GREATEST_IMBALANCE)
            self._set(np.array(self.values) * np.where(dual > _HARDLY * norm(dual), 1 / _GREATEST_CHANGE, 1.0))
            return
        # A term that has hardly moved says little of its own balance, and so follows the whole.
        ratios = (primal + _HARDLY * norm(primal)) / (dual + _HARDLY * norm(dual))
        self.common *= float(_halfway(norm(primal) / norm(dual)))
        self._set(np.array(self.values) * _halfway(ratios))

    def _set(self, steps: Array) -> None:
        usual = self.common * self.shares
        self.values = np.clip(steps, usual / self.imbalance, usual * self.imbalance).tolist()


def _moves(now: list[Array], before: list[Array]) -> Array:
    return np.array([norm(new - old) for new, old in zip(now, before, strict=True)])


def _halfway(ratio: Array | float) -> Array:
    """The factor that takes a step to the geometric mean of itself and the balanced one."""
    return np.clip(np.sqrt(ratio), 1 / _GREATEST_CHANGE, _GREATEST_CHANGE)
