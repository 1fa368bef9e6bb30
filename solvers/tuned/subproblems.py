"""Minimise a quadratic function plus a penalty g over a working set, by coordinate descent.

This is the subproblem of `lasso.py` and `proximal_newton.py`. An epoch updates each coordinate once, and its *squared
move* is Σⱼ Hⱼⱼdⱼ², where H is the Hessian and d is the change of the point. A solve has the relative `accuracy` once an
epoch's squared move is at most accuracy² times that of the first epoch.
"""

import numpy as np

from optrun.problems.core import EPSILON, Array, dot
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem
from optrun.solvers.tuned import work
from optrun.solvers.tuned.penalties import ColumnModel, Penalty

_MAX_ROUNDS = 8  # of epochs and Newton steps; the outer method then computes a new gradient and continues
_MAX_CONSECUTIVE_NEWTON_STEPS = 50
# If g is differentiable in k entries (the free ones), a round has at most _MIN_EPOCHS_PER_ROUND +
# k/_FREE_ENTRIES_PER_EPOCH epochs. These cost about as much as a Newton step.
_MIN_EPOCHS_PER_ROUND, _FREE_ENTRIES_PER_EPOCH = 30, 15
_MAX_COLUMN_EPOCHS = 100
_EPOCHS_PER_EXTRAPOLATION = 5
_ANDERSON_REGULARISATION = 1e-12  # relative to the trace of the Gram matrix in `anderson_weights`
_MAX_EXTRA_RELAXATION, _RELAXATION_GROWTH = 0.6, 1.2  # see `relaxation_for`
_PASSES_PER_COLUMN_EPOCH = 35  # elementwise operations on x, including its part of the extrapolation
_WORK_PER_HESSIAN_ENTRY = 0.1  # in one epoch


def relaxation_for(n_free: int, n_samples: int) -> float:
    """Return a factor of over-relaxation. It grows as `n_free` nears `n_samples`, and the conditioning worsens."""
    return 1 + min(_MAX_EXTRA_RELAXATION, _RELAXATION_GROWTH * n_free / n_samples)


def minimise_with_hessian(
    problem: Problem,
    H: Array,
    gradient: Array,
    g: Penalty,
    z: Array,
    accuracy: float,
    *,
    newton_first: bool,
    relaxation: float = 1.0,
) -> Array:
    """Return an approximate minimiser, from rounds of coordinate descent that each end with a Newton step.

    Args:
        problem: The outer problem, whose meter counts the work.
        H: An array whose leading block is the Hessian of the quadratic.
        gradient: The gradient of the quadratic at z.
        g: The penalty.
        z: The starting point.
        accuracy: The relative accuracy at which the solve ends.
        newton_first: Whether to rely mainly on Newton steps. This is needed if columns are nearly collinear, because
            coordinate descent then moves very little while it is still far from the solution. For the same reason,
            the Newton steps end only at the relative accuracy `accuracy`².
        relaxation: The factor, from 1 to 2, by which each coordinate step is lengthened.
    """
    z, gradient = z.copy(), gradient.copy()

    def run_epochs(tolerance: float, max_epochs: int) -> float:
        squared_move, epochs = g.descend(H, z, gradient, tolerance, max_epochs, relaxation)
        problem.meter.charge(prox=epochs * len(z) / problem.x0.size, inner=epochs)
        problem.meter.charge(work=epochs * _WORK_PER_HESSIAN_ENTRY * len(z) ** 2)
        return squared_move

    rounding = _squared_move_of_rounding(H.diagonal()[: len(z)], z)
    tolerance = max(accuracy**2 * run_epochs(0.0, 1), rounding)
    if newton_first:
        for _ in range(_MAX_ROUNDS):
            _take_newton_steps(problem, H, z, gradient, g)
            if run_epochs(0.0, 2) <= max(accuracy**2 * tolerance, rounding):
                return z
    for _ in range(_MAX_ROUNDS):
        max_epochs = _MIN_EPOCHS_PER_ROUND + int(np.count_nonzero(g.is_free(z))) // _FREE_ENTRIES_PER_EPOCH
        if run_epochs(tolerance, max_epochs) <= tolerance:
            break
        g.newton_step(H, z, gradient)
    return z


def _take_newton_steps(problem: Problem, H: Array, z: Array, gradient: Array, g: Penalty) -> None:
    """Take Newton steps in place, until one of them leaves the set of free entries unchanged."""
    for _ in range(_MAX_CONSECUTIVE_NEWTON_STEPS):
        problem.meter.charge(inner=1)
        if not g.newton_step(H, z, gradient):
            return


def _squared_move_of_rounding(diagonal: Array, z: Array) -> float:
    """Return the squared move of an epoch that changes only the last bits of z. No smaller tolerance can be met."""
    return 4 * EPSILON**2 * dot(diagonal, z * z)


def minimise_by_columns(problem: Problem, model: ColumnModel, g: Penalty, wanted: Array, accuracy: float) -> Array:
    """Return an approximate minimiser of model + g over the entries that the mask `wanted` selects.

    This reads the columns of A and forms no Hessian. It uses the extrapolation of Bertrand and Massias, "Anderson
    acceleration of coordinate descent" (2021).
    """
    _, weights, shift, gradient, x = model
    members = g.ordered_indices(wanted)
    epoch, diagonal = g.column_epoch(model, members)
    count_products(len(members) / x.size)
    inverse_weights = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)

    # Below, r is diag(weights)·A(z − x), which the epochs keep up to date.
    def objective(z: Array, r: Array) -> float:
        curvature = dot(r, r * inverse_weights) + dot(z - x, shift * (z - x))
        return dot(gradient, z - x) + 0.5 * curvature + g.change(x, z)

    z, r = x.copy(), np.zeros(len(weights))
    past_z: list[Array] = [z.copy()]
    past_r: list[Array] = []
    tolerance = None
    for _ in range(_MAX_COLUMN_EPOCHS):
        epoch(z, r)
        problem.meter.charge(prox=len(members) / x.size, inner=1)
        count_products(2 * len(members) / x.size)
        problem.meter.charge(work=work.of_vector_operations(_PASSES_PER_COLUMN_EPOCH, x.size))
        squared_move = dot(diagonal, (z - past_z[-1]) ** 2)
        if tolerance is None:
            tolerance = max(accuracy**2 * squared_move, _squared_move_of_rounding(diagonal, z))
        if squared_move <= tolerance:
            break
        past_z.append(z.copy())
        past_r.append(r.copy())
        if len(past_r) == _EPOCHS_PER_EXTRAPOLATION:
            coefficients = anderson_weights(np.diff(past_z, axis=0) * np.sqrt(diagonal))
            new_z = z + coefficients @ (
                np.array(past_z[1:]) - z
            )  # in this form an entry at a bound stays exactly there
            new_r = coefficients @ np.array(past_r)
            if np.array_equal(g.project(new_z), new_z) and objective(new_z, new_r) < objective(z, r):
                z, r = new_z, new_r
            past_z, past_r = [z.copy()], []
    return z


def anderson_weights(residuals: Array) -> Array:
    """Return the coefficients, which sum to one, of the shortest combination of the rows of `residuals`."""
    gram = residuals @ residuals.T
    gram += (_ANDERSON_REGULARISATION * gram.trace() or 1.0) * np.eye(len(gram))
    weights = np.linalg.solve(gram, np.ones(len(gram)))
    return weights / weights.sum()
