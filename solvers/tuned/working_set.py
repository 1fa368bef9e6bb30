"""ℓ₁-regularised quadratics on a working set: the inner problem of the tuned lasso and Newton solvers."""

import numpy as np
import scipy.linalg

from optrun.problems.core import EPSILON, Array, Matrix, Problem, dot
from optrun.problems.linalg import cholesky
from optrun.problems.regularisers.separable import coordinate_form
from optrun.solvers import kernels

_ROUNDS = 8  # of sweeps and a Newton step; the outer loop then refreshes the gradient and goes on
_MOST_DROPS = 50
_COLUMN_EPOCHS = 100
_EXTRAPOLATION_DEPTH = 5


def worst_violators(gradient: Array, weights: Array, outside: Array, most: int) -> Array:
    """Those coordinates of the mask that the gradient would move off zero, keeping the `most` strongest."""
    excess = np.abs(gradient) - weights
    candidates = np.flatnonzero(outside & (excess > 0))
    if len(candidates) > most:
        candidates = np.sort(candidates[np.argpartition(-excess[candidates], most)[:most]])
    return candidates


def minimise_explicit(
    problem: Problem,
    H: Array,
    slope: Array,
    l1: Array,
    z: Array,
    reduction: float,
    *,
    thorough: bool,
    relaxation: float = 1.0,
) -> Array:
    """Coordinate descent on the matrix H, until an epoch moves `reduction` times as far as the first did.

    Whenever the sweeps have cost as much as a Newton step on the support would, one is taken. On nearly
    collinear columns the sweeps go quiet far from the answer, so a `thorough` solve leads with Newton steps.
    """
    z, slope = z.copy(), slope.copy()

    def sweep(quiet: float, most: int) -> float:
        moved, epochs, updates = kernels.quadratic.descend(H, l1, z, slope, quiet, most, relaxation)
        problem.meter.charge(prox=updates / problem.x0.size, inner=epochs)
        return moved

    rounding = _rounding(H.diagonal()[: len(z)], z)
    quiet = max(reduction**2 * sweep(0.0, 1), rounding)
    for _ in range(_ROUNDS if thorough else 0):
        for _ in range(_MOST_DROPS):
            problem.meter.charge(inner=1)
            if not _newton_on_support(H, l1, z, slope):
                break
        if sweep(0.0, 2) <= max(reduction**2 * quiet, rounding):
            return z
    for _ in range(_ROUNDS):
        if sweep(quiet, 30 + int(np.count_nonzero(z)) // 15) <= quiet:
            break
        _newton_on_support(H, l1, z, slope)
    return z


def _rounding(diagonal: Array, z: Array) -> float:
    """What an epoch moves when it changes only the last bits of z. Sweeps never get quieter than that."""
    return 4 * EPSILON**2 * dot(diagonal, z * z)


def _newton_on_support(H: Array, l1: Array, z: Array, slope: Array) -> bool:
    """Step to the minimiser for the present signs, stopping each coordinate that reaches zero. Says if one did."""
    support = np.flatnonzero((z != 0) | (l1 == 0))
    support = support[H[support, support] > 0]
    rows = H[support, : len(z)]
    block = rows[:, support].astype(float, copy=False)
    block.flat[:: len(block) + 1] *= 1 + (1e-12 if H.dtype == float else 1e-6)  # duplicate columns make it singular
    if not len(support) or (factor := cholesky(block)) is None:
        return False
    start, signs = z[support], np.sign(z[support]) * (l1[support] > 0)
    pull = slope[support] + l1[support] * signs
    d = -scipy.linalg.cho_solve((factor, True), pull, check_finite=False)
    crossing = signs * (start + d) < 0
    zeros = np.divide(-start, d, out=np.ones_like(d), where=crossing)
    first_zero = float(zeros.min())
    # Up to the first zero the decrease is certain; beyond it, it has to be checked.
    for alpha in (alpha for alpha in (1.0, 0.5, 0.25, first_zero) if alpha >= first_zero):
        step = np.where(crossing & (zeros <= alpha), -start, alpha * d)
        change = step @ rows
        if dot(step, pull + 0.5 * change[support]) < 0:
            z[support] += step
            slope += change
            return bool(crossing.any())
    return False


def minimise_by_columns(
    problem: Problem,
    A: Matrix,
    weights: Array,
    shift: Array,
    gradient: Array,
    l1: Array,
    x: Array,
    members: Array,
    reduction: float,
) -> Array:
    """The same for H = Aᵀ diag(weights) A + diag(shift) where that is too large to form, with Anderson extrapolation.

    Bertrand and Massias, "Anderson acceleration of coordinate descent" (2021).
    """
    columns, form = kernels.columns.pack(A), tuple(coordinate_form(x.size, l1))
    diagonal = kernels.columns.weighted_squares(columns, weights, x.size)
    z, image = x.copy(), np.zeros(len(weights))
    inverse_weights = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)

    def model(z: Array, image: Array) -> float:
        curvature = dot(image, image * inverse_weights) + dot(z - x, shift * (z - x))
        return dot(gradient, z - x) + 0.5 * curvature + dot(l1, np.abs(z) - np.abs(x))

    points, images, quiet = [z.copy()], [], None
    for _ in range(_COLUMN_EPOCHS):
        kernels.coordinate.gram_epoch(columns, weights, shift, diagonal, gradient, x, form, members, z, image)
        problem.meter.charge(prox=len(members) / x.size, inner=1)
        moved = dot(diagonal, (z - points[-1]) ** 2)
        quiet = max(reduction**2 * moved, _rounding(diagonal, z)) if quiet is None else quiet
        if moved <= quiet:
            break
        points.append(z.copy())
        images.append(image.copy())
        if len(images) == _EXTRAPOLATION_DEPTH:
            mix = anderson_weights(np.diff(points, axis=0) * np.sqrt(diagonal))
            mixed = mix @ np.array(points[1:]), mix @ np.array(images)
            if model(*mixed) < model(z, image):
                z, image = mixed
            points, images = [z.copy()], []
    return z


def anderson_weights(residuals: Array) -> Array:
    """The weights, summing to one, of the shortest combination of the rows."""
    products = residuals @ residuals.T
    products += (1e-12 * products.trace() or 1.0) * np.eye(len(products))
    weights = np.linalg.solve(products, np.ones(len(products)))
    return weights / weights.sum()
