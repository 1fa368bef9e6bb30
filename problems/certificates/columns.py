"""Stack chosen columns of the linear operators of a problem into one matrix, for a proof to factorise."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from optrun.problems.certificates.budget import TooExpensive, require_affordable
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Matrix, Shape
from optrun.problems.maps.matrices import MatrixMap, columns_of
from optrun.problems.proofs.verified import veltkamp_split

MAX_EXACT_MULTIPLIER = 2**24  # a smaller integer times a 26-bit part from `veltkamp_split` is exact
_MAX_EXACT_SUM = 2.0**52  # integers whose absolute values add up to less have an exact floating-point sum
_ENTRIES_PER_BLOCK = 2**17  # of a matrix that is made dense a block of rows at a time
_MIN_ROWS_PER_BLOCK = 1024  # with fewer, BLAS is slow on a wide matrix

# The costs, measured with one BLAS thread.
_SECONDS_PER_CALL = 1e-5
_SECONDS_PER_VECTOR_ENTRY = 3e-9  # for each entry of an operator's input and output
_SECONDS_PER_MATRIX_ENTRY = 1e-9
_USER_OPERATOR_FACTOR = 5  # a user's operator is assumed to be this much slower than a packaged one
_PROBING_FACTOR = 1.5  # finding a column takes a product, and half as long again to collect its non-zeros
_SECONDS_PER_EXACT_TERM = 5e-7  # for each entry in a product that is summed without rounding error


@dataclass(frozen=True, eq=False)
class WeightedColumns:
    """This is the matrix WB, where W = diag(weights) and B = AN, without its zero rows.

    Attributes:
        A: Columns of the stacked operators, dense or CSC.
        N: A CSC matrix with non-zeros ±1. Each of its columns combines columns of A into the left side of an equation.
        weights: A number in [0, 1] for each row of A.
        directions: The first columns of N, written with a row for each entry of x. Messages name columns from these.
    """

    A: Matrix
    N: Matrix
    weights: Array
    directions: Matrix

    @cached_property
    def rows(self) -> Array:
        """The indices of the rows of A that are not zero and have a positive weight."""
        has_entries = np.ravel((self.A != 0).sum(axis=1)) > 0
        return np.flatnonzero((self.weights > 0) & has_entries)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.N.shape[1]

    def row_blocks(self) -> Iterator[tuple[Array, Matrix]]:
        """Split `rows` into consecutive blocks, and yield for each its weights, as a column, and its rows of A."""
        by_rows = self.A.tocsr() if scipy.sparse.issparse(self.A) else self.A
        height = max(_ENTRIES_PER_BLOCK // self.A.shape[1], _MIN_ROWS_PER_BLOCK)
        for start in range(0, len(self.rows), height):
            chosen = self.rows[start : start + height]
            yield self.weights[chosen, None], by_rows[chosen]


def is_in_null_space(A: Matrix, integers: Array) -> bool:
    """Return True if A·integers = 0 holds exactly. The result is False for integers too large to check."""
    if np.abs(integers).max(initial=0) >= MAX_EXACT_MULTIPLIER:
        return False
    A = scipy.sparse.csr_array(A)
    if np.array_equal(A.data, np.round(A.data)) and (abs(A) @ np.abs(integers) < _MAX_EXACT_SUM).all():
        return not (A @ integers).any()
    require_affordable("checking a combination of columns in exact arithmetic", _SECONDS_PER_EXACT_TERM * A.nnz)
    # Each entry gives two exact products, and `math.fsum` returns zero only if their exact sum is zero.
    products = np.column_stack([half * integers[A.indices] for half in veltkamp_split(A.data)]).ravel().tolist()
    row_starts = (2 * np.unique(A.indptr)).tolist()
    return not any(math.fsum(products[start:end]) for start, end in itertools.pairwise(row_starts))


def product_seconds(term: CompositeTerm, shape: Shape) -> float:
    """Estimate the time of one product with the term's operator. Without a matrix, it is linear in the sizes."""
    seconds = _SECONDS_PER_CALL + _SECONDS_PER_VECTOR_ENTRY * (math.prod(shape) + term.size)
    if isinstance(term.map, MatrixMap):
        return seconds + _SECONDS_PER_MATRIX_ENTRY * term.map.A.size * math.prod(term.map.flat[1:])
    return _USER_OPERATOR_FACTOR * seconds if term.map.trusts else seconds  # only a user's operator has `trusts`


def stacked_columns(terms: Sequence[CompositeTerm], shape: Shape, wanted: Array) -> Matrix:
    """Return the wanted columns of the matrix [L₁; L₂; …], as a dense or CSC array.

    Args:
        terms: The terms hᵢ(Lᵢx). There must be at least one.
        shape: The shape of x.
        wanted: Increasing indices into the flattened x.
    """
    blocks = [_columns(term, shape, wanted) for term in terms]
    if len(blocks) == 1:
        return blocks[0]
    return scipy.sparse.vstack([scipy.sparse.csc_array(block) for block in blocks], format="csc")


def _columns(term: CompositeTerm, shape: Shape, wanted: Array) -> Matrix:
    """Return the wanted columns of one operator. Without a stored matrix, each column costs a product."""
    if len(wanted) == 0:
        return scipy.sparse.csc_array((term.size, 0))
    matrix = term.map.matrix(shape)
    if matrix is not None:
        matrix = matrix.tocsc() if scipy.sparse.issparse(matrix) else matrix
        return matrix if len(wanted) == matrix.shape[1] else matrix[:, wanted]
    step = f"computing {len(wanted):,} columns of an operator"
    require_affordable(step, _PROBING_FACTOR * len(wanted) * product_seconds(term, shape))
    columns = columns_of(term.map, shape, wanted)
    if columns is None:
        raise TooExpensive(f"{step} would need too much memory", math.inf)
    return columns
