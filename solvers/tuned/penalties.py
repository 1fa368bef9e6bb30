"""ℓ₁ and the group norm, with what a working-set method needs of each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.core import Array, dot
from optrun.problems.linalg import cholesky, solve_with
from optrun.problems.regularisers.separable import coordinate_form
from optrun.solvers import kernels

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
    block.flat[:: len(block) + 1] *= 1 + (1e-12 if dtype == np.float64 else 1e-6)  # duplicate columns make it singular
    return None if not len(block) or (factor := cholesky(block)) is None else -solve_with(factor, pull)


@dataclass(frozen=True, eq=False)
class Absolute:
    """Σ weightsⱼ|xⱼ|."""

    weights: Array

    def value(self, x: Array) -> float:
        return dot(self.weights, np.abs(x))

    def change(self, x: Array, z: Array) -> float:
        return dot(self.weights, np.abs(z) - np.abs(x))

    def wanted(self, x: Array, gradient: Array, more: int) -> Array:
        """A mask of what is free or not zero, and of so many more that the gradient would move off zero."""
        kept = (x != 0) | (self.weights == 0) & (gradient != 0)
        kept[strongest(np.abs(gradient) - self.weights, ~kept, more)] = True
        return kept

    def in_order(self, mask: Array) -> Array:
        return np.flatnonzero(mask)

    def on(self, members: Array) -> "Absolute":
        return Absolute(self.weights[members])

    def descend(self, H: Array, z: Array, slope: Array, *limits: float) -> tuple[float, int]:
        return kernels.quadratic.descend(H, self.weights, z, slope, *limits)

    def column_epoch(self, model: ColumnModel, members: Array) -> tuple[Epoch, Array]:
        """With the curvature that it takes each entry to have."""
        columns, weights, shift, gradient, x = model
        diagonal, form = np.zeros(x.size), tuple(coordinate_form(x.shape, self.weights))
        diagonal[members] = kernels.columns.weighted_squares(columns, weights, members)
        fixed = columns, weights, shift, diagonal, gradient, x, form, members
        return partial(kernels.coordinate.gram_epoch, *fixed), diagonal

    def newton_step(self, H: Array, z: Array, slope: Array) -> bool:
        """Step to the minimiser for the present signs, stopping each coordinate that reaches zero. Says if one did."""
        l1 = self.weights
        support = np.flatnonzero(((z != 0) | (l1 == 0)) & (H.diagonal()[: len(z)] > 0))
        rows = H[support, : len(z)]
        start, signs = z[support], np.sign(z[support]) * (l1[support] > 0)
        pull = slope[support] + l1[support] * signs
        if (d := _newton_direction(rows.take(support, axis=1).astype(float, copy=False), pull, H.dtype)) is None:
            return False
        crossing = signs * (start + d) < 0
        zeros = np.divide(-start, d, out=np.ones_like(d), where=crossing)
        first_zero = float(zeros.min())
        # Up to the first zero the decrease is certain; beyond it, it has to be checked.
        for alpha in (alpha for alpha in (1.0, 0.5, 0.25, first_zero) if alpha >= first_zero):
            step = np.where(crossing & (zeros <= alpha), -start, alpha * d)
            change = step @ rows
            if dot(step, pull + 0.5 * change[support]) < 0:
                z[support] += step
                slope += change
                return bool(crossing.any())
        return False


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

    def wanted(self, x: Array, gradient: Array, more: int) -> Array:
        count = 1 + more * len(self.weights) // x.size
        return Absolute(self.weights).wanted(self._lengths(x), self._lengths(gradient), count)[self.groups]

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
        for alpha in (0.5**j for j in range(20)):
            turning = lengths + alpha * outward < 0
            step = np.where(turning, -start, alpha * d)
            change = step.astype(H.dtype) @ rows
            if dot(step, slope[support] + 0.5 * change[support]) + own.change(start, start + step) < 0:
                z[support] += step
                slope += change
                return bool(turning.any())
        return False


Penalty = Absolute | Lengths
