"""Penalised quadratics on a working set: the inner problem of the tuned lasso and Newton solvers."""

import numpy as np

from optrun.problems.core import EPSILON, Array, dot
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem
from optrun.solvers.tuned import work
from optrun.solvers.tuned.penalties import ColumnModel, Penalty

_ROUNDS = 8  # of sweeps and a Newton step; the outer loop then refreshes the gradient and goes on
_MOST_DROPS = 50
_COLUMN_EPOCHS = 100
_EXTRAPOLATION_DEPTH = 5
_PASSES_OF_EPOCH = 35  # over x, with its share of the extrapolation
_SWEPT_ENTRY = 0.1  # the work on each entry of H


def relaxation_for(support: int, n: int) -> float:
    """The nearer the support is to the number of rows, the worse its conditioning, and the more overstepping gains."""
    return 1 + min(0.6, 1.2 * support / n)


def minimise_explicit(
    problem: Problem,
    H: Array,
    slope: Array,
    g: Penalty,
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
        moved, epochs = g.descend(H, z, slope, quiet, most, relaxation)
        problem.meter.charge(prox=epochs * len(z) / problem.x0.size, inner=epochs)
        problem.meter.charge(work=epochs * _SWEPT_ENTRY * len(z) ** 2)
        return moved

    rounding = _rounding(H.diagonal()[: len(z)], z)
    quiet = max(reduction**2 * sweep(0.0, 1), rounding)
    for _ in range(_ROUNDS if thorough else 0):
        for _ in range(_MOST_DROPS):
            problem.meter.charge(inner=1)
            if not g.newton_step(H, z, slope):
                break
        if sweep(0.0, 2) <= max(reduction**2 * quiet, rounding):
            return z
    for _ in range(_ROUNDS):
        if sweep(quiet, 30 + int(np.count_nonzero(g.is_loose(z))) // 15) <= quiet:
            break
        g.newton_step(H, z, slope)
    return z


def _rounding(diagonal: Array, z: Array) -> float:
    """What an epoch moves when it changes only the last bits of z. Sweeps never get quieter than that."""
    return 4 * EPSILON**2 * dot(diagonal, z * z)


def minimise_by_columns(problem: Problem, model: ColumnModel, g: Penalty, wanted: Array, reduction: float) -> Array:
    """The same without forming H, and with Anderson extrapolation.

    Bertrand and Massias, "Anderson acceleration of coordinate descent" (2021).
    """
    _, weights, shift, gradient, x = model
    z, image, members = x.copy(), np.zeros(len(weights)), g.in_order(wanted)
    epoch, diagonal = g.column_epoch(model, members)
    count_products(len(members) / x.size)
    inverse_weights = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)

    def value(z: Array, image: Array) -> float:
        curvature = dot(image, image * inverse_weights) + dot(z - x, shift * (z - x))
        return dot(gradient, z - x) + 0.5 * curvature + g.change(x, z)

    points, images, quiet = [z.copy()], [], None
    for _ in range(_COLUMN_EPOCHS):
        epoch(z, image)
        problem.meter.charge(prox=len(members) / x.size, inner=1)
        count_products(2 * len(members) / x.size)
        problem.meter.charge(work=work.of_vector_operations(_PASSES_OF_EPOCH, x.size))
        moved = dot(diagonal, (z - points[-1]) ** 2)
        quiet = max(reduction**2 * moved, _rounding(diagonal, z)) if quiet is None else quiet
        if moved <= quiet:
            break
        points.append(z.copy())
        images.append(image.copy())
        if len(images) == _EXTRAPOLATION_DEPTH:
            mix = anderson_weights(np.diff(points, axis=0) * np.sqrt(diagonal))
            mixed = z + mix @ (np.array(points[1:]) - z), mix @ np.array(images)  # what rests on a side stays on it
            if np.array_equal(g.project(mixed[0]), mixed[0]) and value(*mixed) < value(z, image):
                z, image = mixed
            points, images = [z.copy()], []
    return z


def anderson_weights(residuals: Array) -> Array:
    """The weights, summing to one, of the shortest combination of the rows."""
    products = residuals @ residuals.T
    products += (1e-12 * products.trace() or 1.0) * np.eye(len(products))
    weights = np.linalg.solve(products, np.ones(len(products)))
    return weights / weights.sum()
