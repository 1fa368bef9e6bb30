"""Adaptive step sizes for restarted Halpern Douglas–Rachford on g(x) + Σ hᵢ(Lᵢx), with one step size for each term.

A term's prox with step size t gives a primal point z and a subgradient y at z. Let Δz and Δy be their changes since the
last restart. The method converges in the norm with the square Σ (‖Δz‖²/t + t‖Δy‖²), whose two parts are equal at
t = ‖Δz‖/‖Δy‖. At each restart, every t is replaced by the geometric mean of itself and that balanced value, within
the limits that the constants below set.

This extends to several step sizes the update of the primal weight in Applegate et al., "Practical large-scale linear
programming using primal-dual hybrid gradient" (2021).
"""

import numpy as np

from optrun.problems.core import EPSILON, Array, norm
from optrun.problems.sums.form import CompositeForm

_MAX_CHANGE = 10.0  # the largest factor by which a step size changes at one restart
# A term's step size stays within a factor of its default (see `BalancedStepSizes`), at first _INITIAL_MAX_DEVIATION. A
# larger factor costs accuracy, so it grows towards _FINAL_MAX_DEVIATION only when the primal points stop moving.
_INITIAL_MAX_DEVIATION, _FINAL_MAX_DEVIATION = 1e6, 1e10
_NEGLIGIBLE_FRACTION = 1e-2  # of the change of all terms together
_ROUNDING = 1e3 * EPSILON  # a relative change that rounding alone can cause


class BalancedStepSizes:
    """The step sizes of all terms. The default for g is a common step size, and for hᵢ it is ‖Lᵢ‖² times that.

    Args:
        form: The problem.
        initial: The first common step size.

    Attributes:
        values: The step size of g, followed by that of each hᵢ.
    """

    def __init__(self, form: CompositeForm, initial: float) -> None:
        self._squared_norms = np.array([1.0, *(term.map.norm() ** 2 or 1.0 for term in form.composite_terms)])
        self._common = initial
        self._max_deviation = _INITIAL_MAX_DEVIATION
        self._previous: tuple[list[Array], list[Array]] | None = None
        self.values: list[float] = (initial * self._squared_norms).tolist()

    def adapt(self, points: list[Array], subgradients: list[Array]) -> None:
        """Update the step sizes at a restart, from each term's primal point z and subgradient y."""
        previous = self._previous
        self._previous = points, subgradients
        if previous is None:
            return
        steps = np.array(self.values)
        # With these factors, a term's two changes are equal when its step size is balanced.
        roots = np.sqrt(steps)
        primal = _distances(points, previous[0]) / roots
        dual = _distances(subgradients, previous[1]) * roots
        rounding = _ROUNDING * norm(np.array([norm(point) for point in points]) / roots)
        if not norm(dual) > rounding:
            return
        if not norm(primal) > rounding:
            # The primal points cannot move until some subgradient has grown, and it grows faster with a smaller t.
            self._max_deviation = min(self._max_deviation * _MAX_CHANGE, _FINAL_MAX_DEVIATION)
            is_growing = dual > _NEGLIGIBLE_FRACTION * norm(dual)
            self._set(steps * np.where(is_growing, 1 / _MAX_CHANGE, 1.0))
            return
        # The added amounts make a term that has hardly changed follow the ratio of all terms together.
        ratios = (primal + _NEGLIGIBLE_FRACTION * norm(primal)) / (dual + _NEGLIGIBLE_FRACTION * norm(dual))
        self._common *= float(_update_factor(norm(primal) / norm(dual)))
        self._set(steps * _update_factor(ratios))

    def _set(self, steps: Array) -> None:
        defaults = self._common * self._squared_norms
        self.values = np.clip(steps, defaults / self._max_deviation, defaults * self._max_deviation).tolist()


def _distances(new: list[Array], old: list[Array]) -> Array:
    return np.array([norm(a - b) for a, b in zip(new, old, strict=True)])


def _update_factor(ratio: Array | float) -> Array:
    """Return the factor that takes t to the geometric mean of t and ratio·t, limited to the largest change."""
    return np.clip(np.sqrt(ratio), 1 / _MAX_CHANGE, _MAX_CHANGE)
