"""Problems that auto makes from the one that it was given: with centred columns, or with some columns only."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import is_packaged
from optrun.problems.core import Array
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem, is_finite_sum
from optrun.problems.support.counted_oracles import counted_loss, counted_regulariser
from optrun.solvers.core import Iterate
from optrun.solvers.structures import has_free_intercept
from optrun.solvers.tuned.scheduler import Algorithm

_ROWS_SAMPLED = 16
_OFF_CENTRE = 0.5  # the mean over the columns of their squared mean over their mean square


def may_change_its_matrix(problem: Problem) -> bool:
    """A user's loss may have been built from its matrix in ways that a copy would miss."""
    return is_finite_sum(problem) and is_packaged(type(problem.loss))


def is_off_centre(problem: Problem) -> bool:
    """Whether its columns share an offset, which makes them nearly collinear, and which its intercept can absorb."""
    f: Any = problem.loss
    if not (problem.has_intercept and may_change_its_matrix(problem)) or scipy.sparse.issparse(f.A):
        return False
    sample = f.A[:: max(1, len(f.A) // _ROWS_SAMPLED), :-1]
    squares = np.einsum("ij,ij->j", sample, sample) / len(sample)
    offsets = np.divide(sample.mean(axis=0) ** 2, squares, out=np.zeros_like(squares), where=squares > 0)
    is_offset = offsets.size > 0 and (offsets.mean() > _OFF_CENTRE / 2 or offsets.max() > 0.99)
    return bool(is_offset) and has_free_intercept(problem)


def with_centred_columns(method: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """Ax + c is (A − 1mᵀ)x + c′, with c′ = c + mᵀx. The scores are the same, and so is a dual point."""
    f: Any = problem.loss
    means = np.append(f.A[:, :-1].mean(axis=0), 0.0)
    count_products(2)

    def moved(x: Array, sign: int) -> Array:
        return np.concatenate([x[:-1], x[-1:] + sign * (means @ x)])

    loss = counted_loss(replace(f, A=f.A - means), problem.meter)
    for iterate in method(replace(problem, loss=loss, x0=moved(problem.x0, +1))):
        yield replace(iterate, x=moved(iterate.x, -1))


def on_columns(problem: Problem, chosen: Array, x: Array) -> Problem:
    """The problem in the chosen rows of x, with the others at zero."""
    f: Any = problem.loss
    g: Any = getattr(problem.regulariser, "uncounted", problem.regulariser)
    meter = problem.meter
    loss = replace(f, A=f.A[:, np.flatnonzero(chosen)])
    if np.ndim(f.ridge_weights):
        loss = loss.with_ridge(np.broadcast_to(f.ridge_weights, x.shape)[chosen])
    terms = counted_loss(loss, meter), counted_regulariser(g.on(chosen), meter)
    return Problem(*terms, x[chosen], lower_bound=None, has_intercept=problem.has_intercept, meter=meter)
