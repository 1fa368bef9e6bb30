"""Units for the entries of x in which the columns of the data are equally long."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import is_finite_everywhere, offers
from optrun.problems.core import Array, Shape
from optrun.problems.linalg import squared_row_norms
from optrun.problems.maps.matrices import MatrixMap
from optrun.problems.meter import count_products
from optrun.problems.pieces import Piece, is_plain, pieces_of
from optrun.problems.problem import Problem
from optrun.problems.sums.units import in_units
from optrun.problems.support.counted_oracles import counted_regulariser
from optrun.solvers.core import Iterate
from optrun.solvers.tuned.derived import may_change_its_matrix
from optrun.solvers.tuned.scheduler import Algorithm

_UNEVEN = 3.0  # the ratio of the longest column to the shortest, below which they are left as they are


def in_even_units(method: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """A gradient method, on the problem as a function of u, where x = units∘u."""
    if (wanted := even_units(problem)) is None:
        yield from method(problem)
        return
    g, units = in_units(problem.regulariser, wanted)
    f, g = _LossInUnits(problem.loss, units), counted_regulariser(g, problem.meter)
    for iterate in method(Problem(f, g, problem.x0 / units, lower_bound=None, meter=problem.meter)):
        yield replace(iterate, x=units * iterate.x)


def with_even_columns(method: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """The same for a method that factorises, and so needs the scaled matrix itself. A dual point stays as it is."""
    f: Any = problem.loss
    fits = may_change_its_matrix(problem) and is_plain(problem.regulariser, problem.x0.shape)
    if not fits or (wanted := even_units(problem)) is None:
        yield from method(problem)
        return
    g, units = in_units(problem.regulariser, wanted)
    of_columns = units.reshape(len(units), -1)[:, 0]
    if np.ptp(units.reshape(len(units), -1), axis=1).any() or (of_columns[:-1] == of_columns[0]).all():
        yield from method(problem)
        return
    A = f.A @ scipy.sparse.diags_array(of_columns) if scipy.sparse.issparse(f.A) else f.A * of_columns
    loss = replace(f, A=A).with_ridge(f.ridge_weights * units**2 if np.any(f.ridge_weights) else 0.0)
    for iterate in method(Problem(loss, g, problem.x0 / units, lower_bound=None, meter=problem.meter)):
        yield replace(iterate, x=units * iterate.x)


@dataclass(frozen=True, eq=False)
class _LossInUnits:
    f: Any
    units: Array

    @property
    def finite_everywhere(self) -> bool:
        return is_finite_everywhere(self.f)

    def pieces(self, shape: Shape) -> list[Piece]:
        """For their sizes alone."""
        return pieces_of(self.f, shape)

    def value(self, u: Array) -> float:
        return self.f.value(self.units * u)

    def gradient(self, u: Array) -> Array:
        return self.units * self.f.gradient(self.units * u)


def even_units(problem: Problem) -> Array | None:
    """One over the root of the curvature of F along each entry, up to a common factor. None if they are alike."""
    shape, f = problem.x0.shape, problem.loss
    squares: Any = 0.0
    for piece in pieces_of(f, shape) or problem.form().pieces:
        L = getattr(piece.map, "scores", piece.map)
        if isinstance(L, MatrixMap):
            curvature = piece.function.typical_curvature() if offers(piece.function, "typical_curvature") else 1.0
            lengths = squared_row_norms(L.A.T).reshape(-1, *(1 for _ in L.flat[1:]))
            squares = squares + curvature * np.broadcast_to(lengths, L.flat).reshape(shape)
            count_products(1)
    if not (np.any(squares) and np.isfinite(squares).all()):
        return None
    squares = squares + getattr(f, "ridge_weights", 0.0)
    typical = np.exp(np.log(squares[squares > 0]).mean())
    units = np.sqrt(typical / np.where(squares > 0, squares, typical))
    return units if units.max() > _UNEVEN * units.min() else None
