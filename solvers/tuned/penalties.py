"""These are the two penalties g that the working-set methods accept: an ℓ₁ norm with bounds, and a group norm.

Both classes have the same methods, with which `subproblems.py` minimises a quadratic function plus g. The quadratic is
given either by its Hessian H and its gradient at the current point z, or as a `ColumnModel`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from optrun.problems.core import Array, PackedColumns, dot
from optrun.problems.linalg import cholesky, solve_with
from optrun.problems.meter import active_meter
from optrun.problems.proofs.intervals import TINY
from optrun.solvers import kernels
from optrun.solvers.line_search import trial_steps
from optrun.solvers.tuned import work

Epoch = Callable[[Array, Array], None]
"""One pass of coordinate descent on a `ColumnModel`. It updates z, and the vector diag(weights)·A(z − x), in place."""

# Duplicate columns make a Hessian singular, so its diagonal is enlarged by one of these fractions, according to whether
# it was computed in double or in single precision.
_DOUBLE_REGULARISATION, _SINGLE_REGULARISATION = 1e-12, 1e-6
_PASSES_OVER_VECTOR, _PASSES_OVER_MATRIX = 40, 4  # elementwise operations in a Newton step
_MAX_HALVINGS = 20  # of the step size, in the Newton step of `GroupPenalty`


class ColumnModel(NamedTuple):
    """This is the quadratic function gradientᵀd + ½dᵀ(Aᵀ diag(weights) A + diag(shift))d of z, where d = z − x.

    `columns` holds A, and `weights` holds the curvature of each sample's loss, not the weights of the penalty.
    """

    columns: PackedColumns
    weights: Array
    shift: Array
    gradient: Array
    x: Array


def largest_violations(violations: Array, is_candidate: Array, count: int) -> Array:
    """Return, in increasing order, the indices of at most `count` candidates with the largest positive violations."""
    indices = np.flatnonzero(is_candidate & (violations > 0))
    if len(indices) > count:
        indices = np.sort(indices[np.argpartition(-violations[indices], count)[:count]])
    return indices


def _newton_direction(H: Array, gradient: Array, dtype: np.dtype) -> Array | None:
    """Return −H⁻¹·gradient, or None if H is singular. H is overwritten, and was computed in the precision `dtype`."""
    cost = work.of_cholesky(len(H)) + work.of_vector_operations(_PASSES_OVER_VECTOR, len(H))
    active_meter().charge(work=cost + work.of_vector_operations(_PASSES_OVER_MATRIX, H.size))
    H.flat[:: len(H) + 1] *= 1 + (_DOUBLE_REGULARISATION if dtype == np.float64 else _SINGLE_REGULARISATION)
    factor = cholesky(H) if len(H) > 0 else None
    return None if factor is None else -solve_with(factor, gradient)


@dataclass(frozen=True, eq=False)
class BoundedL1:
    """This is the penalty g(x) = Σⱼ weightsⱼ|xⱼ| over lower ≤ x ≤ upper."""

    weights: Array
    lower: Array
    upper: Array

    def value(self, x: Array) -> float:
        return dot(self.weights, np.abs(x))

    def change(self, x: Array, z: Array) -> float:
        """Return g(z) − g(x), with less cancellation than the difference of the two values has."""
        return dot(self.weights, np.abs(z) - np.abs(x))

    def project(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def is_free(self, x: Array) -> Array:
        """Return a mask of the free entries, which are those in which g is differentiable at x."""
        return ((x != 0) | (self.weights == 0)) & (self.lower < x) & (x < self.upper)

    def working_set(self, x: Array, gradient: Array, n_joining: int) -> Array:
        """Return a mask of the free entries, and of up to `n_joining` others that violate the KKT conditions most."""
        mask = self.is_free(x) & ((x != 0) | (gradient != 0))
        is_blocked = np.where(gradient > 0, x <= self.lower, x >= self.upper)
        penalty_derivatives = np.where(x * gradient > 0, -self.weights, self.weights)  # in the direction of descent
        mask[largest_violations(np.abs(gradient) - penalty_derivatives, ~mask & ~is_blocked, n_joining)] = True
        return mask

    def ordered_indices(self, mask: Array) -> Array:
        """Return the indices of the mask, in the order that coordinate descent needs."""
        return np.flatnonzero(mask)

    def restricted_to(self, members: Array) -> "BoundedL1":
        return BoundedL1(self.weights[members], self.lower[members], self.upper[members])

    def descend(
        self, H: Array, z: Array, gradient: Array, tolerance: float, max_epochs: int, relaxation: float
    ) -> tuple[float, int]:
        """Run coordinate descent, updating z and the gradient, until an epoch's squared move is at most `tolerance`.

        The squared move is Σⱼ Hⱼⱼ·(change of zⱼ)²/relaxation. Return its last value, and the number of epochs.
        """
        bounds = self.lower, self.upper
        return kernels.quadratic.descend(H, self.weights, bounds, z, gradient, tolerance, max_epochs, relaxation)

    def column_epoch(self, model: ColumnModel, members: Array) -> tuple[Epoch, Array]:
        """Return an epoch over the entries that `members` indexes, and the curvature that it uses for each entry."""
        columns, weights, shift, gradient, x = model
        diagonal = np.zeros(x.size)
        diagonal[members] = kernels.columns.weighted_squares(columns, weights, members)
        form = self.weights, np.zeros(x.size), self.lower, self.upper  # the ℓ₁ weights, no ridge, and the bounds
        arguments = columns, weights, shift, diagonal, gradient, x, form, members
        return partial(kernels.coordinate.gram_epoch, *arguments), diagonal

    def newton_step(self, H: Array, z: Array, gradient: Array) -> bool:
        """Take a Newton step in the free entries, updating z and the gradient.

        An entry that reaches zero or a bound stops there. The result is whether that happened to any entry.
        """
        free = np.flatnonzero(self.is_free(z) & (H.diagonal()[: len(z)] > 0))
        rows, start, g = H[free, : len(z)], z[free], self.restricted_to(free)
        total_gradient = gradient[free] + g.weights * np.sign(start)
        d = _newton_direction(rows.take(free, axis=1).astype(float, copy=False), total_gradient, H.dtype)
        if d is None:
            return False
        breakpoints = g._next_breakpoints(start, d)
        is_crossing = np.abs(d) > np.abs(breakpoints - start)
        steps_to_breakpoints = np.divide(breakpoints - start, d, out=np.ones_like(d), where=is_crossing)
        safe_step = float(steps_to_breakpoints.min())  # up to this step size, the objective is certain to decrease
        for alpha in (1.0, 0.5, 0.25, safe_step):
            if alpha < safe_step:
                continue
            end = np.where(is_crossing & (steps_to_breakpoints <= alpha), breakpoints, start + alpha * d)
            gradient_change = (end - start) @ rows
            if dot(end - start, total_gradient + 0.5 * gradient_change[free]) < 0:
                z[free] = end
                gradient += gradient_change
                return bool(is_crossing.any())
        return False

    def _next_breakpoints(self, z: Array, d: Array) -> Array:
        """Return for each entry the first point from z in the direction d at which g is not differentiable."""
        has_kink = self.weights > 0
        below = np.where(has_kink & (z >= 0), np.maximum(self.lower, 0), self.lower)
        above = np.where(has_kink & (z <= 0), np.minimum(self.upper, 0), self.upper)
        return np.where(d > 0, above, below)


def unbounded_l1(weights: Array) -> BoundedL1:
    """Return the weighted ℓ₁ norm with no bounds."""
    return BoundedL1(weights, np.full(len(weights), -np.inf), np.full(len(weights), np.inf))


@dataclass(frozen=True, eq=False)
class GroupPenalty:
    """This is the penalty g(x) = Σ_G weights_G‖x_G‖₂, with the same methods as `BoundedL1`.

    `groups` gives the group of each entry. For `descend` it must be sorted, as `restricted_to` leaves it.
    """

    weights: Array
    groups: Array

    def _group_sums(self, entries: Array) -> Array:
        return np.bincount(self.groups, entries, len(self.weights))

    def _norms(self, x: Array) -> Array:
        return np.sqrt(self._group_sums(x * x))

    @cached_property
    def _starts(self) -> Array:
        """The index at which each group starts, followed by the number of entries."""
        return np.searchsorted(self.groups, np.arange(len(self.weights) + 1))

    def value(self, x: Array) -> float:
        return dot(self.weights, self._norms(x))

    def change(self, x: Array, z: Array) -> float:
        sums_of_norms = np.maximum(self._norms(z) + self._norms(x), TINY)
        return dot(self.weights, self._group_sums((z - x) * (z + x)) / sums_of_norms)

    def project(self, z: Array) -> Array:
        return z

    def is_free(self, x: Array) -> Array:
        return x != 0

    def working_set(self, x: Array, gradient: Array, n_joining: int) -> Array:
        n_groups = 1 + n_joining * len(self.weights) // x.size
        return unbounded_l1(self.weights).working_set(self._norms(x), self._norms(gradient), n_groups)[self.groups]

    def ordered_indices(self, mask: Array) -> Array:
        return np.flatnonzero(mask)[np.argsort(self.groups[mask], kind="stable")]

    def restricted_to(self, members: Array) -> "GroupPenalty":
        starts_group = np.diff(self.groups[members], prepend=-1) != 0
        return GroupPenalty(self.weights[self.groups[members[starts_group]]], np.cumsum(starts_group) - 1)

    def descend(
        self, H: Array, z: Array, gradient: Array, tolerance: float, max_epochs: int, relaxation: float
    ) -> tuple[float, int]:
        """Run block coordinate descent, which does not use over-relaxation."""
        return kernels.groups.descend(H, self.weights, self._starts, z, gradient, tolerance, max_epochs)

    def column_epoch(self, model: ColumnModel, members: Array) -> tuple[Epoch, Array]:
        g = self.restricted_to(members)
        blocks = np.empty((len(members), np.diff(g._starts).max(initial=0)))
        kernels.groups.diagonal_blocks(model.columns, model.weights, model.shift, members, g._starts, blocks)
        lipschitz = kernels.groups.lipschitz_constants(blocks, g._starts, np.zeros_like(g._starts))
        diagonal = np.zeros(model.x.size)
        diagonal[members] = lipschitz[g.groups]
        arguments = tuple(model), blocks, lipschitz, g.weights, members, g._starts
        return partial(kernels.groups.gram_epoch, *arguments), diagonal

    def newton_step(self, H: Array, z: Array, gradient: Array) -> bool:
        """Take a Newton step in the non-zero and the unpenalised groups, updating z and the gradient.

        A penalised group G is set to zero if the step d reverses it, so that z_Gᵀ(z_G + d_G) < 0. The result is whether
        that happened to any group.
        """
        norms = self._norms(z)
        free = np.flatnonzero(((norms > 0) | (self.weights == 0))[self.groups])
        rows, start, groups = H[free, : len(z)], z[free], self.groups[free]
        g = GroupPenalty(self.weights, groups)
        norms = np.where(self.weights > 0, norms, np.inf)[groups]
        # The Hessian of w‖z‖ is (w/‖z‖)(I − uuᵀ), where u = z/‖z‖.
        u, curvatures = start / norms, self.weights[groups] / norms
        hessian = rows.take(free, axis=1).astype(float)
        i, j = np.nonzero(groups[:, None] == groups)
        hessian[i, j] += curvatures[i] * (np.where(i == j, 1.0, 0.0) - u[i] * u[j])
        d = _newton_direction(hessian, gradient[free] + curvatures * start, H.dtype)
        if d is None:
            return False
        radial_parts = g._group_sums(u * d)[groups]
        for alpha in trial_steps(count=_MAX_HALVINGS):
            is_reversed = norms + alpha * radial_parts < 0
            step = np.where(is_reversed, -start, alpha * d)
            gradient_change = step.astype(H.dtype) @ rows
            if dot(step, gradient[free] + 0.5 * gradient_change[free]) + g.change(start, start + step) < 0:
                z[free] += step
                gradient += gradient_change
                return bool(is_reversed.any())
        return False


Penalty = BoundedL1 | GroupPenalty
