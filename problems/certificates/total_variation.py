"""Lower bounds for the problems with total variation. They need a dual point, which x alone does not give."""

import numpy as np
import scipy.ndimage
from scipy.special import xlogy

from optrun.problems.certificates.least_squares import Bound
from optrun.problems.core import EPSILON, Array, dot
from optrun.problems.losses.poisson import Poisson
from optrun.problems.regularisers.total_variation import TotalVariation


def denoising_bound(observed: Array, g: TotalVariation) -> Bound:
    """The Lagrangian ½‖x − Y‖² + qᵀDx at its minimiser x = P_box(Y − Dᵀq), for any |q| ≤ ρ."""

    def bound(dual: Array) -> float:
        q = g.project_dual(dual)
        x = g.primal_point(observed, 1.0, q)
        return 0.5 * dot(x - observed, x - observed) + dot(q, g.differences @ x)

    return bound


def poisson_bound(loss: Poisson, g: TotalVariation) -> Bound:
    """Σ (y − y log(y/v)) + background·Σ (1 − v), for |q| ≤ ρ and v ≥ 0 with Kᵀv ≤ Kᵀ1 + Dᵀq.

    The dual stacks v on the two planes of q. As K ≥ 0, each vᵢ need shrink only as much as the worst pixel
    that it sees requires, which loses far less than shrinking them all alike.
    """
    y, blur = loss.counts, loss.blur

    def bound(dual: Array) -> float:
        v = np.where(y > 0, np.maximum(dual[0], 0), 0.0)
        divergence = g.differences.adjoint(g.project_dual(dual[1:]))
        if (deficit := -divergence.min() / blur.norm) >= 1:  # even v = 0 is infeasible until q shrinks
            divergence *= (1 - 1e-13) / deficit
        room, load = blur.norm + divergence, blur.adjoint @ v
        shares = np.divide(room, load, out=np.ones_like(room), where=load > room)
        window = [side + 1 - side % 2 for side in blur.psf.shape]
        v *= scipy.ndimage.minimum_filter(shares, size=window, mode="wrap") * (1 - 4 * EPSILON)
        perfect_fit = float(np.sum(y - xlogy(y, y)))  # f at z = y, a bound by itself
        return perfect_fit + max(0.0, float(np.sum(xlogy(y, v)) + loss.background * np.sum(1 - v)))

    return bound
