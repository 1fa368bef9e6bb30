"""Norms that couple the entries of x."""

import math
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import scipy

from optrun.problems.capabilities import offers
from optrun.problems.conic import Cones, Conic, conic_form_of_sum
from optrun.problems.core import Array, Indices, InputError
from optrun.problems.proofs.conjugates import Dual, dual_of, zero
from optrun.problems.proofs.intervals import TINY, Interval, Numbers, around, enclose, upper
from optrun.problems.proofs.verified import gamma
from optrun.problems.regularisers.separable import L1
from optrun.problems.support.parameters import require_nonnegative
from optrun.problems.terms import Term, real_array


@dataclass(frozen=True, eq=False)
class GroupL1(Term):
    """g(x) = ρ Σ w_G‖x_G‖₂, which sets whole groups G to zero.

    Args:
        rho: The weight ρ.
        groups: The group of each entry as a number from 0, in an array like x.
        weights: One number, or one for each group. A weight of zero leaves its group free.

    Example:
        >>> problems.GroupL1(1.0, np.array([0, 0, 1])).prox(np.array([3.0, 4.0, 0.5]), 1.0)
        array([2.4, 3.2, 0. ])
    """

    rho: float
    groups: Indices
    weights: Array | float = field(default=1.0, kw_only=True)

    def check_parameters(self) -> None:
        require_nonnegative(self, "rho", "weights")
        groups = self.groups
        if not (isinstance(groups, np.ndarray) and groups.dtype.kind == "i"):
            groups = np.asarray(real_array(groups, "The groups of GroupL1"))
        if groups.size == 0 or groups.min() < 0 or (groups % 1).any():
            raise InputError("GroupL1 needs a whole number from 0 for each entry of x, which says the entry's group.")
        vars(self)["groups"] = groups if groups.dtype.kind == "i" else groups.astype(int)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if np.shape(self.groups) != shape:
            raise InputError(f"GroupL1 needs a whole number from 0 for each entry of x, whose shape is {shape}.")
        if np.shape(self.weights) not in ((), (self.groups.max() + 1,)):
            raise InputError(f"GroupL1 has {self.groups.max() + 1} groups and {np.size(self.weights)} weights.")

    def _lengths(self, x: Array) -> Array:
        return np.sqrt(np.bincount(self.groups.ravel(), (x * x).ravel()))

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
        squares = np.bincount(self.groups.ravel(), (abs(enclose(u)) * abs(u)).high.ravel())
        lengths = np.sqrt(around(squares, gamma(np.bincount(self.groups.ravel())) * squares))
        weights = np.broadcast_to(self.weights, len(squares))
        return upper((lengths[weights > 0] / weights[weights > 0]).max(0) / self.rho)

    def conjugate(self, u: Numbers) -> float:
        return 0.0

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        is_free = self._weight_of_each_group()[self.groups.ravel()] == 0
        sides = np.where(is_free, 0.0, np.inf)
        return Dual(gauge=self.gauge if self.rho else zero, low=-sides, high=sides)

    def _weight_of_each_group(self) -> Array:
        return np.broadcast_to(self.rho * self.weights, self.groups.max() + 1)

    def conic_form(self, shape: tuple[int, ...]) -> list[Conic]:
        return [Cones(self._weight_of_each_group(), self.groups.ravel())]

    def in_units(self, wanted: Array) -> tuple["GroupL1", Array]:
        """The entries of a group share one unit."""
        counts = np.bincount(self.groups.ravel())
        units = np.exp(np.bincount(self.groups.ravel(), np.log(wanted).ravel()) / np.maximum(counts, 1))
        return GroupL1(self.rho, self.groups, weights=self.weights * units), units[self.groups]

    def on(self, rows: Array) -> "GroupL1":
        kept, groups = np.unique(self.groups[rows], return_inverse=True)
        return GroupL1(1.0, groups.reshape(self.groups[rows].shape), weights=self._weight_of_each_group()[kept])

    def plus(self, other: Any, shape: tuple[int, ...]) -> "InTurn | None":
        """The sparse group lasso."""
        return InTurn(other, self) if l1_weights(other, shape) is not None else None


@dataclass(frozen=True)
class Lengths(Term):
    """ρ Σ ‖z[:, i]‖₂, over the first axis of z."""

    rho: float

    def _lengths(self, z: Array) -> Array:
        return np.sqrt(np.einsum("i...,i...->...", z, z))

    def value(self, z: Array) -> float:
        return self.rho * float(self._lengths(z).sum())

    def conjugate_prox(self, v: Array, sigma: float) -> Array:
        return v * (self.rho / np.maximum(self._lengths(v), max(self.rho, TINY)))

    def prox(self, v: Array, t: float) -> Array:
        return v - Lengths(t * self.rho).conjugate_prox(v, 1.0)

    def conic_form(self, shape: tuple[int, ...]) -> list[Conic]:
        count = math.prod(shape[1:])
        return [Cones(np.full(count, self.rho), np.tile(np.arange(count), shape[0]))]

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        def gauge(u: Interval) -> float:
            lengths = reduce(np.hypot, np.maximum(u.high, -u.low).reshape(shape[0], -1))
            return float(lengths.max() / self.rho * (1 + gamma(8 * shape[0])))

        return Dual(gauge=gauge) if self.rho else Dual(low=0.0, high=0.0)


def l1_weights(term: Any, shape: tuple[int, ...]) -> Array | None:
    """Of a term that is a weighted ℓ₁ norm, with no weight of zero."""
    if not offers(term, "coordinate_form"):
        return None
    l1, l2, lower, upper_side = term.coordinate_form(shape)
    return l1 if l1.all() and not (l2.any() or np.isfinite([lower, upper_side]).any()) else None


@dataclass(frozen=True, eq=False)
class InTurn:
    """The sum of two norms, for the pairs whose prox is that of the first and then that of the second.

    Yu, "On decomposing the proximal map" (2013).
    """

    first: Any
    second: Any

    def value(self, x: Array) -> float:
        return self.first.value(x) + self.second.value(x)

    def prox(self, v: Array, t: float) -> Array:
        return self.second.prox(self.first.prox(v, t), t)

    def unfolded(self, shape: tuple[int, ...]) -> tuple[Any, list[Any]]:
        return (self.second, self.first.unfolded(shape)[1]) if offers(self.first, "unfolded") else (self, [])

    def subgradient(self, x: Array) -> Array:
        return self.first.subgradient(x) + self.second.subgradient(x)

    def conic_form(self, shape: tuple[int, ...]) -> list[Conic] | None:
        return conic_form_of_sum([self.first, self.second], shape)

    def in_units(self, wanted: Array) -> tuple["InTurn", Array] | None:
        """Only the sparse group lasso has a choice of them."""
        if not offers(self.second, "in_units"):
            return None
        second, units = self.second.in_units(wanted)
        weights = self.first.coordinate_form(units.shape).l1.reshape(units.shape)
        return InTurn(L1(weights * units), second), units

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        """The dual ball of a sum is the sum of the dual balls. The first prox tells how to share u between them."""
        first, second = dual_of(self.first, shape), dual_of(self.second, shape)

        def gauge(u: Interval) -> float:
            rest = np.where(np.asarray(second.high) == 0, 0.0, self.first.prox(u.middle.reshape(shape), 1.0).ravel())
            own = u - rest
            if first.free is not None:  # total variation takes only what sums to zero
                own = enclose(own.middle) - enclose(own.middle).sum() / len(rest)
                return max(first.excess(own), second.excess(u - own))
            return max(first.excess(own), second.excess(enclose(rest)))

        return Dual(gauge=gauge)


@dataclass(frozen=True, eq=False)
class SortedL1(Term):
    """g(x) = Σ wⱼ|x|₍ⱼ₎, with the greatest entry first. Bogdan et al., "SLOPE" (2015).

    Args:
        weights: One for each entry of x. They must not rise.

    Example:
        >>> problems.SortedL1(np.array([2.0, 1.0])).prox(np.array([2.0, 5.0]), 1.0)
        array([1., 3.])
    """

    weights: Array

    def check_parameters(self) -> None:
        if np.ndim(self.weights) != 1 or not np.size(self.weights):
            raise InputError("The weights of SortedL1 must be a vector, with one weight for each entry of x.")
        if (np.diff(self.weights) > 0).any() or not self.weights[0] > 0 <= self.weights[-1]:
            raise InputError("The weights of sorted ℓ₁ must start above zero, never rise, and not be negative.")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if len(self.weights) != math.prod(shape):
            raise InputError(f"SortedL1 has {len(self.weights)} weights, and x has {math.prod(shape)} entries.")

    def value(self, x: Array) -> float:
        return float(self.weights @ np.sort(np.abs(x), axis=None)[::-1])

    def prox(self, v: Array, t: float) -> Array:
        sizes = np.abs(v).ravel()
        order, z = np.argsort(-sizes), np.empty_like(sizes)
        z[order] = scipy.optimize.isotonic_regression(sizes[order] - t * self.weights, increasing=False).x
        return np.sign(v) * np.maximum(z, 0).reshape(v.shape)

    def subgradient(self, x: Array) -> Array:
        return np.sign(x) * self.weights[np.argsort(np.argsort(-np.abs(x), axis=None))].reshape(x.shape)

    def prox_derivative(self, v: Array, t: float) -> Array:
        """Entries of equal size move together, by their mean."""
        z = self.prox(v, t)
        are_tied = np.equal.outer(np.abs(z), np.abs(z))
        return are_tied * np.outer(np.sign(z) / are_tied.sum(axis=0), np.sign(z))

    def on(self, rows: Array) -> "SortedL1":
        return SortedL1(self.weights[: len(self.weights) // len(rows) * np.count_nonzero(rows)])

    def gauge(self, u: Numbers) -> float:
        sizes = np.sort(abs(enclose(u)).high, axis=None)[::-1]
        return upper((enclose(sizes).cumsum() / enclose(self.weights).cumsum()).max())

    def conjugate(self, u: Numbers) -> float:
        return 0.0
