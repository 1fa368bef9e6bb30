"""ℓ₁ logistic regression by proximal Newton steps on a working set, whose Hessian is formed while it is small."""

import itertools
from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Matrix, Problem, dot
from optrun.problems.losses.linear_models import Logistic
from optrun.problems.regularisers.separable import L1
from optrun.solvers import kernels
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tools import MAX_TRIALS, at_most
from optrun.solvers.tuned.working_set import minimise_by_columns, minimise_explicit, worst_violators

_FIRST_MEMBERS = 300
_CAUTION = 0.25  # the least curvature for each unit of slope, at the start
_PATIENCE = 15  # iterations, before the inner solves turn thorough
_LARGEST_HESSIAN = 1000
_LONGEST_SPARSE_ROW = 100  # on average, within the working set: a row costs its length squared


def logistic_iterates(problem: Problem) -> Iterator[Iterate]:
    f, g = cast(Logistic, problem.loss), cast(L1, problem.regulariser)
    A, b, x = f.A, f.b, problem.x0.copy()
    l1, columns = np.full(x.size, g.weights, dtype=float), kernels.columns.pack(A)
    if problem.has_intercept and not x.any():
        x[-1] = np.log(np.sum(b > 0) / np.sum(b < 0))

    def evaluate(margins: Array) -> tuple[float, Array, Array]:
        """The loss, and its first and second derivatives in Ax, from one exponential."""
        problem.meter.charge(func=1)
        decay = np.exp(-np.abs(margins))
        larger = 1 / (1 + decay)
        smaller = decay * larger
        value = float(np.log1p(decay).sum() - np.minimum(margins, 0).sum())
        return value / len(b), b * np.where(margins > 0, smaller, larger) / -len(b), smaller * larger / len(b)

    margins = b * kernels.columns.combine(columns, x, len(b))
    value, slopes, curvatures = evaluate(margins)
    transposed, reduction, caution = A.T, 0.1, _CAUTION
    for iteration in itertools.count():
        gradient = transposed @ slopes
        problem.meter.charge(grad=1, hess=1)
        kept = (x != 0) | (l1 == 0)
        kept[worst_violators(gradient, l1, ~kept, _FIRST_MEMBERS + int(kept.sum()))] = True
        members = np.flatnonzero(kept)
        # A badly classified sample has a slope and almost no curvature, and would send the step far too far.
        curvatures = np.maximum(curvatures, caution * np.abs(slopes))
        if (H := _small_hessian(A, columns, curvatures, members)) is None:
            z = minimise_by_columns(problem, A, curvatures, gradient, l1, x, members, max(reduction, 0.03))
        else:
            z = x.copy()
            z[members] = minimise_explicit(
                problem, H, gradient[members], l1[members], x[members], 0.1 * reduction, thorough=iteration >= _PATIENCE
            )

        d, start = z - x, value + g.value(x)
        shift = b * kernels.columns.combine(columns, d, len(b))
        predicted = min(0.0, dot(gradient, d) + g.value(z) - g.value(x))
        for alpha in (0.5**j for j in range(MAX_TRIALS)):
            trial = z if alpha == 1 else x + alpha * d
            value, slopes, curvatures = evaluate(margins + alpha * shift)
            if at_most(value + g.value(trial), start + 0.1 * alpha * predicted, x, gradient):
                break
        else:
            raise NoProgress("the line search found no decrease along the Newton direction")
        x, margins = trial, margins + alpha * shift
        reduction = min(0.1, max(1e-3, (-predicted / start) ** 0.5))
        caution = min(_CAUTION, -2 * predicted / start)
        yield Iterate(x, alpha)


def _small_hessian(A: Matrix, columns: object, curvatures: Array, members: Array) -> Array | None:
    if len(members) > _LARGEST_HESSIAN:
        return None
    if scipy.sparse.issparse(A):
        stored = int((A.indptr[members + 1] - A.indptr[members]).sum())
        if stored > _LONGEST_SPARSE_ROW * len(curvatures):
            return None
        rows = kernels.quadratic.sparse_rows(columns, members, len(curvatures))
        return kernels.quadratic.sparse_gram(rows, curvatures, len(members))
    scaled = A[:, members]
    scaled *= np.sqrt(curvatures)[:, None]
    return scaled.T @ scaled
