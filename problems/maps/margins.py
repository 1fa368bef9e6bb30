"""The map of a multinomial model: from x to each sample's score for each class, less that for its own class."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from optrun.problems.core import EPSILON, Array
from optrun.problems.maps.linear import LinearMap
from optrun.problems.proofs.intervals import Interval, around
from optrun.problems.proofs.verified import gamma


@dataclass(frozen=True, eq=False)
class Margins(LinearMap):
    scores: LinearMap
    is_own: Array
    """One row a sample, which is true at its class."""

    @property
    def trusts(self) -> tuple[str, ...]:
        return self.scores.trusts

    has_exact_entries = True

    def apply(self, x: Array) -> Array:
        z = self.scores.apply(x)
        return z - z[self.is_own][:, None]

    def _balanced(self, y: Array) -> Array:
        others = np.where(self.is_own, 0.0, y.reshape(self.is_own.shape))
        return np.where(self.is_own, -others.sum(axis=1, keepdims=True), others)

    def adjoint(self, y: Array) -> Array:
        return self.scores.adjoint(self._balanced(y))

    @property
    def _stretch(self) -> float:
        """The norm of taking one entry from each of K."""
        return self.is_own.shape[1] ** 0.5 * (1 + EPSILON)

    def norm(self) -> float:
        return self._stretch * self.scores.norm()

    def proved_norm(self) -> float:
        return self._stretch * self.scores.proved_norm()

    def column_norms(self) -> Array | float:
        return self._stretch * self.scores.column_norms()

    def enclosed_adjoint(self, y: Array, accurate: Any = None) -> Interval:
        classes = self.is_own.shape[1]
        error = gamma(classes) * self._stretch * float(np.linalg.norm(y))  # of the sums in _balanced, in norm
        return self.scores.enclosed_adjoint(self._balanced(y)) + around(0.0, error * self.scores.column_norms())
