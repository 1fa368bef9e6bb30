"""Centring the columns of a linear model with an intercept, which solver=auto does first if they are far from centred.

Columns with large means are nearly collinear with each other and with the intercept's column of ones, which slows most
methods. With m the vector of column means, the scores Aw + c equal (A − 1mᵀ)w + c′ for c′ = c + mᵀw. If the intercept
c is not penalised, the centred problem in (w, c′) is therefore equivalent, and has the same dual points.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import LinearModel, require
from optrun.problems.core import Array
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem
from optrun.problems.support.counted_oracles import counted_loss
from optrun.solvers.core import Iterate
from optrun.solvers.structures import has_free_intercept
from optrun.solvers.tuned.scheduler import Algorithm
from optrun.solvers.tuned.traits import has_replaceable_matrix

_ROWS_SAMPLED = 16  # the offsets are estimated from about this many evenly spaced rows
# The offset of a column is its squared mean divided by its mean square: 0 if it is centred, and 1 if it is constant.
# Centring is needed if the mean offset exceeds _MAX_MEAN_OFFSET, or the largest exceeds _MAX_OFFSET.
_MAX_MEAN_OFFSET, _MAX_OFFSET = 0.25, 0.99


def needs_centring(problem: Problem) -> bool:
    """Return whether the problem is a dense linear model with an unpenalised, unbounded intercept and large offsets."""
    if not (problem.has_intercept and has_replaceable_matrix(problem)):
        return False
    f = require(problem.loss, LinearModel)
    if scipy.sparse.issparse(f.A):
        return False
    sample = f.A[:: max(1, len(f.A) // _ROWS_SAMPLED), :-1]  # the last column is the intercept's
    if not sample.size:
        return False
    mean_squares = np.einsum("ij,ij->j", sample, sample) / len(sample)
    offsets = np.divide(sample.mean(axis=0) ** 2, mean_squares, out=np.zeros_like(mean_squares), where=mean_squares > 0)
    is_off_centre = offsets.mean() > _MAX_MEAN_OFFSET or offsets.max() > _MAX_OFFSET
    return bool(is_off_centre) and has_free_intercept(problem)


def with_centred_columns(algorithm: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """Run the algorithm on the centred problem, and yield its iterates in the original variables."""
    f = require(problem.loss, LinearModel)
    means = np.append(f.A[:, :-1].mean(axis=0), 0.0)
    count_products(2)  # taking the means and subtracting them each read A once

    def shift_intercept(x: Array, sign: int) -> Array:
        return np.concatenate([x[:-1], x[-1:] + sign * (means @ x)])

    loss = counted_loss(f.with_matrix(f.A - means), problem.meter)
    for iterate in algorithm(replace(problem, loss=loss, x0=shift_intercept(problem.x0, +1))):
        yield replace(iterate, x=shift_intercept(iterate.x, -1))
