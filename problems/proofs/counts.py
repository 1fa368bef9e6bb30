"""The lower bound for photon counts behind a blur, over x ≥ 0."""

from typing import Any

import numpy as np
import scipy

from optrun.problems import kernels
from optrun.problems.core import EPSILON, Array
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.proofs.intervals import TINY, Interval, enclose, lower
from optrun.problems.proofs.verified import gamma

_MARGIN = 1e-13


def poisson_bound(counts: Array, blur: Any, background: float, v: Array, pull: Interval) -> float:
    """Σ (y − y log(y/v)) + background·Σ (1 − v), for the counts y and any v ≥ 0 with Kᵀv ≤ Kᵀ1 + pull.

    `pull` is Σ Lᵢᵀyᵢ for the norms in the regulariser, with each yᵢ in its dual ball. As K ≥ 0, each vᵢ need shrink
    only as much as the worst pixel that it sees requires, which loses far less than shrinking them all alike.
    """
    seen, gain = counts > 0, enclose(blur.psf).sum()
    v = np.where(seen, np.maximum(v, 0), 0.0)
    if (deficit := -pull.low.min() / lower(gain)) >= 1 - _MARGIN:  # even v = 0 is infeasible until the pull shrinks
        pull = pull * ((1 - 2 * _MARGIN) / deficit)
    # The stencil adds only positive terms, so its error is relative to each entry; that of an FFT is not.
    down, across = blur.mirrored.factors
    load = kernels.blur.convolve(v, down, across) * (1 + gamma(down.size + across.size + 40)) + TINY * across.size
    room = (gain + pull).low
    if not np.isfinite([room, load]).all():
        raise Unprovable("the dual point overflows")
    shares = np.divide(room, load, out=np.ones_like(room), where=load > room)
    window = [side + 1 - side % 2 for side in blur.psf.shape]
    v *= scipy.ndimage.minimum_filter(shares, size=window, mode="wrap") * (1 - 4 * EPSILON)
    perfect_fit = (counts + scipy.special.entr(enclose(counts))).sum()  # f at z = y, a bound by itself
    beyond = enclose(counts[seen] * np.log(enclose(v[seen]))).sum() + background * (1 - enclose(v)).sum()
    return lower(perfect_fit + np.fmax(lower(beyond), 0.0))
