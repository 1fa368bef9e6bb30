"""Active-set refinement, which takes a nearly optimal pair of a quadratic program to the accuracy of rounding.

The program is min ½wᵀPw + qᵀw subject to equations and inequalities with the matrix A and the right-hand side b (see
`standard_form.py`). The equations, and the inequalities whose multiplier exceeds their slack, are guessed to be active.
With Aₐ and bₐ for the active rows, a solution and its multipliers yₐ satisfy the KKT system

    Pw + Aₐᵀyₐ = −q,    Aₐw = bₐ.

This system is singular if the program is degenerate. It is therefore solved by iterative refinement from the given
pair, with a factorisation of the regularised matrix [[P + δI, Aₐᵀ], [Aₐ, −δI]]. That is the proximal point method, and
it converges to the solution nearest to the pair, whose multipliers and slacks tend to keep their signs. Then violated
inequalities join the active set, those with negative multipliers leave it, and the system is solved again.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from optrun.problems.core import EPSILON, Array, norm
from optrun.problems.meter import Meter
from optrun.solvers.programs.standard_form import Pair, StandardForm

_REGULARISATION = 1e-10  # δ, for a matrix whose rows and columns have greatest entries near 1
_MAX_ACTIVE_SETS = 8
_MAX_CORRECTIONS = 20  # steps of iterative refinement for one active set
_MIN_REDUCTION = 0.9  # iterative refinement ends when a step does not shrink the residual by this factor
_EQUILIBRATION_PASSES = 8


def refine(program: StandardForm, pair: Pair, meter: Meter) -> Iterator[Pair]:
    """Yield one pair for each guess at the active set, at the cost of one factorisation each.

    The program must have no second-order cones. A later pair may be worse than an earlier one.
    """
    scaled, column_scales, row_scales = _equilibrate(program)
    start = Pair(pair.w / column_scales, pair.y / row_scales)
    is_equation = np.arange(len(scaled.b)) < scaled.n_equations
    is_active = is_equation | (start.y > scaled.b - scaled.A @ start.w)
    for _ in range(_MAX_ACTIVE_SETS):
        if not meter.seconds_left() > 0:
            return
        try:
            w, y = _solve_kkt_system(scaled, is_active, start)
        except (RuntimeError, MemoryError):  # the factorisation failed
            return
        yield Pair(column_scales * w, row_scales * y)
        rounding_error = EPSILON * (abs(scaled.A) @ np.abs(w) + np.abs(scaled.b))
        is_violated = scaled.A @ w - scaled.b > rounding_error
        next_active = is_equation | np.where(is_active, y >= 0, is_violated)
        if np.array_equal(next_active, is_active):
            return
        is_active = next_active


def _equilibrate(program: StandardForm) -> tuple[StandardForm, Array, Array]:
    """Return the program after Ruiz's equilibration of [[P, Aᵀ], [A, 0]], and the scales of its columns and rows.

    The scales are powers of two, so that scaling causes no rounding error.
    """
    size = len(program.q)
    entries = scipy.sparse.block_array([[program.P, program.A.T], [program.A, None]], format="coo")
    scales = np.ones(entries.shape[0])
    for _ in range(_EQUILIBRATION_PASSES):
        greatest = np.zeros_like(scales)
        np.maximum.at(greatest, entries.row, np.abs(entries.data) * scales[entries.row] * scales[entries.col])
        scales /= np.sqrt(np.where(greatest > 0, greatest, 1.0))
    scales = np.exp2(np.round(np.log2(scales)))
    column_scales, row_scales = scales[:size], scales[size:]
    columns, rows = scipy.sparse.diags_array(column_scales), scipy.sparse.diags_array(row_scales)
    scaled = replace(
        program,
        P=(columns @ program.P @ columns).tocsc(),
        q=column_scales * program.q,
        A=(rows @ program.A @ columns).tocsr(),
        b=row_scales * program.b,
    )
    return scaled, column_scales, row_scales


def _solve_kkt_system(program: StandardForm, is_active: Array, start: Pair) -> Pair:
    """Return a solution near `start` of the KKT system of the active rows. The other rows get zero multipliers."""
    size = len(program.q)
    active_rows = program.A[is_active]
    matrix = scipy.sparse.block_array([[program.P, active_rows.T], [active_rows, None]], format="csc")
    signs = np.concatenate([np.ones(size), -np.ones(active_rows.shape[0])])
    factor = scipy.sparse.linalg.splu((matrix + scipy.sparse.diags_array(_REGULARISATION * signs)).tocsc())
    right_side = np.concatenate([-program.q, program.b[is_active]])
    solution = np.concatenate([start.w, start.y[is_active]])
    previous_norm = math.inf
    for _ in range(_MAX_CORRECTIONS):
        residual = right_side - matrix @ solution
        if not norm(residual) < _MIN_REDUCTION * previous_norm:
            break
        previous_norm = norm(residual)
        solution = solution + factor.solve(residual)
    y = np.zeros_like(start.y)
    y[is_active] = solution[size:]
    return Pair(solution[:size], y)
