"""ℓ₁ within a box, and the group norm, with what a working-set method needs of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.core import Array, dot
from optrun.problems.linalg import cholesky, solve_with
from optrun.problems.meter import active_meter
from optrun.solvers import kernels
from optrun.solvers.line_search import trial_steps
from optrun.solvers.tuned import work

Epoch = Callable[[Array, Array], None]
"""Moves z, and its image weights∘A(z − x)."""


class ColumnModel(NamedTuple):
    """gradientᵀd + ½dᵀ(Aᵀ diag(weights) A + diag(shift))d, with d = z − x."""

    columns: Any
    weights: Array
    shift: Array
    gradient: Array
    x: Array


def strongest(excess: Array, outside: Array, most: int) -> Array:
    """The places of the mask where the excess is positive, keeping the `most` greatest."""
    candidates = np.flatnonzero(outside & (excess > 0))
    if len(candidates) > most:
        candidates = np.sort(candidates[np.argpartition(-excess[candidates], most)[:most]])
    return candidates


def _newton_direction(block: Array, pull: Array, dtype: np.dtype) -> Array | None:
    active_meter().charge(
        work=work.of_cholesky(len(block))
        + work.of_vector_operations(40, len(block))
        + work.of_vector_operations(4, block.size)
    )
    block.flat[:: len(block) + 1] *= 1 + (1e-12 if dtype == np.float64 else 1e-6)  # duplicate columns make it singular
    return None if not len(block) or (factor := cholesky(block)) is None else -solve_with(factor, pull)


@dataclass(frozen=True, eq=False)
class Absolute:
    """Σ weightsⱼ|xⱼ| over lower ≤ x ≤ upper."""

    weights: Array
    lower: Array
    upper: Array

    def value(self, x: Array) -> float:
        return dot(self.weights, np.abs(x))

    def change(self, x: Array, z: Array) -> float:
        return dot(self.weights, np.abs(z) - np.abs(x))

    def project(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def _smooth_stretch(self, z: Array) -> tuple[Array, Array]:
        """The nearest kink or side below each entry, and above it."""
        has_kink = self.weights > 0
        low = np.where(has_kink & (z >= 0), np.maximum(self.lower, 0), self.lower)
        return low, np.where(has_kink & (z <= 0), np.minimum(self.upper, 0), self.upper)

    def is_loose(self, x: Array) -> Array:
        """Where x rests on no kink and no side."""
        return ((x != 0) | (self.weights == 0)) & (self.lower < x) & (x < self.upper)

    def wanted(self, x: Array, gradient: Array, more: int) -> Array:
        """A mask of what is loose, and of so many more that the gradient would move."""
        kept = self.is_loose(x) & ((x != 0) | (gradient != 0))
        is_blocked = np.where(gradient > 0, x <= self.lower, x >= self.upper)
        resistance = np.where(x * gradient > 0, -self.weights, self.weights)
        kept[strongest(np.abs(gradient) - resistance, ~kept & ~is_blocked, more)] = True
        return kept

    def in_order(self, mask: Array) -> Array:
        return np.flatnonzero(mask)

    def on(self, members: Array) -> "Absolute":
        return Absolute(self.weights[members], self.lower[members], self.upper[members])

    def descend(self, H: Array, z: Array, slope: Array, *limits: float) -> tuple[float, int]:
        return kernels.quadratic.descend(H, self.weights, (self.lower, self.upper), z, slope, *limits)

    def column_epoch(self, model: ColumnModel, members: Array) -> tuple[Epoch, Array]:
        """With the curvature that it takes each entry to have."""
        columns, weights, shift, gradient, x = model
        diagonal, form = np.zeros(x.size), (self.weights, np.zeros(x.size), self.lower, self.upper)
        diagonal[members] = kernels.columns.weighted_squares(columns, weights, members)
        fixed = columns, weights, shift, diagonal, gradient, x, form, members
        return partial(kernels.coordinate.gram_epoch, *fixed), diagonal

    def newton_step(self, H: Array, z: Array, slope: Array) -> bool:
        """Step to the minimiser in the loose entries, stopping each that reaches a kink or a side. Says if one did."""
        support = np.flatnonzero(self.is_loose(z) & (H.diagonal()[: len(z)] > 0))
        rows, start, own = H[support, : len(z)], z[support], self.on(support)
        pull = slope[support] + own.weights * np.sign(start)
        if (d := _newton_direction(rows.take(support, axis=1).astype(float, copy=False), pull, H.dtype)) is None:
            return False
        low, high = own._smooth_stretch(start)
        stops = np.where(d > 0, high, low)
        crossing = np.abs(d) > np.abs(stops - start)
        arrivals = np.divide(stops - start, d, out=np.ones_like(d), where=crossing)
        first_arrival = float(arrivals.min())
        # Up to the first arrival the decrease is certain; beyond it, it has to be checked.
        for alpha in (alpha for alpha in (1.0, 0.5, 0.25, first_arrival) if alpha >= first_arrival):
            end = np.where(crossing & (arrivals <= alpha), stops, start + alpha * d)
            change = (end - start) @ rows
            if dot(end - start, pull + 0.5 * change[support]) < 0:
                z[support] = end
                slope += change
                return bool(crossing.any())
        return False


def without_box(weights: Array) -> Absolute:
    return Absolute(weights, np.full(len(weights), -np.inf), np.full(len(weights), np.inf))


@dataclass(frozen=True, eq=False)
class Lengths:
    """Σ weights_G ‖x_G‖₂, where `groups` gives the group of each entry. To descend, they must come in order."""

    weights: Array
    groups: Array

    def _sums(self, entries: Array) -> Array:
        return np.bincount(self.groups, entries, len(self.weights))

    def _lengths(self, x: Array) -> Array:
        return np.sqrt(self._sums(x * x))

    def value(self, x: Array) -> float:
        return dot(self.weights, self._lengths(x))

    def change(self, x: Array, z: Array) -> float:
        """In the form that does not cancel."""
        both = np.maximum(self._lengths(z) + self._lengths(x), 1e-300)
        return dot(self.weights, self._sums((z - x) * (z + x)) / both)

    def project(self, z: Array) -> Array:
        return z

    def is_loose(self, x: Array) -> Array:
        return x != 0

    def wanted(self, x: Array, gradient: Array, more: int) -> Array:
        count = 1 + more * len(self.weights) // x.size
        return without_box(self.weights).wanted(self._lengths(x), self._lengths(gradient), count)[self.groups]

    def in_order(self, mask: Array) -> Array:
        return np.flatnonzero(mask)[np.argsort(self.groups[mask], kind="stable")]

    def on(self, members: Array) -> "Lengths":
        is_first = np.diff(self.groups[members], prepend=-1) != 0
        return Lengths(self.weights[self.groups[members[is_first]]], np.cumsum(is_first) - 1)

    @cached_property
    def _starts(self) -> Array:
        return np.searchsorted(self.groups, np.arange(len(self.weights) + 1))

    def descend(self, H: Array, z: Array, slope: Array, *limits: float) -> tuple[float, int]:
        return kernels.groups.descend(H, self.weights, self._starts, z, slope, *limits[:2])

    def column_epoch(self, model: ColumnModel, members: Array) -> tuple[Epoch, Array]:
        own, diagonal = self.on(members), np.zeros(model.x.size)
        blocks = np.empty((len(members), np.diff(own._starts).max(initial=0)))
        kernels.groups.diagonal_blocks(*model[:3], members, own._starts, blocks)
        stiffness = kernels.groups.stiffnesses(blocks, own._starts, 0 * own._starts)
        diagonal[members] = stiffness[own.groups]
        fixed = tuple(model), blocks, stiffness, own.weights, members, own._starts
        return partial(kernels.groups.gram_epoch, *fixed), diagonal

    def newton_step(self, H: Array, z: Array, slope: Array) -> bool:
        """On the groups that are not zero, stopping each that turns about. Says if one did."""
        lengths = self._lengths(z)
        support = np.flatnonzero(((lengths > 0) | (self.weights == 0))[self.groups])
        rows, start, groups = H[support, : len(z)], z[support], self.groups[support]
        own, lengths = Lengths(self.weights, groups), np.where(self.weights > 0, lengths, np.inf)[groups]
        block, units, bends = rows.take(support, axis=1).astype(float), start / lengths, self.weights[groups] / lengths
        i, j = np.nonzero(groups[:, None] == groups)
        block[i, j] += bends[i] * ((i == j) - units[i] * units[j])
        if (d := _newton_direction(block, slope[support] + bends * start, H.dtype)) is None:
            return False
        outward = own._sums(units * d)[groups]
        for alpha in trial_steps(count=20):
            turning = lengths + alpha * outward < 0
            step = np.where(turning, -start, alpha * d)
            change = step.astype(H.dtype) @ rows
            if dot(step, slope[support] + 0.5 * change[support]) + own.change(start, start + step) < 0:
                z[support] += step
                slope += change
                return bool(turning.any())
        return False


Penalty = Absolute | Lengths
