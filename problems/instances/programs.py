"""The quadratic program min ½xᵀPx + qᵀx + r subject to l ≤ Ax ≤ u, generated or read from a file."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix, Regulariser, Source
from optrun.problems.data.programs import Program, read_program
from optrun.problems.data.sources import name_of
from optrun.problems.instances.given_start import problem_with_keys
from optrun.problems.linalg import by_columns
from optrun.problems.losses.quadratic_form import Quadratic
from optrun.problems.problem import Problem
from optrun.problems.regularisers.separable import Zero
from optrun.problems.regularisers.sets import Box
from optrun.problems.sums.combinations import Sum
from optrun.problems.sums.precomposed import Precomposed
from optrun.problems.support.fingerprint import fingerprint
from optrun.problems.support.limits import WORK_VECTORS, require_memory
from optrun.problems.support.parameters import AtLeastOne, Count, Fraction, Natural
from optrun.problems.support.unused_keys import Keys

_GRID = 2.0**-12  # generated numbers are multiples of this, so that Ax has no rounding error at the feasible point
_ROWS_PER_EQUATION = 4  # one generated constraint in this many is an equation
_ROUNDING_OF_A_ROW = 1e-9  # a row i that misses its bound by at most this × Σⱼ |Aᵢⱼxⱼ| is not called infeasible


@dataclass(frozen=True, kw_only=True)
class ProgramKeys(Keys):
    """These config keys describe a quadratic program.

    Args:
        data: A `.mat` or `.npz` file with arrays named `P`, `q`, `r`, `A`, `l` and `u`, or an `.mps` or `.qps` file. In
            Python it may also be a dictionary of those arrays. Without it, a program is generated.
        n: The number of variables of a generated program. Each lies between −1 and 1.
        m: The number of rows of a generated A. A quarter are equations, but at most n/2, and the others inequalities.
        density: The fraction of the entries of a generated A that are not zero.
        condition: The condition number of a generated P, whose greatest eigenvalue is 1.
        linear: Whether to generate a linear program, in which P = 0.
    """

    data: str | None = None
    n: Count = 100
    m: Natural = 60
    density: Fraction = 0.15
    condition: AtLeastOne = 100.0
    linear: bool = False
    seed: int = 0


@problem_with_keys()
def quadratic_program(keys: ProgramKeys) -> Problem:
    """Minimise ½xᵀPx + qᵀx + r subject to l ≤ Ax ≤ u, for a positive semidefinite P.

    A row of A that bounds one variable becomes part of a box, which every iterate satisfies, if its bounds can be
    divided by its entry without rounding. A primal-dual method satisfies the other rows in the limit.

    Returns:
        A problem that starts at the point of that box which is nearest to zero.

    Example:
        >>> data = {"P": np.eye(2), "q": [1.0, 0.0], "A": [[1.0, 1.0]], "l": [1.0]}
        >>> problems.quadratic_program(data=data).objective(np.ones(2))
        2.0
    """
    if keys.data is None:
        return _problem_of(_generate(keys), None)
    program = read_program(keys.data)
    content = fingerprint(program.P, program.q, program.r, program.A, program.lower, program.upper)
    notes = (f"A is {program.A.shape[0]:,} × {program.A.shape[1]:,}, including any bounds on x", *program.notes)
    source = Source(name_of(keys.data), content, notes, tuple(program.warnings))
    try:
        return _problem_of(program, source)
    except InputError as error:
        raise type(error)(f"{source.name}: {error}") from None


def _problem_of(program: Program, source: Source | None) -> Problem:
    """Return the program as a problem, without its empty and unbounded rows, and with its bounds on x as a box."""
    loss = Quadratic(program.P, program.q, program.r)
    rows = scipy.sparse.csr_array(program.A, copy=True)
    rows.eliminate_zeros()
    _require_ordered_bounds(program)
    is_bound = _bounds_one_variable(rows, program)
    box = _box_of(rows, program, np.flatnonzero(is_bound))
    _require_attainable_rows(rows, program, box)

    is_bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
    general = np.flatnonzero(is_bounded & ~is_bound & (np.diff(rows.indptr) > 0))
    constraints: list[Regulariser] = []
    if np.isfinite(box.lower).any() or np.isfinite(box.upper).any():
        constraints.append(box)
    if len(general) > 0:
        A = rows[general] if scipy.sparse.issparse(program.A) else program.A[general]
        constraints.append(Precomposed(Box(program.lower[general], program.upper[general]), by_columns(A)))
    if len(constraints) > 1:
        constraints = [Sum(*constraints)]
    regulariser = constraints[0] if constraints else Zero()
    return Problem(loss, regulariser, box.project(np.zeros(len(program.q))), source=source)


def _require_ordered_bounds(program: Program) -> None:
    is_empty = (program.lower > program.upper) | (program.lower == np.inf) | (program.upper == -np.inf)
    if is_empty.any():
        row = int(is_empty.argmax())
        raise InputError(
            f"The program is infeasible: {program.row_name(row)} must be at least {program.lower[row]:.15g} and at "
            f"most {program.upper[row]:.15g}."
        )


def _bounds_one_variable(rows: Matrix, program: Program) -> Array:
    """Return a mask of the rows that have one non-zero entry, by which their bounds can be divided without rounding."""
    is_power_of_two = np.frexp(abs(rows).sum(axis=1))[0] == 0.5
    has_trivial_bounds = np.isin(np.abs([program.lower, program.upper]), [0, np.inf]).all(axis=0)
    return (np.diff(rows.indptr) == 1) & (is_power_of_two | has_trivial_bounds)


def _box_of(rows: Matrix, program: Program, chosen: Array) -> Box:
    """Return the box that the chosen rows define. Each of these rows has one non-zero entry."""
    columns, entries = rows.indices[rows.indptr[chosen]], rows.data[rows.indptr[chosen]]
    lows, highs = np.sort([program.lower[chosen] / entries, program.upper[chosen] / entries], axis=0)
    lower, upper = np.full(rows.shape[1], -np.inf), np.full(rows.shape[1], np.inf)
    np.maximum.at(lower, columns, lows)
    np.minimum.at(upper, columns, highs)
    if (lower > upper).any():
        column = (lower > upper).argmax()
        first = chosen[(columns == column) & (lows == lower[column])][0]
        second = chosen[(columns == column) & (highs == upper[column])][0]
        raise InputError(
            f"The program is infeasible: by the bounds of {program.row_name(first)}, a variable is at least "
            f"{lower[column]:.15g}, and by those of {program.row_name(second)} it is at most {upper[column]:.15g}."
        )
    return Box(lower, upper)


def _require_attainable_rows(rows: Matrix, program: Program, box: Box) -> None:
    """Raise InputError if some row of Ax cannot reach its bounds at any x in the box."""
    lower, upper = np.asarray(box.lower)[rows.indices], np.asarray(box.upper)[rows.indices]
    least_terms, greatest_terms = np.sort([rows.data * lower, rows.data * upper], axis=0)
    row_of_entry = rows.tocoo().row

    def row_sums(terms: Array) -> Array:
        return np.bincount(row_of_entry, weights=terms, minlength=rows.shape[0])

    least, greatest = row_sums(least_terms), row_sums(greatest_terms)
    is_too_high = least - _ROUNDING_OF_A_ROW * row_sums(np.abs(least_terms)) > program.upper
    is_too_low = greatest + _ROUNDING_OF_A_ROW * row_sums(np.abs(greatest_terms)) < program.lower
    if (is_too_high | is_too_low).any():
        row = int((is_too_high | is_too_low).argmax())
        raise InputError(
            f"The program is infeasible: {program.row_name(row)} must lie in [{program.lower[row]:.10g}, "
            f"{program.upper[row]:.10g}], but within the bounds on x it takes only values in [{least[row]:.10g}, "
            f"{greatest[row]:.10g}]."
        )


def _generate(keys: ProgramKeys) -> Program:
    """Return a random program. It is bounded because −1 ≤ x ≤ 1, and its other bounds are set around a random point."""
    n, m = keys.n, keys.m
    require_memory(2 * keys.density * m * n + WORK_VECTORS * (m + n), f"A program with n = {n:,} and m = {m:,}")
    rng = np.random.default_rng(keys.seed)

    def on_grid(numbers: Array) -> Array:
        return np.round(numbers / _GRID) * _GRID

    A = scipy.sparse.random_array((m, n), density=keys.density, format="csr", rng=rng)
    A.data = on_grid(rng.standard_normal(A.nnz) / np.sqrt(max(1.0, keys.density * n)))  # rows have a norm near 1
    image = A @ on_grid(rng.uniform(-0.5, 0.5, n))
    lower, upper = np.full(m, -np.inf), image + rng.uniform(0, 0.5, m)
    equations = slice(min(m // _ROWS_PER_EQUATION, n // 2))
    lower[equations] = upper[equations] = image[equations]
    q = rng.standard_normal(n) / 2

    P = scipy.sparse.csc_array((n, n))
    if not keys.linear:
        eigenvectors = _random_rotations(n, rng) @ _random_rotations(n, rng)
        P = eigenvectors @ scipy.sparse.diags_array(np.geomspace(1, 1 / keys.condition, n)) @ eigenvectors.T
        P = (P + P.T) / 2
    with_bounds = scipy.sparse.vstack([A, scipy.sparse.eye_array(n)])
    return Program(by_columns(P), q, 0.0, with_bounds, np.r_[lower, -np.ones(n)], np.r_[upper, np.ones(n)])


def _random_rotations(n: int, rng: np.random.Generator) -> Matrix:
    """Return a sparse orthogonal matrix that rotates random pairs of coordinates by random angles."""
    first, second = rng.permutation(n)[: n - n % 2].reshape(2, -1)
    angles = rng.uniform(0, 2 * np.pi, n // 2)
    diagonal = np.ones(n)
    diagonal[first] = diagonal[second] = np.cos(angles)
    sines = scipy.sparse.csr_array((np.sin(angles), (first, second)), shape=(n, n))
    return scipy.sparse.diags_array(diagonal) + sines - sines.T
