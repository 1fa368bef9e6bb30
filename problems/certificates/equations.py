"""The equations that a dual point must meet exactly, such as Aᵀy = 0 on the columns without a penalty.

No vector of floats meets them. So a y is found that nearly does, and an exact solution is proved to lie near it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.certificates.coercive import least_gain, nearest_solution
from optrun.problems.certificates.orthogonal import Orthogonaliser, along
from optrun.problems.core import Array, Matrix, norm
from optrun.problems.maps.matrices import columns_of
from optrun.problems.proofs.conjugates import Dual, Unprovable, side_by_side, unit_columns
from optrun.problems.proofs.intervals import Interval, around, enclose
from optrun.problems.sums.form import Form, end_to_end

_BINDING = 1e-9  # the cosine between y and the image of a direction, within which an inequality is made an equation
_NEGLIGIBLE = 2.0**-70
_FEW = 300  # equations, which a factorisation solves more sharply than iteration does


@dataclass(frozen=True, eq=False)
class Solution:
    """An exact solution differs from `ys` by at most `reaches` in each entry, and by `distance` in norm."""

    ys: Sequence[Array]
    reaches: Sequence[Array | float]
    distance: float = 0.0
    pinned: Array | None = None
    """The exact entries of u = −Σ Lᵢᵀyᵢ that were prescribed, and NaN elsewhere."""
    is_binding: Array | None = None
    """Which of the anchor's rays were made equations."""


class Equations:
    """`duals` has None for a piece whose slope is given, and may not move."""

    def __init__(self, form: Form, anchor: Dual, duals: Sequence[Dual | None], can_shrink: bool) -> None:
        self.form, self.anchor, self.duals, self.size = form, anchor, duals, math.prod(form.shape)
        nothing = unit_columns(np.zeros(self.size))
        self.free, self.rays = side_by_side(nothing, anchor.free), side_by_side(nothing, anchor.rays)
        # The sides of the anchor's box that shrinking cannot help to meet.
        self.low = np.broadcast_to(np.where(can_shrink & np.less(anchor.low, 0), -np.inf, anchor.low), self.size)
        self.high = np.broadcast_to(np.where(can_shrink & np.greater(anchor.high, 0), np.inf, anchor.high), self.size)
        self.has_own = any(dual and _own_directions(dual, 1).shape[1] for dual in duals)
        self.may_apply = bool(
            self.has_own or self.free.nnz or self.rays.nnz or np.isfinite([self.low, self.high]).any()
        )
        self.last: tuple[bytes, Orthogonaliser | Unprovable] | None = None

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """The sides for all the yᵢ, end to end."""
        pairs = list(zip(self.form.pieces, self.duals, strict=True))
        low = [np.broadcast_to(dual.low if dual else -np.inf, piece.size) for piece, dual in pairs]
        high = [np.broadcast_to(dual.high if dual else np.inf, piece.size) for piece, dual in pairs]
        return end_to_end(low), end_to_end(high)

    @cached_property
    def _least_gain(self) -> float:
        if self.has_own or self.free.nnz or self.rays.nnz:
            return 0.0
        return least_gain(self.form, [bool(dual and np.max(dual.low) < 0 < np.min(dual.high)) for dual in self.duals])

    def solved(self, ys: Sequence[Array]) -> Solution:
        unmoved = Solution(ys, [0.0] * len(ys))
        if not (self.may_apply and ys):
            return unmoved
        pinned, is_binding, u = self._binding(ys)
        count = np.count_nonzero(~np.isnan(pinned)) + self.free.shape[1] + np.count_nonzero(is_binding)
        if not (count or self.has_own):
            return unmoved
        is_factorisable = all(piece.map.has_exact_entries for piece in self.form.pieces)
        if (count > _FEW or not is_factorisable) and self._least_gain:
            return self._by_iteration(ys, np.where(np.isnan(pinned), u, pinned))
        if not is_factorisable:
            raise Unprovable("some direction of x may escape every term. A Box around x or a small ElasticNet stops it")
        return self._by_factorisation(ys, pinned, is_binding)

    def _binding(self, ys: Sequence[Array]) -> tuple[Array, Array, Any]:
        """The entries of u to prescribe, the rays to make equations, and an estimate of u."""
        pinned = np.where(self.low == self.high, self.low, np.nan)
        if not (self.rays.nnz or (np.isfinite([self.low, self.high]) & np.isnan(pinned)).any()):
            return pinned, np.zeros(0, dtype=bool), self._estimate(ys) if np.isnan(pinned).any() else 0.0
        pairs, u = zip(self.form.pieces, ys, strict=True), self._estimate(ys)
        slack = _BINDING * sum(norm(y) * np.broadcast_to(piece.map.column_norms(), self.size) for piece, y in pairs)
        pinned = np.select([u >= self.high - slack, u <= self.low + slack], [self.high, self.low], pinned)
        return pinned, self.rays.T @ u >= -(abs(self.rays).T @ slack), u

    def _estimate(self, ys: Sequence[Array]) -> Array:
        pairs = zip(self.form.pieces, ys, strict=True)
        return -np.sum([piece.map.adjoint(y.reshape(piece.shape)).ravel() for piece, y in pairs], axis=0)

    def settled(self, u: Interval, solution: Solution) -> Interval:
        """u with its prescribed entries made exact. The conditions that were not made equations must hold anyway."""
        if solution.pinned is not None:
            is_open = np.isnan(solution.pinned)
            u = Interval(np.where(is_open, u.low, solution.pinned), np.where(is_open, u.high, solution.pinned))
        loose = self.rays if solution.is_binding is None or not self.rays.nnz else self.rays[:, ~solution.is_binding]
        if (u.low < self.low).any() or (u.high > self.high).any() or (loose.nnz and (along(loose, u).high > 0).any()):
            raise Unprovable("no dual point was found that meets the sign conditions of the constraint")
        if self.anchor.level and solution.is_binding is None:
            raise Unprovable("a soft maximum of x itself needs another term beside it")
        return u

    def _by_iteration(self, ys: Sequence[Array], u: Array) -> Solution:
        may_move = [bool(dual and np.max(dual.low) < 0 < np.min(dual.high)) for dual in self.duals]
        if not all(self.duals):
            raise Unprovable("a loss without a conjugate needs a term that penalises every direction of x by itself")
        ys, residual = nearest_solution(self.form, ys, may_move, -u)
        distance = float((enclose(residual) / self._least_gain).high)
        return Solution(ys, [distance if moves else 0.0 for moves in may_move], distance, u)

    def _by_factorisation(self, ys: Sequence[Array], pinned: Array, is_binding: Array) -> Solution:
        is_pinned = ~np.isnan(pinned)
        directions = side_by_side(unit_columns(is_pinned), self.free)
        directions = side_by_side(directions, self.rays[:, is_binding] if is_binding.any() else None)
        targets = [-pinned[is_pinned], np.full(self.free.shape[1], -self.anchor.level), np.zeros(is_binding.sum())]

        y, (low, high) = end_to_end(ys), self._box
        if not (y.any() or np.concatenate(targets).any() or self.has_own):
            return Solution(ys, [0.0] * len(ys), 0.0, pinned, is_binding)
        # A slope moves in proportion to the room that it has, as it would in a Newton step on the free directions.
        sizes = [
            np.full(len(part), np.abs(part).max() if dual else 0.0) for part, dual in zip(ys, self.duals, strict=True)
        ]
        weights = np.sqrt(np.minimum(np.minimum(y - low, high - y), end_to_end(sizes)) / (np.abs(y).max() or 1.0))
        is_still = weights**2 < _NEGLIGIBLE
        y, weights = np.where(is_still & (end_to_end(sizes) > 0), 0.0, y), np.where(is_still, 0.0, weights)

        solver = self._orthogonaliser(directions, np.concatenate(targets), weights)
        if not (all(self.duals) or solver.has_full_rank):
            raise Unprovable("a loss without a conjugate needs a term that penalises every direction of x by itself")
        y, distance = solver.apply(y, y + 0.99 * (low - y), y + 0.99 * (high - y))
        reach = (enclose(weights) * distance).high
        moved = around(y, reach)
        if not (((moved.low >= low) | (low < 0)) & ((moved.high <= high) | (high > 0)) | (reach == 0)).all():
            raise Unprovable("no dual point was found that is orthogonal to the columns without a penalty")
        cuts = np.cumsum([len(part) for part in ys])[:-1]
        return Solution(np.split(y, cuts), np.split(reach, cuts), distance, pinned, is_binding)

    def _orthogonaliser(self, directions: Matrix, targets: Array, weights: Array) -> Orthogonaliser:
        key = b"".join(part.tobytes() for part in (weights, targets, directions.indices, directions.indptr))
        if self.last is None or self.last[0] != key:
            try:
                self.last = key, self._factorised(directions, targets, weights)
            except Unprovable as cause:
                self.last = key, cause
        if isinstance(self.last[1], Unprovable):
            raise Unprovable(*self.last[1].args)
        return self.last[1]

    def _factorised(self, directions: Matrix, targets: Array, weights: Array) -> Orthogonaliser:
        used, pairs = np.unique(directions.indices), list(zip(self.form.pieces, self.duals, strict=True))
        blocks = [columns_of(piece.map, self.form.shape, used) for piece, _ in pairs]
        if any(block is None for block in blocks):
            raise Unprovable(
                f"{len(used):,} columns have no penalty, too many to factorise. Any ρ above 0 is certified"
            )
        A = blocks[0] if len(blocks) == 1 else scipy.sparse.vstack([*map(scipy.sparse.csc_array, blocks)], format="csc")
        directions = directions[used]
        if self.has_own:  # each becomes one more column
            own = [_own_directions(dual or Dual(), piece.size) for piece, dual in pairs]
            levels = [
                np.full(part.shape[1], dual.level if dual else 0.0) for part, (_, dual) in zip(own, pairs, strict=True)
            ]
            more = scipy.sparse.block_diag(own, format="csc")
            A, targets = side_by_side(scipy.sparse.csc_array(A), more), np.concatenate([targets, *levels])
            directions = scipy.sparse.block_diag([directions, scipy.sparse.eye_array(more.shape[1])], format="csc")
        return Orthogonaliser(A, directions, targets, weights, used)


def _own_directions(dual: Dual, size: int) -> Matrix:
    """Those along which a piece's own y is prescribed. A ray is taken as binding, which is safe if not sharp."""
    given = [directions for directions in (dual.free, dual.rays) if directions is not None]
    return scipy.sparse.hstack(given, format="csc") if given else unit_columns(np.zeros(size))
