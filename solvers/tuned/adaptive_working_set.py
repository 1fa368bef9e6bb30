"""A working set around any algorithm, for a wide linear model min f(x) + g(x) whose regulariser g makes x sparse.

A *feature* is a column of the data matrix, together with its entry of x, or its row if x is a matrix. The algorithm
solves the problem restricted to a working set of features, with the others held at zero. From time to time the KKT
conditions of the whole problem are checked by a short proximal gradient step

    d = prox_{tg}(x − t∇f(x)) − x,

which is zero exactly at a minimiser. Once d is larger outside the working set than the same step of the restricted
problem, the features with the largest |d| join the set, and the algorithm starts again from x. The run
on one working set is a *round*. In the early rounds, features that are zero in x also leave the set.

Yuan, Lin, Sun and Toh, "Adaptive sieving: a dimension reduction technique for sparse optimization problems" (2023).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from optrun.problems.capabilities import CanRestrict, LinearModel, is_smooth, require, supports
from optrun.problems.composite_terms import uncounted
from optrun.problems.core import Array, norm
from optrun.problems.problem import Problem
from optrun.problems.support.counted_oracles import counted_loss, counted_regulariser
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tuned import work
from optrun.solvers.tuned.penalties import largest_violations
from optrun.solvers.tuned.scheduler import Algorithm
from optrun.solvers.tuned.traits import has_replaceable_matrix

_BASE_SIZE = 60  # if k features are kept for the next round, at most _BASE_SIZE + k others join them
_MIN_FEATURES = 4 * _BASE_SIZE  # with no more features than this, a working set saves too little
_MAX_FRACTION = 0.5  # of all features: beyond this, copying their columns does not pay, and all features are used
_SHRINKING_ROUNDS = 12  # after this many rounds the set only grows, so that it cannot cycle
_CHECK_STEP = 1e-3  # the length of the gradient step of a check, relative to ‖x‖
# The work between two checks is _CHECK_INTERVAL_FRACTION times the work of the round so far, clipped to lie between
# _MIN_CHECK_INTERVAL and _MAX_CHECK_INTERVAL times the work of one check. `work.py` defines the unit of work.
_CHECK_INTERVAL_FRACTION = 0.2
_MIN_CHECK_INTERVAL, _MAX_CHECK_INTERVAL = 2, 12


class _Violations(NamedTuple):
    """The result of a check of the KKT conditions."""

    by_feature: Array
    """The size of the proximal gradient step d in each feature."""
    gradient_sizes: Array
    """The size of the gradient of f in each feature."""
    restricted: float
    """The norm of the same step in the restricted problem, which tends to zero as that problem is solved.

    The part of d inside the working set need not tend to zero: the sorted ℓ₁ norm can tie features inside and outside
    the set into a cluster that moves only as a whole.
    """


def benefits_from_working_set(problem: Problem) -> bool:
    """Return whether the problem is a linear model with many features, and g can be restricted to some of them."""
    has_many_features = len(problem.x0) > _MIN_FEATURES
    return supports(problem.regulariser, CanRestrict) and has_replaceable_matrix(problem) and has_many_features


def with_working_set(algorithm: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """Run the algorithm on a sequence of working sets, and yield its iterate at each check as a full x."""
    n_features = len(problem.x0)
    latest = Iterate(problem.x0)
    working_set = np.zeros(n_features, dtype=bool)
    violations = _check(problem, latest, np.ones(n_features, dtype=bool))
    for round_number in range(n_features):
        may_shrink = round_number < _SHRINKING_ROUNDS
        kept = _support(problem, latest.x)
        if not may_shrink:
            kept |= working_set
        working_set = _enlarge(kept, violations)
        checkpoints = _solve_restricted(algorithm, problem, working_set, latest)
        for latest, has_ended in checkpoints:
            yield latest
            violations = _check(problem, latest, working_set)
            tolerance = 0.0 if has_ended else violations.restricted
            if norm(violations.by_feature[~working_set]) > tolerance:
                break
            if may_shrink and working_set.all() and _is_sparse(problem, latest.x):
                break
        else:  # the algorithm has ended, and no feature outside the set violates the KKT conditions
            break
    raise NoProgress("the iterates have stalled at machine precision")


def _solve_restricted(
    algorithm: Algorithm, problem: Problem, working_set: Array, start: Iterate
) -> Iterator[tuple[Iterate, bool]]:
    """Run the algorithm on the working set. Whenever a check is due, yield the full iterate and whether it is last."""
    shape = start.x.shape
    restricted = problem if working_set.all() else _restrict(problem, working_set, start.x)
    account = work.Account(restricted.meter, work.of_costliest_product(restricted), float(working_set.mean()))
    iterates = algorithm(restricted)
    check_work = 2 * work.of_costliest_product(problem) + work.of_prox(problem.regulariser, shape)
    iterate = Iterate(restricted.x0, method=start.method)
    has_ended = False
    while not has_ended:
        interval = max(_CHECK_INTERVAL_FRACTION * account.spent, _MIN_CHECK_INTERVAL * check_work)
        next_check = account.spent + min(interval, _MAX_CHECK_INTERVAL * check_work)
        try:
            while account.spent < next_check:
                iterate = account.next_of(iterates)
        except NoProgress:
            has_ended = True
        x = np.zeros(shape)
        x[working_set] = iterate.x
        yield replace(iterate, x=x), has_ended


def _restrict(problem: Problem, working_set: Array, x: Array) -> Problem:
    """Return the problem in the features of the working set alone, with x as its starting point."""
    f = require(problem.loss, LinearModel)
    loss = f.with_matrix(f.A[:, np.flatnonzero(working_set)])
    if np.ndim(f.ridge_weights):
        loss = loss.with_ridge(np.broadcast_to(f.ridge_weights, x.shape)[working_set])
    return Problem(
        counted_loss(loss, problem.meter),
        counted_regulariser(_restricted_regulariser(problem, working_set), problem.meter),
        x[working_set],
        lower_bound=None,
        has_intercept=problem.has_intercept,
        meter=problem.meter,
    )


def _restricted_regulariser(problem: Problem, working_set: Array) -> Any:
    """Return g as a function of the features in the working set, with the others at zero. Its calls are not counted."""
    return require(uncounted(problem.regulariser), CanRestrict).restricted_to(working_set)


def _check(problem: Problem, iterate: Iterate, working_set: Array) -> _Violations:
    """Measure the violation of the KKT conditions at an iterate, by a short proximal gradient step."""
    g, x = problem.regulariser, iterate.x
    gradient = _loss_gradient(problem, iterate)
    problem.meter.charge(work=work.of_prox(g, x.shape))
    t = _check_step_size(problem, x, gradient)
    v = x - t * gradient
    step = restricted_step = _feature_sizes(g.prox(v, t) - x)
    if step[~working_set].any():  # otherwise the restricted problem takes the same step
        problem.meter.charge(prox=float(working_set.mean()))
        restricted_g = _restricted_regulariser(problem, working_set)
        restricted_step = _feature_sizes(restricted_g.prox(v[working_set], t) - x[working_set])
    return _Violations(step, _feature_sizes(gradient), norm(restricted_step))


def _loss_gradient(problem: Problem, iterate: Iterate) -> Array:
    """Return the gradient of f, or for a nonsmooth f the subgradient that the iterate's dual point selects."""
    f = require(problem.loss, LinearModel)
    x = iterate.x
    if is_smooth(f) or iterate.dual is None:
        return f.gradient(x)
    loss_derivatives = iterate.dual[: f.b.size].reshape(f.b.shape)
    return f.adjoint_product(loss_derivatives, x.shape) / f.divisor + f.ridge_weights * x


def _check_step_size(problem: Problem, x: Array, gradient: Array) -> float:
    """Return the step size t at which the gradient step is short in comparison with x."""
    gradient_norm = norm(gradient) or 1.0
    distance = norm(x)
    if distance == 0:  # use the distance at which the linearisation of f reaches zero
        distance = abs(problem.loss.value(x)) / gradient_norm or 1.0
    return _CHECK_STEP * distance / gradient_norm


def _feature_sizes(v: Array) -> Array:
    """Return the largest absolute value in each feature of an array that is shaped like x."""
    return np.abs(v).reshape(len(v), -1).max(axis=1)


def _support(problem: Problem, x: Array) -> Array:
    """Return a mask of the features that are not zero in x. An intercept always counts."""
    support = _feature_sizes(x) > 0
    support[-1] |= problem.has_intercept
    return support


def _is_sparse(problem: Problem, x: Array) -> bool:
    """Return whether the support of x, with all that `_enlarge` may add, is small enough to be a working set."""
    return 2 * int(_support(problem, x).sum()) + _BASE_SIZE < _MAX_FRACTION * len(x)


def _enlarge(kept: Array, violations: _Violations) -> Array:
    """Return the mask `kept` with the features added that violate the KKT conditions most.

    If few features violate them, those with the largest gradients are added too, which often saves a later round.
    If the mask is then empty, or holds more than `_MAX_FRACTION` of the features, all features are selected.
    """
    working_set = kept.copy()
    max_new = _BASE_SIZE + int(kept.sum())
    violators = largest_violations(violations.by_feature, ~kept, max_new)
    working_set[violators] = True
    n_further = max(0, max_new // 2 - len(violators))
    working_set[largest_violations(violations.gradient_sizes, ~working_set, n_further)] = True
    return working_set if 0 < working_set.mean() <= _MAX_FRACTION else np.ones_like(working_set)
