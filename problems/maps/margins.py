"""This module defines the linear operator inside the multinomial loss."""

from dataclasses import dataclass

import numpy as np

from optrun.problems.core import EPSILON, Array
from optrun.problems.maps.linear import EntrySelector, LinearMap
from optrun.problems.proofs.intervals import Interval, around
from optrun.problems.proofs.verified import gamma


@dataclass(frozen=True, eq=False)
class Margins(LinearMap):
    """This operator maps the coefficients x to each sample's score aᵢᵀxₖ for each class k, minus that of its own class.

    Attributes:
        scores: The operator from x to the scores, which have a row for each sample and a column for each class.
        is_own: A mask with the shape of the scores, which marks the class of each sample.
    """

    scores: LinearMap
    is_own: Array

    @property
    def trusts(self) -> tuple[str, ...]:
        return self.scores.trusts

    has_exact_entries = True

    def apply(self, x: Array) -> Array:
        z = self.scores.apply(x)
        return z - z[self.is_own][:, None]

    def _adjoint_of_subtraction(self, y: Array) -> Array:
        """Apply the adjoint of the subtraction: the entry of the own class becomes minus the sum of the others."""
        others = np.where(self.is_own, 0.0, y.reshape(self.is_own.shape))
        return np.where(self.is_own, -others.sum(axis=1, keepdims=True), others)

    def adjoint(self, y: Array) -> Array:
        return self.scores.adjoint(self._adjoint_of_subtraction(y))

    @property
    def _norm_of_subtraction(self) -> float:
        """The norm of the subtraction, which is the square root of the number of classes."""
        return self.is_own.shape[1] ** 0.5 * (1 + EPSILON)

    def norm(self) -> float:
        return self._norm_of_subtraction * self.scores.norm()

    def proved_norm(self) -> float:
        return self._norm_of_subtraction * self.scores.proved_norm()

    def column_norms(self) -> Array | float:
        return self._norm_of_subtraction * self.scores.column_norms()

    def enclosed_adjoint(self, y: Array, accurate: EntrySelector | None = None) -> Interval:
        classes = self.is_own.shape[1]
        # This bounds the norm of the rounding error of the sums over the classes in `_adjoint_of_subtraction`.
        error = gamma(classes) * self._norm_of_subtraction * float(np.linalg.norm(y))
        return self.scores.enclosed_adjoint(self._adjoint_of_subtraction(y)) + around(
            0.0, error * self.scores.column_norms()
        )
