"""The best constant model of a linear model's loss: the one prediction z for all samples that minimises Σᵢ φ(z, bᵢ)."""

import numpy as np

from optrun.problems.capabilities import LinearModelParts, is_finite_everywhere
from optrun.problems.core import Array

_BISECTIONS = 110
_SATURATING_SCORE = 40  # beyond ± this score, the derivative of the logistic loss is within rounding of its limit


def derivatives_at_constant(loss: LinearModelParts, score: Array | float) -> Array:
    """Return the derivative of φ for each sample, when all samples have this score."""
    with np.errstate(all="ignore"):
        return loss.slopes(np.full(loss.b.shape, score), loss.b)


def bracket_best_constant(loss: LinearModelParts) -> tuple[Array, Array]:
    """Return for each column of b two close scores between which the sum of the derivatives changes sign."""
    high = 2 * np.abs(loss.b).max(axis=0) + _SATURATING_SCORE
    low = -high if is_finite_everywhere(loss) else np.zeros_like(high)
    for _ in range(_BISECTIONS):
        middle = low / 2 + high / 2
        is_too_low = derivatives_at_constant(loss, middle).sum(axis=0) < 0
        low, high = np.where(is_too_low, middle, low), np.where(is_too_low, high, middle)
    return low, high
