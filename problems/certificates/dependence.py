"""Tell columns or equations that are nearly dependent from those that are exactly dependent.

Exact dependence is harmless: the operators map some direction of x to zero, and nothing changes along it. With near
dependence, the objective F can fall along a direction so slowly that float64 shows no progress, and the minimiser can
be very far from the best point found. A matrix is called nearly dependent here if its exact rank, with its entries read
as rational numbers, is above its numerical rank after equilibration.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from optrun.problems.capabilities import Coordinatewise, supports
from optrun.problems.certificates.budget import TooExpensive, proof_budget, require_affordable
from optrun.problems.certificates.columns import stacked_columns
from optrun.problems.certificates.dual_problem import DualProblem
from optrun.problems.certificates.exact_rank import rank_exceeds
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Matrix
from optrun.problems.linalg import dense
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.sums.form import CompositeForm

# A singular value counts towards the numerical rank if it exceeds tolerance × the greatest one. The first tolerance is
# for the columns of a failed proof, and the second for the rows of equality constraints.
_COLUMN_TOLERANCE = 1e-10
_EQUATION_TOLERANCE = 1e-6  # above the error of data that were stored in single precision
_MAX_SECONDS = 1.5  # estimated, for one diagnosis
_SVD_OPERATIONS_PER_SECOND = 3e9  # the singular values of an m × n matrix with m ≥ n count as mn² operations
_SECONDS_PER_ENTRY = 5e-8  # for equilibrating the matrix
_BYTES_PER_ENTRY = 40  # five dense copies
_MIN_NULL_COMPONENT = 1e-12  # a column is named if its unit vector has this squared length in the numerical null space
_MAX_NAMED_COLUMNS = 8


class DependentColumns(Unprovable):
    """A proof failed because some columns are dependent to within rounding, in the rows that the proof could use.

    Attributes:
        columns: The columns that were found to be dependent, as indices into the flattened x.
        directions: A sparse matrix with a row for each entry of x. Its columns are all the directions of x that the
            proof needed to be independent, among which there may be further dependences.
    """

    def __init__(self, columns: Array, directions: Matrix) -> None:
        super().__init__(
            f"the proof needs independent columns, but {_named(columns)} dependent to within rounding in the rows "
            "whose dual variables are not at a bound"
        )
        self.columns = columns
        self.directions = directions

    def __reduce__(self) -> tuple[type, tuple[Array, Matrix]]:
        return type(self), (self.columns, self.directions)


class _NearDependence(NamedTuple):
    equilibrated: Array
    numerical_rank: int
    ratio: float
    """The greatest singular value that was not counted, divided by the greatest of all."""


def nearly_dependent_columns(form: CompositeForm, failure: DependentColumns) -> str | None:
    """Return a clause for a message if the columns in a failed proof are nearly but not exactly dependent.

    All rows of all terms with an operator are examined. The result is None if the columns are well conditioned or
    exactly dependent. If the matrix is too large to examine in about a second, the clause says so.
    """
    terms = _terms_with_operators(form)
    used = np.unique(failure.directions.indices)
    if not terms or len(used) == 0:
        return None
    directions = failure.directions[used]
    try:
        with proof_budget(_MAX_SECONDS):
            found = _near_dependence(stacked_columns(terms, form.shape, used), directions, _COLUMN_TOLERANCE)
    except TooExpensive:
        return (
            f"{_named(failure.columns)} possibly nearly dependent, which could hide a distant minimiser, and the "
            "matrix is too large to check this"
        )
    if found is None:
        return None
    row_space = scipy.linalg.svd(found.equilibrated, full_matrices=False)[2][: found.numerical_rank]
    is_involved = 1 - np.sum(row_space**2, axis=0) > _MIN_NULL_COMPONENT
    columns = used[np.unique(directions[:, is_involved].indices)]
    return (
        f"{_named(columns)} dependent to within rounding but not exactly, so F may fall further along a direction that "
        "float64 cannot resolve. Centre and scale these columns, drop one of them, or penalise their coefficients"
    )


def _terms_with_operators(form: CompositeForm) -> list[CompositeTerm]:
    """Return the terms that have an operator, counting the matrix of a quadratic function or an affine set as one."""
    dual = DualProblem(form)
    return [term for term in (*dual.variable_terms, *dual.fixed_terms) if term.map is not IDENTITY]


def dependent_equations(form: CompositeForm) -> str | None:
    """Return a clause for a message if the equality constraints Lx = b have nearly but not exactly dependent rows.

    The rows of L are examined first. Those of [L b] come second, because more equations than unknowns can be
    inconsistent through the rounding of b alone. The result is None if neither are nearly dependent, or if the matrix
    is too large to examine in about a second.
    """
    terms = [term for term in form.expose_operators().composite_terms if np.isfinite(_right_sides(term)).any()]
    if not terms:
        return None
    right_sides = np.concatenate([_right_sides(term) for term in terms])
    rows = np.flatnonzero(np.isfinite(right_sides))
    size = int(np.prod(form.shape))
    try:
        with proof_budget(_MAX_SECONDS):
            L = stacked_columns(terms, form.shape, np.arange(size))[rows]
            found = _near_dependence(L, scipy.sparse.eye_array(size, format="csc"), _EQUATION_TOLERANCE)
            if found is None:
                augmented = scipy.sparse.hstack([scipy.sparse.csc_array(L), right_sides[rows, None]], format="csc")
                found = _near_dependence(augmented, scipy.sparse.eye_array(size + 1, format="csc"), _EQUATION_TOLERANCE)
    except TooExpensive:
        return None
    if found is None:
        return None
    return (
        f"the {len(rows):,} equations are nearly but not exactly dependent: after scaling, all but "
        f"{found.numerical_rank:,} of their singular values are at most {found.ratio:.0e} times the greatest. If some "
        "equations are rounded combinations of the others, remove those, or supply the data in full double precision"
    )


def _right_sides(term: CompositeTerm) -> Array:
    """Return the values at which the term h(Lx) fixes entries of Lx, and NaN for the other entries."""
    if not supports(term.function, Coordinatewise):
        return np.full(term.size, np.nan)
    form = term.function.coordinate_form(term.shape)
    return np.where(form.lower == form.upper, form.lower, np.nan)


def _near_dependence(A: Matrix, N: Matrix, tolerance: float) -> _NearDependence | None:
    """Describe the product AN if its exact rank is above its numerical rank, and otherwise return None."""
    magnitudes = abs(A) @ abs(N)
    rows = np.flatnonzero(np.ravel(magnitudes.sum(axis=1)))
    columns = np.flatnonzero(np.ravel(magnitudes.sum(axis=0)))
    n_entries = len(rows) * N.shape[1]
    if n_entries == 0:
        return None
    max_rank = min(len(rows), len(columns))
    seconds = n_entries * (max_rank / _SVD_OPERATIONS_PER_SECOND + _SECONDS_PER_ENTRY)
    require_affordable("computing singular values", seconds, _BYTES_PER_ENTRY * n_entries)

    A = A[rows]
    equilibrated = _equilibrated(dense(A @ N), dense(magnitudes[rows]))
    singular_values = scipy.linalg.svdvals(equilibrated)
    greatest = max(singular_values[0], 1.0)  # all singular values are tiny if the product AN cancels
    rank = int(np.count_nonzero(singular_values > tolerance * greatest))
    if rank == max_rank or not rank_exceeds(A, N, rank):
        return None
    return _NearDependence(equilibrated, rank, singular_values[rank] / greatest)


def _equilibrated(B: Array, magnitudes: Array) -> Array:
    """Scale the columns and then the rows of B, by the factors that give those of `magnitudes` a maximum of 1."""
    for axis in (0, 1):
        scales = magnitudes.max(axis=axis, keepdims=True)
        scales[scales == 0] = 1
        B, magnitudes = B / scales, magnitudes / scales
    return B


def _named(columns: Array) -> str:
    """Return the subject and the verb of a clause, such as "columns 0, 3 (counting from 0) are"."""
    if len(columns) == 0:
        return "the equations for the dual variables are"
    names = ", ".join(map(str, columns[:_MAX_NAMED_COLUMNS]))
    if len(columns) == 1:
        return f"column {names} (counting from 0) is"
    if len(columns) > _MAX_NAMED_COLUMNS:
        names += ", …"
    return f"columns {names} (counting from 0) are"
