"""Replace equations Ax = b whose rows are dependent, or nearly so, by equivalent equations with orthonormal rows.

The new equations are TAx = Tb, for a matrix T with as many rows as the rank of A. That rank is read from the singular
values of A after its rows and columns are equilibrated. A dual variable w of the new equations gives the dual variable
y = Tᵀw of the original ones.

Singular values that the rounding of the data can explain are left out. Without that, rounding makes dependent equations
slightly inconsistent, and the dual variable of any method then grows without bound.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import PiecewiseLinearQuadratic, conic_form_of
from optrun.problems.core import EPSILON, Array, Function, norm
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.maps.matrices import MatrixMap
from optrun.problems.meter import active_meter
from optrun.problems.problem import Problem, regulariser_form
from optrun.problems.regularisers.sets import Box
from optrun.problems.sums.combinations import Sum
from optrun.problems.sums.precomposed import Precomposed
from optrun.solvers.core import Iterate
from optrun.solvers.tuned import work
from optrun.solvers.tuned.scheduler import Algorithm

_MAX_GRAM_COST = 2e8  # equations whose Gram matrix takes more work (see `work.py`) are left as they are
_GRAMS_PER_DECOMPOSITION = 20  # `_orthogonalising_matrix` costs about as much as this many Gram matrices
_MIN_PIVOT = 1e-4  # rows of unit norm are nearly dependent if one is within this distance of the span of earlier ones
_MAX_INCONSISTENCY = 1e-5  # relative to ‖b‖: equations that miss by more are infeasible, and are left as they are
_DECIMALS = range(6, 13)  # the numbers of decimal places to which data are recognised as rounded
_MIN_GAP = 1e3  # the ratio of singular values that must separate the rounding of the data from the rest


class _Reduction(NamedTuple):
    """The matrix T, and the constraint TAx = Tb as a term."""

    T: Array
    constraint: Function


def with_independent_equations(algorithm: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """Run a method with any nearly dependent equations replaced, and yield its iterates with the original duals."""
    regulariser = regulariser_form(problem)
    reductions = [_reduction_of(term) for term in regulariser.composite_terms]
    if not any(reductions):
        yield from algorithm(problem)
        return
    terms = [
        reduction.constraint if reduction else Precomposed(term.function, term.map)
        for term, reduction in zip(regulariser.composite_terms, reductions, strict=True)
    ]
    reduced = Problem(
        problem.loss, Sum(*terms, regulariser.proximal_term), problem.x0, lower_bound=None, meter=problem.meter
    )
    # A composite form lists the terms that have an operator first: those of the loss, and then the regulariser's.
    first = _count_operators(problem.form().composite_terms) - _count_operators(regulariser.composite_terms)
    for iterate in algorithm(reduced):
        if iterate.dual is None:
            yield iterate
            continue
        duals = reduced.form().unpacked(iterate.dual)
        for position, reduction in enumerate(reductions, start=first):
            if reduction:
                duals[position] = duals[position] @ reduction.T
        yield replace(iterate, dual=problem.form().packed(duals))


def _count_operators(terms: tuple[CompositeTerm, ...]) -> int:
    return len([term for term in terms if term.map is not IDENTITY])


def _reduction_of(term: CompositeTerm) -> _Reduction | None:
    """Return the replacement of a term that is a system of nearly dependent dense equations, and otherwise None."""
    L, b = term.map, _right_side(term)
    # If `L.flat` has two axes, A multiplies each column of a matrix x, and is not the matrix of the equations.
    if b is None or not (isinstance(L, MatrixMap) and isinstance(L.A, np.ndarray) and len(L.flat) == 1):
        return None
    A = L.A
    gram_cost = work.of_gram_matrix(A if A.shape[0] > A.shape[1] else A.T)
    if gram_cost > _MAX_GRAM_COST or not A.any():
        return None
    active_meter().charge(work=gram_cost)
    if _has_independent_rows(A):
        return None
    active_meter().charge(work=_GRAMS_PER_DECOMPOSITION * gram_cost)
    T = _orthogonalising_matrix(A, b)
    if T is None:
        return None
    return _Reduction(T, Precomposed(Box(T @ b, T @ b), replace(L, A=T @ A)))


def _right_side(term: CompositeTerm) -> Array | None:
    """Return b if the term is the constraint Lx = b, and otherwise None."""
    parts = conic_form_of(term.function, term.shape)
    if parts is None or len(parts) != 1:
        return None
    (part,) = parts
    if not isinstance(part, PiecewiseLinearQuadratic) or part.matrix is not None or np.any(part.dual_curvature):
        return None
    # `low` and `high` bound the dual variable, which is free only for an equation.
    if np.isfinite(part.low).any() or np.isfinite(part.high).any():
        return None
    return np.broadcast_to(part.centre, term.size)


def _has_independent_rows(A: Array) -> bool:
    """Return whether the rows are far from dependent, by a Cholesky factorisation of AAᵀ."""
    if A.shape[0] > A.shape[1]:
        return False
    gram = A @ A.T
    factor, failure = scipy.linalg.lapack.dpotrf(gram, lower=True)
    return not failure and bool((factor.diagonal() > _MIN_PIVOT * np.sqrt(gram.diagonal())).all())


def _orthogonalising_matrix(A: Array, b: Array) -> Array | None:
    """Return a T for which the rows of TA are orthonormal, or None if the equations are clearly inconsistent."""
    column_scales = _inverse_norms(A, axis=0)
    row_scales = _inverse_norms(A * column_scales, axis=1)
    scales = np.outer(row_scales, column_scales)
    U, singular_values, _ = np.linalg.svd(A * scales, full_matrices=False)
    rank = np.count_nonzero(singular_values > EPSILON * max(A.shape) * singular_values[0])
    # By Weyl's inequality, errors in the entries move each singular value by at most the norm of the errors.
    data_rank = np.count_nonzero(singular_values > norm(_rounding_errors(A) * scales))
    if 0 < data_rank < rank and singular_values[data_rank - 1] > _MIN_GAP * singular_values[data_rank]:
        rank = data_rank
    U, scaled_b = U[:, :rank], row_scales * b
    if norm(scaled_b - U @ (scaled_b @ U)) > _MAX_INCONSISTENCY * norm(scaled_b):
        return None
    T = (U / singular_values[:rank]).T * row_scales
    # The rows of TA are orthonormal in the equilibrated variables. The methods need that in the original ones.
    U, singular_values, _ = np.linalg.svd(T @ A, full_matrices=False)
    T = (U / np.maximum(singular_values, EPSILON * singular_values[0])).T @ T
    return T * _inverse_norms(T @ A, axis=1)[:, None]


def _inverse_norms(A: Array, axis: int) -> Array:
    """Return the reciprocal norm of each column (axis 0) or row (axis 1), or 1 where that norm is zero."""
    norms = np.linalg.norm(A, axis=axis)
    return 1 / np.where(norms > 0, norms, 1.0)


def _rounding_errors(A: Array) -> Array:
    """Return a bound on the error of each entry, if A was evidently rounded to single precision or to some decimals.

    If no entry has more than five decimal places, as with whole numbers, all are taken to be exact.
    """
    if np.array_equal(A.round(_DECIMALS[0] - 1), A):
        return np.zeros(A.shape)
    with np.errstate(over="ignore"):
        if np.array_equal(A.astype(np.float32), A):
            return np.abs(A) * float(np.finfo(np.float32).eps) / 2
    for decimals in _DECIMALS:
        if np.array_equal(A.round(decimals), A):
            return np.where(A != 0, 10.0**-decimals / 2, 0.0)
    return np.zeros(A.shape)
