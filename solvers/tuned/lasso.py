"""The lasso by continuation: lower ρ in steps, so that the working set never grows far past the support."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from optrun.problems.capabilities import Coordinatewise, require
from optrun.problems.core import Array, Matrix
from optrun.problems.losses.least_squares import LeastSquares
from optrun.problems.problem import Problem
from optrun.solvers import kernels
from optrun.solvers.core import Iterate
from optrun.solvers.tuned.hessian import WorkingHessian
from optrun.solvers.tuned.line import charge_gradient, scores_of
from optrun.solvers.tuned.penalties import ColumnModel, strongest, without_box
from optrun.solvers.tuned.working_set import minimise_by_columns, minimise_explicit, relaxation_for

_LOWERING = 0.2
_FIRST_MEMBERS = 25
_TALL, _FEW_COLUMNS = 5, 300
_PATIENCE = 6  # iterations that neither lowered ρ nor cut the error tenfold, before the inner solves turn thorough


def lasso_iterates(problem: Problem) -> Iterator[Iterate]:
    """Each iteration starts from the exact gradient, which corrects the last one's errors. So the Gram matrix can be
    in single precision, at half the cost, until slow progress shows that the problem is ill-conditioned."""
    f, x = cast(LeastSquares, problem.loss), problem.x0
    weights = f.divisor * require(problem.regulariser, Coordinatewise).coordinate_form(x.shape).l1
    inverse_weights = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    columns, transposed = kernels.columns.pack(f.A), f.A.T
    gram, inflation, stuck = WorkingHessian(f.A, np.float32), np.inf, 0
    error, negligible = np.inf, 1e-11 / inverse_weights.max()
    while True:
        gradient = transposed @ (scores_of(problem, columns, x) - f.b)
        charge_gradient(problem)
        inflation, last = max(1.0, min(inflation, _LOWERING * np.max(np.abs(gradient) * inverse_weights))), inflation
        wanted = x != 0
        excess = np.abs(gradient) - inflation * weights
        wanted[strongest(excess, ~wanted, _FIRST_MEMBERS + int(wanted.sum()) // 2)] = True
        if _is_cheaper_whole(f.A, wanted, gram.largest):
            inflation, wanted = 1.0, (wanted | (gradient != 0))
        error, last_error = np.max(np.abs(np.where(x != 0, gradient + weights * np.sign(x), excess.clip(0)))), error
        if inflation > 0.9 * last and error > max(0.1 * last_error, negligible):
            stuck += 1
        l1, reduction = inflation * weights, 1e-4 if inflation == 1 else 2e-2

        if wanted.sum() > gram.largest:
            model = ColumnModel(columns, np.ones(len(f.b)), np.zeros(x.size), gradient, x)
            x = minimise_by_columns(problem, model, without_box(l1), wanted, reduction**0.5)
        elif wanted.any():
            thorough = stuck >= _PATIENCE
            if (gram.has | wanted).sum() > gram.largest or (thorough and gram.matrix.dtype == np.float32):
                gram = WorkingHessian(f.A, np.float64 if thorough else np.float32)
            gram.add(np.flatnonzero(wanted & ~gram.has))
            members, x = gram.members, x.copy()
            if not gram.is_sound:
                stuck = _PATIENCE
                continue
            x[members] = minimise_explicit(
                problem,
                gram.matrix,
                gradient[members],
                without_box(l1[members]),
                x[members],
                reduction,
                thorough=thorough,
                relaxation=relaxation_for(int(np.count_nonzero(x)), len(f.b)),
            )
        yield Iterate(x)


def _is_cheaper_whole(A: Matrix, wanted: Array, largest: int) -> bool:
    """For a tall matrix, all of AᵀA may cost less than the gradients of the steps down to ρ."""
    n, p = A.shape
    return n >= _TALL * p and p <= min(largest, _FEW_COLUMNS + 4 * wanted.sum())
