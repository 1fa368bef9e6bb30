"""Choose the default starting point of a linear model."""

import math
from collections.abc import Iterator

import numpy as np

from optrun.problems.capabilities import HasProjection, constraint_of, require
from optrun.problems.core import Array, Regulariser, Shape
from optrun.problems.linalg import dense
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.sums.form import has_prox
from optrun.problems.terms import check_shape

_MAX_RELATIVE_OBJECTIVE = 1e3  # a start is replaced if its objective exceeds this multiple of |f(0)|
_SHRINKING_FACTORS = 0.1 ** np.arange(30)


def usual_start(g: Regulariser, shape: Shape) -> Array:
    """Return a feasible point near zero. In an orthant or a simplex it is interior, as mirror descent needs."""
    check_shape(g, shape)
    if constraint_of(g) in ("orthant", "simplex"):
        return np.full(shape, 1 / math.prod(shape))
    zero = np.zeros(shape)
    if constraint_of(g):
        return require(g, HasProjection).project(zero)
    if math.isfinite(g.value(zero)) or not has_prox(g):
        return zero
    return g.prox(zero, 1.0)


def start_with_moderate_objective(f: SampleLoss, g: Regulariser, x: Array, has_intercept: bool) -> Array:
    """Return x, unless features in large units make f + g huge there, as they can with an exponential loss.

    In that case, return the first alternative with a moderate objective, or else the one with the least objective.
    """
    if not x.any():
        return x
    limit = _MAX_RELATIVE_OBJECTIVE * abs(f.value(np.zeros_like(x)))
    best, best_value = x, math.inf
    with np.errstate(all="ignore"):
        for candidate in _candidates(f, g, x, has_intercept):
            value = f.value(candidate) + g.value(candidate)
            if value <= limit or (limit == 0 and math.isfinite(value)):
                return candidate
            if value < best_value:
                best, best_value = candidate, value
    return best


def _candidates(f: SampleLoss, g: Regulariser, x: Array, has_intercept: bool) -> Iterator[Array]:
    """Yield x, then feasible points with smaller coefficients for the features that have large values, then x again.

    With an intercept, each point after the first is followed by a copy whose intercept makes the largest score zero.
    """
    yield x
    feature_scales = np.maximum(1.0, np.ravel(dense(abs(f.A).max(axis=0))))
    rescaled = (x.T / feature_scales).T
    shrunk = [factor * rescaled for factor in _SHRINKING_FACTORS]
    for candidate in (*shrunk, rescaled / rescaled.sum(), x):
        if math.isfinite(g.value(candidate)):
            yield candidate
            if has_intercept:
                yield np.concatenate([candidate[:-1], candidate[-1:] - f.scores(candidate).max(axis=0)])
