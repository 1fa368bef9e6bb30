"""Solving Nᵀ Σ Lᵢᵀyᵢ = c for a few directions N, by stacking the maps' columns into one matrix for `Orthogonaliser`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse

from optrun.problems.certificates.orthogonal import Orthogonaliser
from optrun.problems.core import Array, Matrix
from optrun.problems.maps.matrices import columns_of
from optrun.problems.proofs.conjugates import Dual, Unprovable, join_columns, unit_columns
from optrun.problems.proofs.intervals import around, enclose
from optrun.problems.sums.form import CompositeForm, end_to_end

NEEDS_CONJUGATES = "a loss without a conjugate needs one other term that grows in every direction of x"
_NEGLIGIBLE = 2.0**-70  # of the greatest slope
_MOST_OF_THE_ROOM = 0.99  # between an entry and the side of its box, that a correction may use


class Factorised:
    """It remembers its columns and its last factorisation, as one search asks for many bounds."""

    def __init__(self, form: CompositeForm, duals: Sequence[Dual | None]) -> None:
        self.form, self.duals = form, duals
        self.pairs = [(piece, dual or Dual()) for piece, dual in zip(form.composite_terms, duals, strict=True)]
        self.has_own_equations = any(_own_directions(dual, 1).shape[1] for _, dual in self.pairs)
        """Whether a piece's conjugate has equations too, as a soft maximum has Σyᵢ = 1."""
        self.columns: tuple[Array, Matrix] | None = None
        self.last: tuple[bytes, Orthogonaliser | Unprovable] | None = None

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """The sides for all the yᵢ, end to end."""
        low = end_to_end([np.broadcast_to(dual.low, piece.size) for piece, dual in self.pairs])
        high = end_to_end([np.broadcast_to(dual.high, piece.size) for piece, dual in self.pairs])
        return low, high

    def solve(self, ys: Sequence[Array], directions: Matrix, targets: Array) -> tuple[list[Array], list[Array], float]:
        """The corrected yᵢ; and how far an exact solution is from them, entry by entry and in norm."""
        if not (any(y.any() for y in ys) or targets.any() or self.has_own_equations):
            return list(ys), [np.zeros_like(y) for y in ys], 0.0
        (y, weights), (low, high) = self._weighted(ys), self._box
        solver = self._orthogonaliser(directions, targets, weights)
        if not (all(self.duals) or solver.has_full_rank):
            raise Unprovable(NEEDS_CONJUGATES)
        y, distance = solver.apply(y, y + _MOST_OF_THE_ROOM * (low - y), y + _MOST_OF_THE_ROOM * (high - y))
        reach = (enclose(weights) * distance).high
        exact = around(y, reach)
        has_wrong_sign = ((exact.low < low) & (low >= 0)) | ((exact.high > high) & (high <= 0))  # past all shrinking
        if (has_wrong_sign & (reach > 0)).any() or not np.isfinite(reach).all():
            raise Unprovable("no dual point was found that is orthogonal to the columns without a penalty")
        cuts = np.cumsum([len(part) for part in ys])[:-1]
        return np.split(y, cuts), np.split(reach, cuts), distance

    def _weighted(self, ys: Sequence[Array]) -> tuple[Array, Array]:
        """y end to end, and how freely each entry moves: by the room that it has, as it would in a Newton step."""
        y, (low, high) = end_to_end(ys), self._box
        sizes = [np.abs(part).max() if dual else 0.0 for part, dual in zip(ys, self.duals, strict=True)]
        most_room = np.repeat(sizes, [len(part) for part in ys])
        room = np.minimum(np.minimum(y - low, high - y), most_room) / (np.abs(y).max() or 1.0)
        is_still = room < _NEGLIGIBLE
        is_zeroed = is_still & (most_room > 0)  # and then has no part in any equation
        return np.where(is_zeroed, 0.0, y), np.where(is_still, 0.0, np.sqrt(room))

    def _orthogonaliser(self, directions: Matrix, targets: Array, weights: Array) -> Orthogonaliser:
        key = b"".join(part.tobytes() for part in (weights, targets, directions.indices, directions.indptr))
        if self.last is None or self.last[0] != key:
            try:
                self.last = key, self._new_orthogonaliser(directions, targets, weights)
            except Unprovable as cause:
                self.last = key, cause
        if isinstance(self.last[1], Unprovable):
            raise self.last[1].with_traceback(None)
        return self.last[1]

    def _new_orthogonaliser(self, directions: Matrix, targets: Array, weights: Array) -> Orthogonaliser:
        used, x_directions = np.unique(directions.indices), directions
        A, directions = self._stacked_columns(used), directions[used]
        if self.has_own_equations:  # each becomes one more column
            own = [(_own_directions(dual, piece.size), dual.level) for piece, dual in self.pairs]
            more = scipy.sparse.block_diag([columns for columns, _ in own], format="csc")
            A = join_columns(scipy.sparse.csc_array(A), more)
            directions = scipy.sparse.block_diag([directions, scipy.sparse.eye_array(more.shape[1])], format="csc")
            targets = np.concatenate([targets, *(np.full(columns.shape[1], level) for columns, level in own)])
        return Orthogonaliser(A, directions, targets, weights, used, x_directions)

    def _stacked_columns(self, used: Array) -> Matrix:
        if self.columns is None or not np.array_equal(self.columns[0], used):
            blocks = [columns_of(piece.map, self.form.shape, used) for piece in self.form.composite_terms]
            if any(block is None for block in blocks):
                raise Unprovable(f"{len(used):,} unpenalised columns are too many to factorise. Set ρ above 0")
            sparse = map(scipy.sparse.csc_array, blocks)
            self.columns = used, blocks[0] if len(blocks) == 1 else scipy.sparse.vstack(list(sparse), format="csc")
        return self.columns[1]


def _own_directions(dual: Dual, size: int) -> Matrix:
    """Those along which a piece's own y is prescribed. A ray is taken as binding, which is safe if not sharp."""
    given = [directions for directions in (dual.free, dual.rays) if directions is not None]
    return scipy.sparse.hstack(given, format="csc") if given else unit_columns(np.zeros(size))
