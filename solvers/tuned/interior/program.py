"""A form as barriers on the rows of z = (x, L₁x, L₂x, …), where each L is a matrix."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.conic import BY_ENTRY, Cones, Conic, Ramps, conic_form_of
from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import by_columns
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.maps.matrices import columns_of
from optrun.problems.meter import count_products
from optrun.problems.pieces import Piece
from optrun.problems.sums.form import Form
from optrun.solvers.tuned.interior.cones import ConeBarrier
from optrun.solvers.tuned.interior.ramps import RampBarrier

Barrier = RampBarrier | ConeBarrier


_MOST_PROBED = 1100  # entries of x, for a map that is known by its products alone
_LARGEST_IMAGE = 3000  # pixels: differences in two directions leave no narrow band


class _Origin(NamedTuple):
    """Where a barrier's slopes belong in the dual point."""

    piece: int
    places: Any
    size: int
    matrix: Matrix | None


@dataclass(eq=False)
class Program:
    form: Form
    size: int
    """Of x."""
    matrices: list[Matrix] = field(default_factory=list)
    barriers: list[Barrier] = field(default_factory=list)
    origins: list[_Origin] = field(default_factory=list)

    @property
    def starts(self) -> list[int]:
        """Of each matrix's rows in z, and then the length of z."""
        return list(itertools.accumulate((L.shape[0] for L in self.matrices), initial=self.size))

    @property
    def cones(self) -> list[ConeBarrier]:
        return [barrier for barrier in self.barriers if isinstance(barrier, ConeBarrier)]

    def images(self, x: Array) -> Array:
        count_products(len(self.matrices))
        return np.concatenate([np.empty(0), *(L @ x for L in self.matrices)])

    def pulled_back(self, y: Array) -> Array:
        """The adjoint of ``images``."""
        count_products(len(self.matrices))
        total, start = np.zeros(self.size), 0
        for transposed in self.transposes:
            total += transposed @ y[start : (start := start + transposed.shape[1])]
        return total

    def on_rows(self, parts: Any) -> Array:
        """An array like z, from one for each barrier."""
        total = np.zeros(self.length)
        for barrier, part in zip(self.barriers, parts, strict=True):
            total[barrier.rows] += part
        return total

    def dual_point(self) -> Array:
        ys = [np.zeros(piece.size) for piece in self.form.pieces]
        for barrier, origin in zip(self.barriers, self.origins, strict=True):
            if origin.piece < len(ys):  # the anchor has no part in it
                y = np.zeros(origin.size)
                y[origin.places] = barrier.y
                ys[origin.piece] += y if origin.matrix is None else origin.matrix.T @ y
        return self.form.packed(ys)

    def add(self, number: int, L: Matrix | None, parts: list[Conic]) -> None:
        """The parts of one piece. Those that have no matrix of their own share the rows of its L."""
        shared = 0 if L is None or all(part.matrix is not None for part in parts) else self._add_rows(L)
        for part in parts:
            start, size = shared, self.size if L is None else L.shape[0]
            if part.matrix is not None:
                start, size = self._add_rows(part.matrix if L is None else part.matrix @ L), part.matrix.shape[0]
            for barrier in _of_cones(part, size) if isinstance(part, Cones) else _of_ramps(part, size):
                self.origins.append(_Origin(number, _as_slice(barrier.rows), size, part.matrix))
                barrier.rows = _as_slice(start + barrier.rows)
                self.barriers.append(barrier)
        self.length, self.transposes = self.starts[-1], [each.T for each in self.matrices]

    def _add_rows(self, L: Matrix) -> int:
        self.matrices.append(L if isinstance(L, np.ndarray) or L.format == "csc" else by_columns(L))
        return self.starts[-2]


def program_of(form: Form) -> Program | None:
    """None if a term has no conic form, or a map no matrix."""
    size, pieces = math.prod(form.shape), [*form.pieces, Piece(form.anchor, IDENTITY, form.shape)]
    if size > _LARGEST_IMAGE and any(hasattr(piece.map, "spectrum") for piece in pieces):
        return None
    forms = [conic_form_of(piece.function, piece.shape) for piece in pieces]
    if any(parts is None for parts in forms):
        return None
    program = Program(form, size)
    for number, (piece, parts) in enumerate(zip(pieces, forms, strict=True)):
        L = None
        if piece.map is not IDENTITY:
            L = columns_of(piece.map, form.shape) if size <= _MOST_PROBED else piece.map.matrix(form.shape)
            if L is None:
                return None
        program.add(number, L, parts or [])
    return program if program.barriers and program.matrices else None


def _of_ramps(part: Ramps, size: int) -> Iterator[RampBarrier]:
    """One for each combination of sides."""
    centre, low, high, softness, repulsion = (np.full(size, getattr(part, name), dtype=float) for name in BY_ENTRY)
    for has_high, has_low in itertools.product((True, False), repeat=2):
        rows = np.flatnonzero((low < high) & (np.isfinite(high) == has_high) & (np.isfinite(low) == has_low))
        if len(rows):
            wanted = np.array([has_high, has_low])
            sides, signs = np.array([high[rows], low[rows]])[wanted], np.array([[1.0], [-1.0]])[wanted]
            yield RampBarrier(rows, centre[rows], softness[rows], sides, signs, part.entropy_unit, repulsion[rows])


def _of_cones(part: Cones, size: int) -> Iterator[ConeBarrier]:
    if len(rows := np.flatnonzero(part.weights[part.groups] > 0)):
        kept, groups = np.unique(part.groups[rows], return_inverse=True)
        yield ConeBarrier(rows, np.broadcast_to(part.centre, size)[rows], part.weights[kept].astype(float), groups)


def _as_slice(places: Array) -> Array | slice:
    """Which is quicker, where they are a run."""
    return slice(places[0], places[-1] + 1) if places[-1] - places[0] + 1 == len(places) else places
