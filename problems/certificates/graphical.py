"""The lower bound for the graphical lasso."""

import math

import numpy as np

from optrun.problems.certificates.least_squares import Bound
from optrun.problems.core import Array
from optrun.problems.linalg import cholesky, log_determinant
from optrun.problems.losses.log_det import LogDet
from optrun.problems.regularisers.separable import SymmetricL1


def graphical_lasso_bound(loss: LogDet, g: SymmetricL1) -> Bound:
    """log det W + p, for any W ≻ 0 with |W − S| ≤ ρ entry by entry.

    On the support of Θ the optimal W lies on the edge of that box, and is put there: merely clipping Θ⁻¹
    loses a term of first order in the error. Far from the optimum clipping can be the better of the two.
    """

    def dual_objective(offset: Array) -> float:
        factor = cholesky(loss.S + offset)
        return -math.inf if factor is None else log_determinant(factor) + len(offset)

    def bound(theta: Array) -> float:
        clipped = np.clip(loss.inverse(theta) - loss.S, -g.weights, g.weights)
        on_edge = np.where(theta != 0, g.weights * np.sign(theta), clipped)
        best = max(dual_objective(on_edge), dual_objective(clipped))
        return best if best > -math.inf else dual_objective(feasible_covariance(loss.S, g.weights) - loss.S)

    return bound


def feasible_covariance(S: Array, weights: Array) -> Array:
    """A dual point that is positive definite whenever S is semidefinite and any dual point is."""
    if weights.diagonal().all():
        return S + np.diag(weights.diagonal())
    sizes = np.abs(S - np.diag(S.diagonal()))
    shrink = float(np.min(weights[sizes > 0] / sizes[sizes > 0], initial=1.0))
    return (1 - shrink) * S + shrink * np.diag(S.diagonal())
