"""ADMM as one of auto's methods. Its steps on least squares are implicit, so that correlated columns cost it little."""

import itertools
from collections.abc import Iterator

from optrun.problems.capabilities import LinearModel, require
from optrun.problems.problem import Problem
from optrun.solvers import structures
from optrun.solvers.core import Iterate
from optrun.solvers.splitting.douglas_rachford import ADMM
from optrun.solvers.tuned import work

_USUAL_STEPS = 60
_CHOLESKYS_IN_EIGH = 15  # an eigendecomposition costs as much as so many factorisations


def applies_to(problem: Problem) -> bool:
    if not structures.is_least_squares(problem):
        return False
    f = require(problem.loss, LinearModel)
    return work.fits_in_memory(3 * min(f.A.shape) ** 2, f.A.size)


def estimated_cost(problem: Problem) -> float:
    return _price_of_set_up(problem) + _USUAL_STEPS * (
        _price_of_a_step(problem) + 2 * work.of_costliest_product(problem)
    )


def _price_of_set_up(problem: Problem) -> float:
    f = require(problem.loss, LinearModel)
    tall = f.A if f.A.shape[0] >= f.A.shape[1] else f.A.T
    return work.of_gram_matrix(tall) + _CHOLESKYS_IN_EIGH * work.of_cholesky(tall.shape[1])


def _price_of_a_step(problem: Problem) -> float:
    """Beside its products with A."""
    f = require(problem.loss, LinearModel)
    with_eigenvectors = work.VECTOR_ENTRY * min(f.A.shape) ** 2 / 2
    return (
        with_eigenvectors
        + work.of_prox(problem.regulariser, problem.x0.shape)
        + work.of_vector_operations(30, problem.x0.size)
    )


def implicit_iterates(problem: Problem) -> Iterator[Iterate]:
    f = require(problem.loss, LinearModel)
    iterates = ADMM().iterate(problem)
    with problem.meter.activated(
        work_per_product=_price_of_set_up(problem) / min(f.A.shape)
    ):  # as so many the Gram matrix is counted
        first = next(iterates)
    yield from work.charged_per_iterate(_price_of_a_step(problem), itertools.chain([first], iterates))
