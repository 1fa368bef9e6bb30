"""This module runs ADMM on least squares for solver=auto, and estimates its cost.

The prox of ½‖Ax − b‖² is computed from one eigendecomposition of AᵀA or AAᵀ, whichever is smaller. After that set-up,
correlated columns slow ADMM down far less than they slow a gradient method. Costs are in the units of `work.py`.
"""

import itertools
from collections.abc import Iterator

from optrun.problems.capabilities import LinearModel, require
from optrun.problems.problem import Problem
from optrun.solvers import structures
from optrun.solvers.core import Iterate
from optrun.solvers.splitting.douglas_rachford import ADMM
from optrun.solvers.tuned import work

_TYPICAL_STEPS = 60  # in a whole run
_CHOLESKYS_PER_EIGENDECOMPOSITION = 15  # the ratio of their costs
_PASSES_PER_STEP = 30  # elementwise operations on x


def applies_to(problem: Problem) -> bool:
    """Return whether the loss is least squares, with a Gram matrix that fits in memory."""
    if not structures.is_least_squares(problem):
        return False
    A = require(problem.loss, LinearModel).A
    return work.fits_in_memory(3 * min(A.shape) ** 2, data_entries=A.size)  # three arrays like the Gram matrix


def estimated_cost(problem: Problem) -> float:
    """Estimate the work of solving the problem."""
    products = 2 * work.of_costliest_product(problem)
    return _cost_of_set_up(problem) + _TYPICAL_STEPS * (_cost_of_step(problem) + products)


def _cost_of_set_up(problem: Problem) -> float:
    A = require(problem.loss, LinearModel).A
    tall = A if A.shape[0] >= A.shape[1] else A.T
    return work.of_gram_matrix(tall) + _CHOLESKYS_PER_EIGENDECOMPOSITION * work.of_cholesky(tall.shape[1])


def _cost_of_step(problem: Problem) -> float:
    """Estimate the work of one step, without its products with A."""
    A = require(problem.loss, LinearModel).A
    eigenvector_products = work.VECTOR_ENTRY * min(A.shape) ** 2 / 2
    prox = work.of_prox(problem.regulariser, problem.x0.shape)
    return eigenvector_products + prox + work.of_vector_operations(_PASSES_PER_STEP, problem.x0.size)


def admm_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield the iterates of ADMM, and charge their estimated work."""
    iterates = ADMM().iterate(problem)
    # The first step includes the set-up, which the meter counts as one product for each row of the Gram matrix.
    products_in_set_up = min(require(problem.loss, LinearModel).A.shape)
    with problem.meter.activated(work_per_product=_cost_of_set_up(problem) / products_in_set_up):
        first = next(iterates)
    yield from work.charged_per_iterate(_cost_of_step(problem), itertools.chain([first], iterates))
