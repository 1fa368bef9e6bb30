"""The conversion of a problem g(x) + Σ hᵢ(Lᵢx) into the form that the interior-point method solves.

That form is a sum of group norms and piecewise linear-quadratic functions, the latter with optional entropy and
logarithmic summands for the logistic and Poisson losses (see `problems/conic.py`). Each function acts on some rows of
the vector z = (x, Lx), where x is flattened and L is a stack of explicit matrices. Each becomes one or more `Barrier`
objects. A `Barrier` holds the function's dual variables, and the slacks and multipliers of the inequalities on them.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import Conic, GroupNorms, PiecewiseLinearQuadratic, conic_form_of
from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import by_columns
from optrun.problems.maps.differences import Grid
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.maps.matrices import columns_of
from optrun.problems.meter import count_products
from optrun.problems.sums.form import CompositeForm
from optrun.solvers.tuned.interior.barrier import Barrier
from optrun.solvers.tuned.interior.cones import ConeBarrier
from optrun.solvers.tuned.interior.linear_quadratic import LinearQuadraticBarrier

_MAX_PROBED_SIZE = 1100  # up to this size of x, an operator is turned into a matrix by applying it to unit vectors
_MAX_IMAGE_SIZE = 3000  # pixels: differences along two axes give a wide band, which is slow to factorise


class _Origin(NamedTuple):
    """The place of a barrier's dual variable in the dual point of the original problem."""

    term: int
    """The number of the term from which the barrier came."""
    entries: Array | slice
    """The entries of the simple function's argument on which the barrier acts."""
    size: int
    """The length of the simple function's argument."""
    matrix: Matrix | None
    """The matrix that maps the term's argument to the simple function's argument, if these differ."""


class Program:
    """A problem as a list of barriers on the rows of z = (x, Lx).

    Attributes:
        form: The original problem.
        n_variables: The length of x.
        n_rows: The length of z.
        matrices: The blocks of L, from top to bottom. `transposes` holds their transposes.
        starts: The row of z at which each block begins, followed by `n_rows`.
        barriers: The barriers. Several may act on the same row.
    """

    def __init__(self, form: CompositeForm) -> None:
        self.form = form
        self.n_variables = self.n_rows = math.prod(form.shape)
        self.matrices: list[Matrix] = []
        self.transposes: list[Matrix] = []
        self.starts = [self.n_variables]
        self.barriers: list[Barrier] = []
        self._origins: list[_Origin] = []

    @property
    def cones(self) -> list[ConeBarrier]:
        return [barrier for barrier in self.barriers if isinstance(barrier, ConeBarrier)]

    @property
    def n_pairs(self) -> int:
        """The number of inequalities, each of which has a slack and a multiplier."""
        return sum(barrier.n_pairs for barrier in self.barriers)

    def gap(self, step_size: float | None = None) -> float:
        """Return the total complementarity gap, at the current point or after a step along the Newton direction."""
        return sum(barrier.gap(step_size) for barrier in self.barriers)

    def apply(self, x: Array) -> Array:
        """Return Lx."""
        count_products(len(self.matrices))
        return np.concatenate([block @ x for block in self.matrices])

    def apply_transpose(self, y: Array) -> Array:
        """Return Lᵀy."""
        count_products(len(self.matrices))
        total = np.zeros(self.n_variables)
        start = 0
        for transpose in self.transposes:
            end = start + transpose.shape[1]
            total += transpose @ y[start:end]
            start = end
        return total

    def z_of(self, x: Array) -> Array:
        return np.concatenate([x, self.apply(x)])

    def sum_on_rows(self, parts: Iterable[Array]) -> Array:
        """Return a vector as long as z, in which each barrier's part has been added to that barrier's rows."""
        total = np.zeros(self.n_rows)
        for barrier, part in zip(self.barriers, parts, strict=True):
            total[barrier.rows] += part
        return total

    def dual_point(self) -> Array:
        """Return the dual variables of the terms hᵢ, in the order of those terms."""
        duals = [np.zeros(term.size) for term in self.form.composite_terms]
        for barrier, origin in zip(self.barriers, self._origins, strict=True):
            if origin.term < len(duals):  # the last term is g, which has no part in a dual point
                y = np.zeros(origin.size)
                y[origin.entries] = barrier.y
                duals[origin.term] += y if origin.matrix is None else origin.matrix.T @ y
        return self.form.packed(duals)

    def add_term(self, number: int, operator: Matrix | None, functions: list[Conic]) -> None:
        """Add the barriers of one term.

        Args:
            number: The position of the term among h₁, h₂, …, g, counted from 0.
            operator: The term's matrix Lᵢ, or None for the identity.
            functions: The simple functions of Lᵢx whose sum is the term. Each may apply a matrix of its own first.
        """
        term_start = 0
        term_size = self.n_variables if operator is None else operator.shape[0]
        if operator is not None and any(function.matrix is None for function in functions):
            term_start = self._add_block(operator)
        for function in functions:
            start, size = term_start, term_size
            if function.matrix is not None:
                start = self._add_block(function.matrix if operator is None else function.matrix @ operator)
                size = function.matrix.shape[0]
            for entries, barrier in _barriers_of(function, start, size):
                self.barriers.append(barrier)
                self._origins.append(_Origin(number, _as_slice(entries), size, function.matrix))

    def _add_block(self, block: Matrix) -> int:
        """Append a block to L, and return the row of z at which the block begins."""
        if not isinstance(block, np.ndarray) and block.format != "csc":
            block = by_columns(block)
        start = self.n_rows
        self.matrices.append(block)
        self.transposes.append(block.T)
        self.n_rows += block.shape[0]
        self.starts.append(self.n_rows)
        return start


def program_of(form: CompositeForm) -> Program | None:
    """Convert a problem, or return None if a term has no conic form or an operator has no affordable matrix."""
    size = math.prod(form.shape)
    terms = [*form.composite_terms, CompositeTerm(form.proximal_term, IDENTITY, form.shape)]
    has_image_differences = any(isinstance(term.map, Grid) for term in terms)
    if has_image_differences and size > _MAX_IMAGE_SIZE:
        return None
    conic_forms = []
    for term in terms:
        functions = conic_form_of(term.function, term.shape)
        if functions is None:
            return None
        conic_forms.append(functions)

    program = Program(form)
    for number, (term, functions) in enumerate(zip(terms, conic_forms, strict=True)):
        operator = None
        if term.map is not IDENTITY:
            operator = columns_of(term.map, form.shape) if size <= _MAX_PROBED_SIZE else term.map.matrix(form.shape)
            if operator is None:
                return None
        program.add_term(number, operator, functions)
    return program if program.barriers and program.matrices else None


def _barriers_of(function: Conic, start: int, size: int) -> Iterator[tuple[Array, Barrier]]:
    """Yield the barriers of a function of z[start : start + size], each with the entries on which it acts."""
    if isinstance(function, GroupNorms):
        return _cone_barriers(function, start, size)
    return _linear_quadratic_barriers(function, start, size)


def _linear_quadratic_barriers(
    function: PiecewiseLinearQuadratic, start: int, size: int
) -> Iterator[tuple[Array, Barrier]]:
    """Yield a barrier for each pattern of finite bounds on the dual variable: both, upper, lower and none."""

    def per_entry(values: Array | float) -> Array:
        return np.full(size, values, dtype=float)

    low, high = per_entry(function.low), per_entry(function.high)
    for has_high, has_low in itertools.product((True, False), repeat=2):
        entries = np.flatnonzero((low < high) & (np.isfinite(high) == has_high) & (np.isfinite(low) == has_low))
        if not len(entries):
            continue
        is_finite = np.array([has_high, has_low])
        barrier = LinearQuadraticBarrier(
            rows=_as_slice(start + entries),
            centre=per_entry(function.centre)[entries],
            dual_curvature=per_entry(function.dual_curvature)[entries],
            bounds=np.array([high[entries], low[entries]])[is_finite],
            signs=np.array([[1.0], [-1.0]])[is_finite],
            entropy_unit=function.entropy_unit,
            log_weights=per_entry(function.barrier_parameter)[entries],
        )
        yield entries, barrier


def _cone_barriers(function: GroupNorms, start: int, size: int) -> Iterator[tuple[Array, Barrier]]:
    """Yield one barrier for all the groups with a positive weight, or nothing if there are no such groups."""
    entries = np.flatnonzero(function.weights[function.groups] > 0)
    if len(entries):
        kept_groups, groups = np.unique(function.groups[entries], return_inverse=True)
        centre = np.broadcast_to(function.centre, size)[entries]
        radii = function.weights[kept_groups].astype(float)
        yield entries, ConeBarrier(_as_slice(start + entries), centre, radii, groups)


def _as_slice(indices: Array) -> Array | slice:
    """Return a slice if the sorted indices are consecutive, because slicing is faster than fancy indexing."""
    is_consecutive = indices[-1] - indices[0] + 1 == len(indices)
    return slice(indices[0], indices[-1] + 1) if is_consecutive else indices
