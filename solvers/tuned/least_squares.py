"""Solve ordinary least squares by Newton's method, first with conjugate gradients and then with a direct solve.

Conjugate gradients keep x − x⁰ in the row space of A. If there are many minimisers, they thus find the nearest to x⁰.
"""

import math
from collections.abc import Iterator
from typing import cast

import numpy as np
import scipy.linalg

from optrun.problems.capabilities import HasHessian, LinearModel, require
from optrun.problems.core import Array, dot
from optrun.problems.linalg import dense
from optrun.problems.maps.hessians import Gram
from optrun.problems.problem import Problem
from optrun.problems.support.limits import LARGEST_DIRECT_SOLVE
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.line_search import armijo, line_to
from optrun.solvers.newton.newton_type import NewtonType
from optrun.solvers.tuned import work

_STEPS_BEFORE_DIRECT_SOLVE = 12
_DAMPING = 1e-9  # Newton-CG adds a multiple of I to the Hessian, at first this times the curvature of f at x⁰
_GRAMS_PER_SVD = 20  # the cost of an SVD of A, as a multiple of the cost of forming the smaller of AᵀA and AAᵀ
_MIN_RELATIVE_SINGULAR_VALUE = 1e-14  # smaller singular values are treated as zero


def least_squares_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield Newton-CG steps. If they are slow and A is small enough, continue with steps that use an SVD."""
    A, x = require(problem.loss, LinearModel).A, problem.x0
    svd_work = _GRAMS_PER_SVD * work.of_gram_matrix(np.broadcast_to(0.0, sorted(A.shape)[::-1]))

    def can_solve_directly() -> bool:  # an SVD cannot be interrupted, so it must fit in the time that is left
        return math.prod(A.shape) <= LARGEST_DIRECT_SOLVE and svd_work <= work.PER_SECOND * problem.meter.seconds_left()

    try:
        for step, iterate in enumerate(NewtonType(damping=_DAMPING).iterate(problem), start=1):
            x = iterate.x
            yield iterate
            if step >= _STEPS_BEFORE_DIRECT_SOLVE and can_solve_directly():
                break
    except NoProgress:
        if not can_solve_directly():
            raise
    f = require(problem.loss, HasHessian)
    while True:
        gradient, hessian = f.gradient(x), cast(Gram, f.hessian(x))  # the Hessian is Aᵀ diag(hessian.weights) A
        d = _newton_direction(np.sqrt(hessian.weights)[:, None] * dense(A), gradient)
        problem.meter.charge(work=svd_work)
        line = line_to(problem, x, x + d, gradient, -dot(gradient, d), {})
        alpha = armijo(line)
        x = line.point(alpha)
        yield Iterate(x, alpha, line.decrement)


def _newton_direction(B: Array, gradient: Array) -> Array:
    """Solve BᵀBd = −gradient. The columns are scaled and BᵀB is not formed, so data of any scale or offset are safe."""
    column_norms = np.linalg.norm(B, axis=0)
    column_norms[column_norms == 0] = 1
    _, singular_values, Vt = scipy.linalg.svd(B / column_norms, full_matrices=False)
    is_kept = singular_values > _MIN_RELATIVE_SINGULAR_VALUE * singular_values[0]
    coordinates = (Vt[is_kept] @ (gradient / column_norms)) / singular_values[is_kept] ** 2
    return -coordinates @ Vt[is_kept] / column_norms
