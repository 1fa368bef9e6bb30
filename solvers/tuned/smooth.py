"""Smooth problems by Newton's method: with conjugate gradients first, and a direct solve if those fall short."""

import itertools
from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy.linalg

from optrun.problems.capabilities import HasHessian, LinearModel, require
from optrun.problems.core import dot
from optrun.problems.linalg import dense
from optrun.problems.maps.hessians import Gram
from optrun.problems.problem import Problem
from optrun.problems.support.limits import LARGEST_DIRECT_SOLVE
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.line_search import armijo, line_to
from optrun.solvers.newton.newton_type import NewtonType

_PATIENCE = 12


def smooth_iterates(problem: Problem) -> Iterator[Iterate]:
    """The direct solve scales the columns and never forms AᵀA, so it copes with data of any scale or offset."""
    f, x = require(problem.loss, LinearModel), problem.x0
    n, p = f.A.shape
    ridge_rows = p if np.any(f.ridge_weights) else 0
    is_small = (n + ridge_rows) * p <= LARGEST_DIRECT_SOLVE
    try:
        for iterate in itertools.islice(NewtonType(damping=1e-9).iterate(problem), _PATIENCE if is_small else None):
            x = iterate.x
            yield iterate
    except NoProgress:
        if not is_small:
            raise
    while True:
        gradient, H = f.gradient(x), cast(Gram, require(f, HasHessian).hessian(x))
        root = np.vstack([np.sqrt(H.weights)[:, None] * dense(f.A), np.eye(ridge_rows, p) * np.sqrt(H.shift)])
        norms = np.linalg.norm(root, axis=0)
        norms[norms == 0] = 1
        _, values, Vt = scipy.linalg.svd(root / norms, full_matrices=False)
        kept = values > 1e-14 * values[0]
        d = -((Vt[kept] @ (gradient / norms)) / values[kept] ** 2) @ Vt[kept] / norms
        line = line_to(problem, x, x + d, gradient, -dot(gradient, d), {})
        alpha = armijo(line)
        x = line.point(alpha)
        yield Iterate(x, alpha, line.decrement)
