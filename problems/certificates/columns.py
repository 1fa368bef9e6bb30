"""Stack chosen columns of the linear operators of a problem into one matrix."""

import math
from collections.abc import Sequence

import scipy.sparse

from optrun.problems.certificates.budget import TooExpensive, require_affordable
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.core import Array, Matrix, Shape
from optrun.problems.maps.matrices import columns_of

# The estimated time of one product with an operator that has no stored matrix.
_SECONDS_PER_PRODUCT = 5e-5
_SECONDS_PER_ENTRY = 3e-8  # for each entry of the operator's input and output


def product_seconds(term: CompositeTerm, shape: Shape) -> float:
    """Estimate the time of one product with the term's operator, assuming that it costs as much as a short filter."""
    return _SECONDS_PER_PRODUCT + _SECONDS_PER_ENTRY * (math.prod(shape) + term.size)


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
    matrix = term.map.matrix(shape)
    if matrix is not None:
        matrix = matrix.tocsc() if scipy.sparse.issparse(matrix) else matrix
        return matrix if len(wanted) == matrix.shape[1] else matrix[:, wanted]
    step = f"computing {len(wanted):,} columns of an operator"
    require_affordable(step, len(wanted) * product_seconds(term, shape))
    columns = columns_of(term.map, shape, wanted)
    if columns is None:
        raise TooExpensive(f"{step} would need too much memory", math.inf)
    return columns
