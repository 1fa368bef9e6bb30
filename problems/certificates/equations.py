"""The equations that a dual point must meet exactly, such as Aᵀy = 0 on the columns without a penalty.

They come from the domain of the anchor's conjugate, in which u = −Σ Lᵢᵀyᵢ must lie. No vector of floats meets them.
So a y is found that nearly does, and an exact solution is proved to lie near it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optrun.problems.certificates.coercive import least_gain, nearest_solution
from optrun.problems.certificates.factorised import NEEDS_CONJUGATES, Factorised
from optrun.problems.certificates.orthogonal import along
from optrun.problems.core import Array, norm
from optrun.problems.proofs.conjugates import Dual, Unprovable, join_columns, unit_columns
from optrun.problems.proofs.intervals import Interval, enclose, upper
from optrun.problems.sums.form import CompositeForm

_BINDING = 1e-9  # the cosine between y and the image of a direction, within which an inequality is made an equation
_FEW = 300  # equations, which a factorisation solves more sharply than iteration does


@dataclass(frozen=True, eq=False)
class Solution:
    """An exact solution differs from `ys` by at most `reaches` in each entry, and by `distance` in norm."""

    ys: Sequence[Array]
    reaches: Sequence[Array | float]
    distance: float
    pinned: Array
    """The entries of u that were prescribed, and NaN elsewhere."""
    is_binding: Array
    """Which of the anchor's rays were made equations."""


class Equations:
    """`duals` has None for a piece whose slope is given, and may not move."""

    def __init__(self, form: CompositeForm, anchor: Dual, duals: Sequence[Dual | None], can_shrink: bool) -> None:
        self.form, self.anchor, self.duals = form, anchor, duals
        self.factorised = Factorised(form, duals)
        size = math.prod(form.shape)
        no_columns = unit_columns(np.zeros(size))
        self.free, self.rays = join_columns(no_columns, anchor.free), join_columns(no_columns, anchor.rays)
        # Shrinking y takes care of the sides of the anchor's box that are beyond zero. These are the others.
        self.low = np.broadcast_to(np.where(can_shrink & np.less(anchor.low, 0), -np.inf, anchor.low), size)
        self.high = np.broadcast_to(np.where(can_shrink & np.greater(anchor.high, 0), np.inf, anchor.high), size)
        self.has_side = np.isfinite(self.low) | np.isfinite(self.high)
        self.has_directions = bool(self.free.nnz or self.rays.nnz or self.factorised.has_own_equations)
        self.may_apply = self.has_directions or bool(self.has_side.any())

    def solved(self, ys: Sequence[Array]) -> Solution:
        pinned, is_binding = self._binding(ys)
        count = np.count_nonzero(~np.isnan(pinned)) + self.free.shape[1] + np.count_nonzero(is_binding)
        if not (ys and (count or self.factorised.has_own_equations)):
            return Solution(ys, [0.0] * len(ys), 0.0, np.full_like(pinned, np.nan), np.zeros_like(is_binding))
        can_factorise = all(piece.map.has_exact_entries for piece in self.form.composite_terms)
        if (count > _FEW or not can_factorise) and self._least_gain:
            return self._by_iteration(ys, pinned)
        if not can_factorise:
            raise Unprovable("F may not grow in every direction of x. Add a Box around x, or a small ElasticNet")
        return self._by_factorisation(ys, pinned, is_binding)

    def settled(self, u: Interval, solution: Solution) -> Interval:
        """u with its prescribed entries made exact. The conditions that were not made equations must hold anyway."""
        if not self.may_apply:
            return u
        if self.anchor.level and not solution.ys:
            raise Unprovable("log-sum-exp of x itself can be certified only together with another term")
        is_open = np.isnan(solution.pinned)
        u = Interval(np.where(is_open, u.low, solution.pinned), np.where(is_open, u.high, solution.pinned))
        is_in_box = (self.low <= u.low).all() and (u.high <= self.high).all()
        is_in_cone = solution.is_binding.all() or (along(self.rays[:, ~solution.is_binding], u).high <= 0).all()
        if not (is_in_box and is_in_cone):
            raise Unprovable("no dual point was found that meets the sign conditions of the constraint")
        return u

    def _binding(self, ys: Sequence[Array]) -> tuple[Array, Array]:
        """The entries of u to prescribe, and the rays to make equations: those at or beyond their limit."""
        pinned = np.where(self.low == self.high, self.low, np.nan)
        has_inequalities = self.rays.nnz or (self.has_side & np.isnan(pinned)).any()
        if not (has_inequalities and ys):
            return pinned, np.zeros(self.rays.shape[1], dtype=bool)
        u, slack = self._estimate(ys), np.zeros(len(pinned))
        for piece, y in zip(self.form.composite_terms, ys, strict=True):
            slack += _BINDING * norm(y) * piece.map.column_norms()
        pinned = np.select([u >= self.high - slack, u <= self.low + slack], [self.high, self.low], pinned)
        return pinned, self.rays.T @ u >= -(abs(self.rays).T @ slack)

    def _estimate(self, ys: Sequence[Array]) -> Array:
        """Of u."""
        pairs = zip(self.form.composite_terms, ys, strict=True)
        return -np.sum([piece.map.adjoint(y.reshape(piece.shape)).ravel() for piece, y in pairs], axis=0)

    @cached_property
    def _may_move_freely(self) -> list[bool]:
        """For each piece, whether its y may move either way in every entry."""
        return [bool(dual and np.max(dual.low) < 0 < np.min(dual.high)) for dual in self.duals]

    @cached_property
    def _least_gain(self) -> float:
        return 0.0 if self.has_directions else least_gain(self.form, self._may_move_freely)

    def _by_iteration(self, ys: Sequence[Array], pinned: Array) -> Solution:
        """All of u is prescribed: the entries that are free to be anything, as they are."""
        if not all(self.duals):
            raise Unprovable(NEEDS_CONJUGATES)
        u = np.where(np.isnan(pinned), self._estimate(ys), pinned)
        ys, residual = nearest_solution(self.form, ys, self._may_move_freely, -u)
        distance = upper(enclose(residual) / self._least_gain)
        reaches = [distance if moves else 0.0 for moves in self._may_move_freely]
        return Solution(ys, reaches, distance, u, np.zeros(0, dtype=bool))

    def _by_factorisation(self, ys: Sequence[Array], pinned: Array, is_binding: Array) -> Solution:
        is_pinned = ~np.isnan(pinned)
        directions = join_columns(unit_columns(is_pinned), self.free)
        if is_binding.any():
            directions = join_columns(directions, self.rays[:, is_binding])
        levels = [pinned[is_pinned], np.full(self.free.shape[1], self.anchor.level), np.zeros(is_binding.sum())]
        ys, reaches, distance = self.factorised.solve(ys, directions, -np.concatenate(levels))
        return Solution(ys, reaches, distance, pinned, is_binding)
