"""A smooth linear model with ℓ₁ and ℓ₂, by proximal Newton on a working set, whose Hessian is formed if small."""

import itertools
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import Coordinatewise
from optrun.problems.core import Array, Matrix, Problem, dot
from optrun.problems.losses.linear_models import Logistic
from optrun.solvers import kernels
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tools import MAX_TRIALS, at_most
from optrun.solvers.tuned.working_set import minimise_by_columns, minimise_explicit, worst_violators

_FIRST_MEMBERS = 300
_CAUTION = 0.25  # the least curvature for each unit of slope, at the start
_PATIENCE = 15  # iterations, before the inner solves turn thorough
_LARGEST_HESSIAN = 1000
_LONGEST_SPARSE_ROW = 100  # on average, within the working set: a row costs its length squared


def sparse_newton_iterates(problem: Problem) -> Iterator[Iterate]:
    f, g = cast(Any, problem.loss), cast(Coordinatewise, problem.regulariser)
    A, b, x = f.A, f.b, problem.x0.copy()
    (l1, l2, *_), columns = g.coordinate_form(x.size), kernels.columns.pack(A)
    l2 = l2 + f.ridge_weights
    if type(f) is Logistic and problem.has_intercept and not x.any():
        x[-1] = np.log(np.sum(b > 0) / np.sum(b < 0))

    def penalty(x: Array) -> float:
        return dot(l1, np.abs(x)) + 0.5 * dot(x, l2 * x)

    def evaluate(z: Array) -> tuple[float, Array, Array]:
        """The loss, and its first and second derivatives in z = Ax."""
        problem.meter.charge(func=1)
        parts = _logistic(z, b) if type(f) is Logistic else (f.losses(z, b), f.slopes(z, b), f.curvatures(z, b))
        return float(parts[0].sum()) / f.divisor, parts[1] / f.divisor, parts[2] / f.divisor

    scores = kernels.columns.combine(columns, x, len(b))
    value, slopes, curvatures = evaluate(scores)
    transposed, reduction, caution = A.T, 0.1, _CAUTION
    unit = 1.0 if f.classifies else float(np.abs(b - np.median(b)).mean()) or 1.0
    for iteration in itertools.count():
        gradient = transposed @ slopes + l2 * x
        problem.meter.charge(grad=1, hess=1)
        kept = (x != 0) | (l1 == 0)
        kept[worst_violators(gradient, l1, ~kept, _FIRST_MEMBERS + int(kept.sum()))] = True
        members = np.flatnonzero(kept)
        # A badly fitted sample has a slope and almost no curvature, and would send the step far too far.
        curvatures = np.maximum(curvatures, max(caution, 1e-12) / unit * np.abs(slopes))
        if (H := _small_hessian(A, columns, curvatures, members)) is None:
            z = minimise_by_columns(problem, A, curvatures, l2, gradient, l1, x, members, max(reduction, 0.03))
        else:
            z = x.copy()
            H.flat[:: len(H) + 1] += l2[members]
            z[members] = minimise_explicit(
                problem, H, gradient[members], l1[members], x[members], 0.1 * reduction, thorough=iteration >= _PATIENCE
            )

        d, start = z - x, value + penalty(x)
        shift = kernels.columns.combine(columns, d, len(b))
        predicted = min(0.0, dot(gradient, d) + dot(l1, np.abs(z) - np.abs(x)))
        for alpha in (0.5**j for j in range(MAX_TRIALS)):
            trial = z if alpha == 1 else x + alpha * d
            value, slopes, curvatures = evaluate(scores + alpha * shift)
            if at_most(value + penalty(trial), start + 0.1 * alpha * predicted, x, gradient):
                break
        else:
            raise NoProgress("the line search found no decrease along the Newton direction")
        x, scores, progress = trial, scores + alpha * shift, -predicted / (abs(start) or 1.0)
        reduction, caution = min(0.1, max(1e-3, progress**0.5)), min(_CAUTION, 2 * progress)
        yield Iterate(x, alpha)


def _logistic(z: Array, b: Array) -> tuple[Array, Array, Array]:
    """The losses, slopes and curvatures from one exponential."""
    margins = b * z
    decay = np.exp(-np.abs(margins))
    larger = 1 / (1 + decay)
    smaller = decay * larger
    return np.log1p(decay) - np.minimum(margins, 0), -b * np.where(margins > 0, smaller, larger), smaller * larger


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
