"""Norms that couple the entries of x."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from optrun.problems.core import Array, InputError
from optrun.problems.duality import Dual, plain_dual, unit_columns
from optrun.problems.intervals import TINY, Numbers, around, enclose, upper
from optrun.problems.parameters import require_nonnegative
from optrun.problems.terms import Term
from optrun.problems.verified import gamma


@dataclass(frozen=True, eq=False)
class GroupL1(Term):
    """g(x) = ρ Σ w_G‖x_G‖₂, where `groups` gives the group of each entry as a number from 0.

    `weights` is one number, or one for each group. A weight of zero leaves its group free.
    """

    rho: float
    groups: Array
    weights: Array | float = field(default=1.0, kw_only=True)

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho", "weights")

    def _lengths(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.groups, x * x))

    def value(self, x: Array) -> float:
        return self.rho * float((self.weights * self._lengths(x)).sum())

    def prox(self, v: Array, t: float) -> Array:
        thresholds = t * self.rho * self.weights
        return v * (1 - thresholds / np.maximum(self._lengths(v), np.maximum(thresholds, TINY)))[self.groups]

    def subgradient(self, x: Array) -> Array:
        weights = np.broadcast_to(self.weights, self.groups.max() + 1)[self.groups]
        return self.rho * weights * x / np.maximum(self._lengths(x), TINY)[self.groups]

    def gauge(self, u: Numbers) -> float:
        """Of the groups that have a weight."""
        squares = np.bincount(self.groups, (abs(enclose(u)) * abs(u)).high)
        lengths = np.sqrt(around(squares, gamma(np.bincount(self.groups)) * squares))
        weights = np.broadcast_to(self.weights, len(squares))
        return upper((lengths[weights > 0] / weights[weights > 0]).max(0) / self.rho)

    def conjugate(self, u: Numbers) -> float:
        return 0.0

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        is_free = np.broadcast_to(self.weights, self.groups.max() + 1)[self.groups] == 0
        return replace(plain_dual(self.gauge, self.conjugate, len(self.groups)), free=unit_columns(is_free))


@dataclass(frozen=True, eq=False)
class SortedL1(Term):
    """g(x) = Σ wⱼ|x|₍ⱼ₎, the greatest entry with the greatest weight. Bogdan et al., "SLOPE" (2015)."""

    weights: Array

    def check_parameters(self) -> None:
        if (np.diff(self.weights) > 0).any() or not self.weights[0] > 0 <= self.weights[-1]:
            raise InputError("The weights of sorted ℓ₁ must start above zero, never rise, and not be negative.")

    def value(self, x: Array) -> float:
        return float(self.weights @ np.sort(np.abs(x))[::-1])

    def prox(self, v: Array, t: float) -> Array:
        order, z = np.argsort(-np.abs(v)), np.empty_like(v)
        z[order] = scipy.optimize.isotonic_regression(np.abs(v)[order] - t * self.weights, increasing=False).x
        return np.sign(v) * np.maximum(z, 0)

    def subgradient(self, x: Array) -> Array:
        return np.sign(x) * self.weights[np.argsort(np.argsort(-np.abs(x)))]

    def gauge(self, u: Numbers) -> float:
        sizes = np.sort(abs(enclose(u)).high)[::-1]
        return upper((enclose(sizes).cumsum() / enclose(self.weights).cumsum()).max())

    def conjugate(self, u: Numbers) -> float:
        return 0.0
