"""Lower bounds for the problems with total variation. They need a dual point, which x alone does not give."""

import math

import numpy as np
import scipy

from optrun.problems import kernels
from optrun.problems.core import EPSILON, Array
from optrun.problems.duality import Unprovable
from optrun.problems.intervals import TINY, Interval, Numbers, enclose, lower
from optrun.problems.losses.poisson import Poisson
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.problems.verified import gamma


def _divergence(g: TotalVariation, dual: Array) -> Interval:
    """Dᵀq, for a q near the dual with |q| ≤ ρ exactly."""
    q = g.project_dual(dual)
    if g.isotropic:  # a length is rounded, and for a tiny ρ its square underflows
        q = q * (1 - 8 * EPSILON) * (np.hypot(*q) * (1 - 4 * EPSILON) <= g.rho)
    return g.differences.enclosed_adjoint(q)


def denoising_bound(observed: Array, g: TotalVariation, dual: Array) -> float:
    """The Lagrangian ½‖x − Y‖² + qᵀDx at its minimiser x = P_box(Y − Dᵀq), for any |q| ≤ ρ."""
    w = _divergence(g, dual)
    move: Numbers = -w  # x − Y
    if g.box.lower > -math.inf:
        move = np.maximum(move, g.box.lower - enclose(observed))
    if g.box.upper < math.inf:
        move = np.minimum(move, g.box.upper - enclose(observed))
    # Dᵀq sums to zero, so any level may be taken off Y, and the mean leaves the least to cancel.
    return lower((move * (move / 2 + w) + w * (enclose(observed) - observed.mean())).sum())


def poisson_bound(loss: Poisson, g: TotalVariation, dual: Array) -> float:
    """Σ (y − y log(y/v)) + background·Σ (1 − v), for |q| ≤ ρ and v ≥ 0 with Kᵀv ≤ Kᵀ1 + Dᵀq.

    The dual stacks v on the two planes of q. As K ≥ 0, each vᵢ need shrink only as much as the worst pixel
    that it sees requires, which loses far less than shrinking them all alike.
    """
    y, blur = loss.counts, loss.blur
    seen, gain = y > 0, enclose(blur.psf).sum()
    v, divergence = np.where(seen, np.maximum(dual[0], 0), 0.0), _divergence(g, dual[1:])
    if (deficit := -divergence.low.min() / lower(gain)) >= 1 - 1e-13:  # even v = 0 is infeasible until q shrinks
        divergence = divergence * ((1 - 2e-13) / deficit)
    # The stencil adds only positive terms, so its error is relative to each entry; that of an FFT is not.
    down, across = blur.adjoint.factors
    load = kernels.blur.convolve(v, down, across) * (1 + gamma(down.size + across.size + 40)) + TINY * across.size
    room = (gain + divergence).low
    if not np.isfinite([room, load]).all():
        raise Unprovable("the dual point overflows")
    shares = np.divide(room, load, out=np.ones_like(room), where=load > room)
    window = [side + 1 - side % 2 for side in blur.psf.shape]
    v *= scipy.ndimage.minimum_filter(shares, size=window, mode="wrap") * (1 - 4 * EPSILON)
    perfect_fit = (y + scipy.special.entr(enclose(y))).sum()  # f at z = y, a bound by itself
    beyond = enclose(y[seen] * np.log(enclose(v[seen]))).sum() + loss.background * (1 - enclose(v)).sum()
    return lower(perfect_fit + np.fmax(lower(beyond), 0.0))
