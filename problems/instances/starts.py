"""The default start of a linear model: the usual one, unless the units of the data make its F absurd."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from optrun.problems.capabilities import constraint_of
from optrun.problems.core import Array, Regulariser
from optrun.problems.linalg import dense
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.sums.form import has_prox
from optrun.problems.terms import check_shape

_ABSURD = 1e3  # times the loss of the model that predicts zero
_SHRINKINGS = 0.1 ** np.arange(30)


def usual_start(g: Any, shape: tuple[int, ...]) -> Array:
    """Zero where that is allowed; strictly inside an orthant or a simplex, so that mirror descent can start."""
    check_shape(g, shape)
    if constraint_of(g) in ("orthant", "simplex"):
        return np.full(shape, 1 / math.prod(shape))
    zero = np.zeros(shape)
    if constraint_of(g):
        return g.project(zero)
    return zero if math.isfinite(g.value(zero)) or not has_prox(g) else g.prox(zero, 1.0)


def sensible_start(f: SampleLoss, g: Regulariser, x: Array, has_intercept: bool) -> Array:
    """x, or the first of its stand-ins whose F is not absurd; and if none is, the one whose F is least."""
    if not x.any():
        return x
    limit = _ABSURD * abs(f.value(np.zeros_like(x)))
    best, least = x, math.inf
    with np.errstate(all="ignore"):
        for candidate in _stand_ins(f, g, x, has_intercept):
            value = f.value(candidate) + g.value(candidate)
            if value <= limit or (not limit and math.isfinite(value)):
                return candidate
            if value < least:
                best, least = candidate, value
    return best


def _stand_ins(f: SampleLoss, g: Regulariser, x: Array, has_intercept: bool) -> Iterator[Array]:
    """x; then x with less weight on large columns, ever smaller; and each with an intercept that offsets its scores."""
    yield x
    sizes = np.maximum(1.0, np.ravel(dense(abs(f.A).max(axis=0))))
    evened = (x.T / sizes).T
    on_simplex = evened / evened.sum()
    for candidate in (*(share * evened for share in _SHRINKINGS), on_simplex, x):
        if math.isfinite(g.value(candidate)):
            yield candidate
            if has_intercept:
                yield np.concatenate([candidate[:-1], candidate[-1:] - f.scores(candidate).max(axis=0)])
