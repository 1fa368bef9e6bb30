"""A smooth linear model with ℓ₁, ℓ₂ and bounds, or with the group norm, by proximal Newton on a working set."""

import itertools
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import LinearModel, constraint_of, require
from optrun.problems.core import Array, Matrix, dot
from optrun.problems.problem import Problem
from optrun.solvers import kernels
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.structures import group_norm_of
from optrun.solvers.tuned import work
from optrun.solvers.tuned.hessian import CHEAP_HESSIAN, brought_up, largest_working_set
from optrun.solvers.tuned.line import (
    MOST_CAUTION,
    backtrack,
    caution_after,
    cautious,
    charge_gradient,
    first_point,
    scores_of,
)
from optrun.solvers.tuned.penalties import Absolute, ColumnModel, Lengths, Penalty
from optrun.solvers.tuned.working_set import minimise_by_columns, minimise_explicit, relaxation_for

_FIRST_MEMBERS = 200
_FAR = 0.02  # while a step gains this share of F, a few sweeps of the columns do as well as a Hessian
_NEAR, _PATIENCE, _MOST_PATIENCE = 1e-4, 6, 60  # iterations near the end, or in all, before inner solves turn thorough
_GROUP_PATIENCE = 12  # in all, as their sweeps crawl on ill-conditioned data and show no sign of nearing the end
_LARGEST_HESSIAN = 1500  # where sweeping the columns is the alternative
_WIDEST_GROUP = 200  # for sweeping the columns, as each group needs its own block of the Hessian
_FEW = 250  # entries, whose Hessian is always cheap
_COARSE, _FINE = 0.1, 1e-3  # the accuracy of a model's minimiser
_LONGEST_SPARSE_ROW = 100  # on average, within the working set: a row costs its length squared


def _terms(problem: Problem) -> tuple[Penalty, Array]:
    """All but the loss of the scores: a norm, and the weights of a ridge."""
    f, g, size = require(problem.loss, LinearModel), cast(Any, problem.regulariser), problem.x0.size
    if norm := group_norm_of(g):
        return Lengths(np.asarray(norm.weights), norm.groups), np.full(size, f.ridge_weights)
    form = g.coordinate_form((size,))
    return Absolute(form.l1, form.lower, form.upper), form.l2 + f.ridge_weights


def sparse_newton_iterates(problem: Problem) -> Iterator[Iterate]:
    f, (g, l2) = require(problem.loss, LinearModel), _terms(problem)

    def penalty(x: Array) -> float:
        return g.value(x) + 0.5 * dot(x, l2 * x)

    at, columns, transposed = first_point(problem), kernels.columns.pack(f.A), f.A.T
    hessian, progress, caution = None, 1.0, MOST_CAUTION
    has_cheap_hessian = problem.x0.size <= _FEW and work.of_gram_matrix(f.A) < CHEAP_HESSIAN
    has_support_to_find = g.weights.any() or constraint_of(problem.regulariser)
    near = 0 if has_support_to_find else _PATIENCE  # without one, exact steps are soonest done
    patience = _GROUP_PATIENCE if isinstance(g, Lengths) else _MOST_PATIENCE
    for iteration in itertools.count():
        x, gradient = at.x, transposed @ at.slopes + l2 * at.x
        charge_gradient(problem, hess=1)
        support = int(np.count_nonzero(g.is_loose(x)))
        wanted = g.wanted(x, gradient, _FIRST_MEMBERS + support // 2)
        curvatures = cautious(f, at, caution)
        thorough = near >= _PATIENCE or iteration >= patience
        reduction = _FINE if has_cheap_hessian else min(_COARSE, max(_FINE, progress**0.5))
        is_far = progress > _FAR and not (thorough or has_cheap_hessian) and isinstance(g, Absolute)
        if is_far or _suits_columns(f.A, g, wanted, thorough):
            model = ColumnModel(columns, curvatures, l2, gradient, x)
            z = minimise_by_columns(problem, model, g, wanted, 0.2 if is_far else max(reduction, 0.03))
        elif wanted.sum() > largest_working_set(f.A):
            raise NoProgress("the working set has outgrown its Hessian")
        else:
            hessian = brought_up(None if thorough else hessian, f.A, wanted, curvatures, 3 * reduction, thorough)
            hessian.add(g.in_order(wanted & ~hessian.has))
            if not hessian.is_sound:
                near = _PATIENCE
                continue
            members, z = hessian.members, x.copy()
            z[members] = minimise_explicit(
                problem,
                hessian.plus_diagonal(l2),
                gradient[members],
                g.on(members),
                x[members],
                max(1e-4, 5 * reduction**2),
                thorough=thorough,
                relaxation=relaxation_for(support, len(f.b)),
            )

        shift = scores_of(problem, columns, z - x)
        fall = max(0.0, -dot(gradient, z - x) - g.change(x, z))
        progress = fall / (abs(at.loss + penalty(x)) or 1.0)
        at, alpha = backtrack(problem, penalty, at, z, shift, fall, gradient)
        caution = caution_after(caution, progress, alpha)
        if progress < _NEAR:
            near += 1
        yield Iterate(at.x, alpha)


def _suits_columns(A: Matrix, g: Penalty, wanted: Array, thorough: bool) -> bool:
    """Whether sweeping them is cheaper than a Hessian. Groups, or a ridge, may keep more entries than A has rows."""
    size, n, largest, entries_a_row = wanted.sum(), A.shape[0], largest_working_set(A), 2.0
    if isinstance(g, Lengths):
        if np.bincount(g.groups).max() > _WIDEST_GROUP:
            return False
        if thorough:
            return size > largest
        entries_a_row = 0.3
    is_wide = not thorough and size > max(_FEW, n * entries_a_row)
    has_long_rows = scipy.sparse.issparse(A) and np.diff(A.indptr) @ wanted > _LONGEST_SPARSE_ROW * n
    return is_wide or has_long_rows or size > min(_LARGEST_HESSIAN, largest)
