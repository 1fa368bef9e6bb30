"""Project onto a set in a weighted norm: minimise Σⱼ (zⱼ − vⱼ)²/tⱼ over the points z of the set.

This is the prox of the set's indicator function with a separate step size tⱼ for each entry.
"""

import numpy as np

from optrun.problems.core import EPSILON, Array, dot, norm

_MAX_NEWTON_STEPS = 100


def nearest_in_simplex(v: Array, t: Array) -> Array:
    """Return the weighted projection of v onto the probability simplex, which is max(v − θt, 0).

    The multiplier θ is the maximum over k of (Σvⱼ − 1)/Σtⱼ, where the sums run over the k largest ratios vⱼ/tⱼ.
    """
    ratios = v / t
    ratios = ratios - ratios.max()  # a common offset only shifts θ, and this one reduces cancellation
    order = np.argsort(-ratios, axis=None)
    steps = t.ravel()[order]
    theta = np.max((np.cumsum(steps * ratios.ravel()[order]) - 1) / np.cumsum(steps))
    z = t * np.maximum(ratios - theta, 0)
    return z / z.sum()


def nearest_on_sphere(v: Array, t: Array, radius: float) -> Array:
    """Return the weighted projection onto a Euclidean ball of a point v outside it, which is z = v/(1 + λt).

    The multiplier λ solves 1/‖z‖ = 1/radius. The left side is concave in λ, so Newton's method converges from λ = 0.
    """
    multiplier, z = 0.0, v
    for _ in range(_MAX_NEWTON_STEPS):
        length = norm(z)
        if length <= radius * (1 + 4 * EPSILON):
            break
        direction = z / length
        multiplier += (length / radius - 1) / dot(direction, direction * t / (1 + multiplier * t))
        z = v / (1 + multiplier * t)
    return z * (radius / norm(z))
