"""Norms that couple the entries of x."""

from dataclasses import dataclass

import numpy as np
import scipy

from optrun.problems.core import Array, InputError
from optrun.problems.intervals import TINY, Numbers, around, enclose, upper
from optrun.problems.verified import gamma


@dataclass(frozen=True, eq=False)
class GroupL1:
    """g(x) = ρ Σ ‖x_G‖₂, where `groups` gives the group of each entry as a number from 0."""

    rho: float
    groups: Array

    def _lengths(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.groups, x * x))

    def value(self, x: Array) -> float:
        return self.rho * float(self._lengths(x).sum())

    def prox(self, v: Array, t: float) -> Array:
        threshold = t * self.rho
        return v * (1 - threshold / np.maximum(self._lengths(v), max(threshold, TINY)))[self.groups]

    def subgradient(self, x: Array) -> Array:
        return self.rho * x / np.maximum(self._lengths(x), TINY)[self.groups]

    def gauge(self, u: Numbers) -> float:
        squares = np.bincount(self.groups, (abs(enclose(u)) * abs(u)).high)
        return upper(np.sqrt(around(squares, gamma(np.bincount(self.groups)) * squares)).max() / self.rho)

    def conjugate(self, u: Numbers) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class SortedL1:
    """g(x) = Σ wⱼ|x|₍ⱼ₎, the greatest entry with the greatest weight. Bogdan et al., "SLOPE" (2015)."""

    weights: Array

    def __post_init__(self) -> None:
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
