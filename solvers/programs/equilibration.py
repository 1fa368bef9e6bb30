"""Geometric equilibration of a quadratic program in the standard form of `standard_form.py`.

Each variable and each constraint gets a scale, such that the logarithms of the scaled non-zeros of P, A, q and b have
the least sum of squares (Curtis and Reid, 1972). The result does not depend on the units in which the program was
written. The equilibration in PIQP and Clarabel looks at the greatest entry of each row and column. A bound on a single
variable puts an entry 1 in its column, so that method cannot undo a poor choice of units for a bounded variable.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from optrun.problems.core import Array
from optrun.solvers.programs.standard_form import Pair, StandardForm

_VECTOR_WEIGHT = 0.1  # an entry of q or b counts less than one of a matrix, because it is more often an outlier
_RIDGE = 1e-6  # keeps a scale at 1 if the data do not determine it
_TOLERANCE = 1e-4  # for conjugate gradients on the least-squares problem
_MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """An equivalent program. Its solution (w, y) gives the original solution (column_scales·w, row_scales·y)."""

    program: StandardForm
    column_scales: Array
    row_scales: Array

    def to_original(self, pair: Pair) -> Pair:
        return Pair(self.column_scales * pair.w, self.row_scales * pair.y)

    def from_original(self, pair: Pair) -> Pair:
        return Pair(pair.w / self.column_scales, pair.y / self.row_scales)


def unscaled(program: StandardForm) -> ScaledProgram:
    """Return the program with all scales equal to 1."""
    return ScaledProgram(program, np.ones_like(program.q), np.ones_like(program.b))


def equilibrate(program: StandardForm) -> ScaledProgram:
    """Scale the program by powers of two, which cause no rounding error. It must have no second-order cones."""
    matrix = scipy.sparse.block_array([[program.P, program.A.T], [program.A, None]], format="coo")
    matrix.eliminate_zeros()
    vector = np.concatenate([program.q, program.b])
    vector_weights = np.where(vector != 0, _VECTOR_WEIGHT, 0.0)
    vector_logarithms = np.log2(np.abs(np.where(vector != 0, vector, 1.0)))

    # These are the normal equations for the exponents e, with a residual log₂|Mᵢⱼ| + eᵢ + eⱼ for each entry Mᵢⱼ of
    # the matrix, and log₂|vᵢ| + eᵢ for each entry vᵢ of the vector.
    pattern = scipy.sparse.csr_array((np.ones(matrix.nnz), (matrix.row, matrix.col)), shape=matrix.shape)
    diagonal = pattern.sum(axis=1) + vector_weights + _RIDGE
    row_sums = np.bincount(matrix.row, weights=np.log2(np.abs(matrix.data)), minlength=len(vector))
    exponents, _ = scipy.sparse.linalg.cg(
        pattern + scipy.sparse.diags_array(diagonal),
        -row_sums - vector_weights * vector_logarithms,
        M=scipy.sparse.diags_array(1 / diagonal),
        rtol=_TOLERANCE,
        maxiter=_MAX_ITERATIONS,
    )

    column_scales, row_scales = np.split(np.exp2(np.round(exponents)), [len(program.q)])
    columns, rows = scipy.sparse.diags_array(column_scales), scipy.sparse.diags_array(row_scales)
    scaled = replace(
        program,
        P=(columns @ program.P @ columns).tocsc(),
        q=column_scales * program.q,
        A=(rows @ program.A @ columns).tocsr(),
        b=row_scales * program.b,
    )
    return ScaledProgram(scaled, column_scales, row_scales)
