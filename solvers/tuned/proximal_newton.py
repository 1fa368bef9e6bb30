"""The proximal Newton method on a working set, for a smooth linear model with a separable or group penalty.

Each iteration chooses a working set: the coordinates in which the penalty is differentiable at x, and some of those
that violate the KKT conditions most. It minimises the penalty plus a quadratic model of the loss over that set, and
then searches along the resulting direction by Armijo's rule.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import Coordinatewise, LinearModel, constraint_of, require
from optrun.problems.core import Array, Matrix, dot
from optrun.problems.problem import Problem
from optrun.solvers import kernels
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.structures import group_norm_of
from optrun.solvers.tuned import work
from optrun.solvers.tuned.penalties import BoundedL1, ColumnModel, GroupPenalty, Penalty
from optrun.solvers.tuned.scores import (
    INITIAL_DAMPING,
    armijo_step,
    charge_gradient,
    damped_curvatures,
    first_point,
    next_damping,
    scores_of,
)
from optrun.solvers.tuned.subproblems import minimise_by_columns, minimise_with_hessian, relaxation_for
from optrun.solvers.tuned.working_hessian import CHEAP_HESSIAN, WorkingHessian, largest_working_set, updated_hessian

_BASE_JOINING = 200  # if g is differentiable in k coordinates (the free ones), _BASE_JOINING + k/2 others may join
# An iterate counts as far from the solution if the last step's predicted decrease exceeded _FAR_DECREASE·|F|, and as
# near if it was below _NEAR_DECREASE·|F|. Far from the solution, a rough subproblem needs no Hessian.
_FAR_DECREASE, _NEAR_DECREASE = 0.02, 1e-4
# After _MAX_NEAR_ITERATIONS iterations near the solution, or _MAX_USUAL_ITERATIONS in all, the problem is treated as
# ill-conditioned. Its subproblems are then solved in double precision and by Newton steps. With a group penalty,
# _MAX_GROUP_ITERATIONS replaces _MAX_USUAL_ITERATIONS, because block coordinate descent stalls sooner.
_MAX_NEAR_ITERATIONS, _MAX_USUAL_ITERATIONS, _MAX_GROUP_ITERATIONS = 6, 60, 12
# These are relative accuracies of a subproblem's solution, as defined in `subproblems.py`. The basic accuracy a is the
# square root of the last relative decrease, clipped to [_FINE_ACCURACY, _COARSE_ACCURACY].
_COARSE_ACCURACY, _FINE_ACCURACY = 0.1, 1e-3
# Coordinate descent on the columns of A uses max(a, _FINEST_COLUMN_ACCURACY), or _FAR_COLUMN_ACCURACY far from the
# solution. A solve with the Hessian uses max(5a², _FINEST_HESSIAN_ACCURACY).
_FAR_COLUMN_ACCURACY, _FINEST_COLUMN_ACCURACY, _FINEST_HESSIAN_ACCURACY = 0.2, 0.03, 1e-4
_SMALL_SIZE = 250  # a Hessian in this many variables is always cheap to use
_MAX_HESSIAN_SIZE = 1500  # variables; beyond this, coordinate descent on the columns is used where possible
_MAX_GROUP_SIZE = 200  # for coordinate descent on the columns, which stores each group's block of the Hessian
_MAX_SPARSE_ROW_LENGTH = 100  # on average, within the working set; a row adds its squared length to the Hessian's cost
# A Hessian is not worthwhile for more variables than these multiples of the samples, for ℓ₁ and group penalties.
_VARIABLES_PER_SAMPLE, _GROUP_VARIABLES_PER_SAMPLE = 2.0, 0.3


def _penalty_and_ridge(problem: Problem) -> tuple[Penalty, Array]:
    """Return the nonsmooth penalty, and the weights of the ridge term of the loss and the regulariser together."""
    ridge_weights, size = require(problem.loss, LinearModel).ridge_weights, problem.x0.size
    group_norm = group_norm_of(problem.regulariser)
    if group_norm is not None:
        return GroupPenalty(np.asarray(group_norm.weights), group_norm.groups), np.full(size, ridge_weights)
    form = require(problem.regulariser, Coordinatewise).coordinate_form((size,))
    return BoundedL1(form.l1, form.lower, form.upper), form.l2 + ridge_weights


class _Subproblems:
    """This solves the subproblems of one run, and keeps the Hessian from each for the next."""

    def __init__(self, problem: Problem, g: Penalty, l2: Array) -> None:
        self.problem, self.g, self.l2 = problem, g, l2
        self.A = require(problem.loss, LinearModel).A
        self.columns = kernels.columns.pack(self.A)
        self.has_cheap_hessian = problem.x0.size <= _SMALL_SIZE and work.of_gram_matrix(self.A) < CHEAP_HESSIAN
        self.hessian: WorkingHessian | None = None

    def solve(
        self, x: Array, gradient: Array, curvatures: Array, relative_decrease: float, is_ill_conditioned: bool
    ) -> Array | None:
        """Return an approximate minimiser of the subproblem at x, or None if its Hessian needs double precision.

        The accuracy follows `relative_decrease`, the predicted relative decrease of F in the previous iteration.
        """
        g, A = self.g, self.A
        n_free = int(np.count_nonzero(g.is_free(x)))
        wanted = g.working_set(x, gradient, _BASE_JOINING + n_free // 2)
        accuracy = min(_COARSE_ACCURACY, max(_FINE_ACCURACY, relative_decrease**0.5))
        if self.has_cheap_hessian:
            accuracy = _FINE_ACCURACY
        may_be_rough = isinstance(g, BoundedL1) and not (is_ill_conditioned or self.has_cheap_hessian)
        is_far = may_be_rough and relative_decrease > _FAR_DECREASE
        if is_far or _are_columns_cheaper(A, g, wanted, is_ill_conditioned):
            model = ColumnModel(self.columns, curvatures, self.l2, gradient, x)
            accuracy = _FAR_COLUMN_ACCURACY if is_far else max(accuracy, _FINEST_COLUMN_ACCURACY)
            return minimise_by_columns(self.problem, model, g, wanted, accuracy)
        if wanted.sum() > largest_working_set(A):
            raise NoProgress("the working set has become too large for a Hessian")

        # When the last Hessian is reused, it keeps each sample's curvature if the relative error is below 3·accuracy.
        last = None if is_ill_conditioned else self.hessian
        self.hessian = hessian = updated_hessian(last, A, wanted, curvatures, 3 * accuracy, precise=is_ill_conditioned)
        hessian.add(g.ordered_indices(wanted & ~hessian.is_member))
        if not hessian.is_within_range_of_dtype:
            return None
        members, z = hessian.members, x.copy()
        z[members] = minimise_with_hessian(
            self.problem,
            hessian.plus_diagonal(self.l2),
            gradient[members],
            g.restricted_to(members),
            x[members],
            max(_FINEST_HESSIAN_ACCURACY, 5 * accuracy**2),
            newton_first=is_ill_conditioned,
            relaxation=relaxation_for(n_free, A.shape[0]),
        )
        return z


def proximal_newton_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield one iterate for each subproblem."""
    f = require(problem.loss, LinearModel)
    g, l2 = _penalty_and_ridge(problem)

    def penalty(x: Array) -> float:
        return g.value(x) + 0.5 * dot(x, l2 * x)

    point, transposed = first_point(problem), f.A.T
    subproblems = _Subproblems(problem, g, l2)
    relative_decrease, damping = 1.0, INITIAL_DAMPING
    is_smooth_problem = not (g.weights.any() or constraint_of(problem.regulariser))
    n_near = _MAX_NEAR_ITERATIONS if is_smooth_problem else 0  # a smooth problem gets exact Newton steps at once
    max_iterations = _MAX_GROUP_ITERATIONS if isinstance(g, GroupPenalty) else _MAX_USUAL_ITERATIONS
    for iteration in itertools.count():
        x = point.x
        gradient = transposed @ point.derivatives + l2 * x
        charge_gradient(problem, hess=1)
        is_ill_conditioned = n_near >= _MAX_NEAR_ITERATIONS or iteration >= max_iterations
        z = subproblems.solve(x, gradient, damped_curvatures(f, point, damping), relative_decrease, is_ill_conditioned)
        if z is None:  # treating the problem as ill-conditioned selects double precision
            n_near = _MAX_NEAR_ITERATIONS
            continue

        score_change = scores_of(problem, subproblems.columns, z - x)
        decrease = max(0.0, -dot(gradient, z - x) - g.change(x, z))
        relative_decrease = decrease / (abs(point.loss + penalty(x)) or 1.0)
        point, alpha = armijo_step(problem, penalty, point, z, score_change, decrease, gradient)
        damping = next_damping(damping, relative_decrease, alpha)
        if relative_decrease < _NEAR_DECREASE:
            n_near += 1
        yield Iterate(point.x, alpha)


def _are_columns_cheaper(A: Matrix, g: Penalty, wanted: Array, is_ill_conditioned: bool) -> bool:
    """Return whether coordinate descent on the columns of A is cheaper than forming the working set's Hessian."""
    size, n = wanted.sum(), A.shape[0]
    variables_per_sample = _VARIABLES_PER_SAMPLE
    if isinstance(g, GroupPenalty):
        if np.bincount(g.groups).max() > _MAX_GROUP_SIZE:
            return False
        if is_ill_conditioned:
            return size > largest_working_set(A)
        variables_per_sample = _GROUP_VARIABLES_PER_SAMPLE
    is_wide = not is_ill_conditioned and size > max(_SMALL_SIZE, n * variables_per_sample)
    has_long_rows = scipy.sparse.issparse(A) and np.diff(A.indptr) @ wanted > _MAX_SPARSE_ROW_LENGTH * n
    return is_wide or has_long_rows or size > min(_MAX_HESSIAN_SIZE, largest_working_set(A))
