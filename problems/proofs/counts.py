"""Prove a lower bound on the optimal value of a deblurring problem with Poisson noise.

The problem is to minimise Σⱼ (zⱼ − yⱼ log zⱼ) + Σᵢ hᵢ(Lᵢx) over images x ≥ 0, where z = Kx + background. Here y holds
the photon counts, K is a blur with non-negative entries, and each hᵢ is a norm. Let w = Σᵢ Lᵢᵀqᵢ, where each qᵢ lies in
the unit ball of the dual norm of hᵢ. By weak duality, every image v ≥ 0 with Kᵀv ≤ Kᵀ1 + w gives the lower bound

    Σⱼ (yⱼ − yⱼ log(yⱼ/vⱼ)) + background·Σⱼ (1 − vⱼ).
"""

import numpy as np
import scipy

from optrun.problems import kernels
from optrun.problems.core import EPSILON, Array
from optrun.problems.proofs.conjugates import Unprovable
from optrun.problems.proofs.intervals import TINY, Interval, enclose, lower
from optrun.problems.proofs.verified import gamma

_MARGIN = 1e-13  # keeps Kᵀ1 + w positive in spite of rounding
_FACTOR_ROUNDINGS = 40  # an allowance for writing the point spread function as a product of two factors


def poisson_bound(
    counts: Array, psf: Array, adjoint_factors: tuple[Array, Array], background: float, v: Array, w: Interval
) -> float:
    """Return the module docstring's bound, after scaling v down until it satisfies Kᵀv ≤ Kᵀ1 + w.

    As K has no negative entry, a pixel of v only has to shrink as much as the constraints within the blur's reach
    require. That loses far less than one scaling factor for the whole image.

    K is the periodic convolution with the point spread function `psf`. `adjoint_factors` holds two matrices V and H
    with no negative entry, such that Kᵀ is the convolution with Σᵣ V[r] ⊗ H[r]. The array `counts` is y.
    """
    is_counted = counts > 0
    v = np.where(is_counted, np.maximum(v, 0), 0.0)
    column_sum = enclose(psf).sum()  # each entry of Kᵀ1
    deficit = -w.low.min() / lower(column_sum)
    if deficit >= 1 - _MARGIN:  # even v = 0 is infeasible, so the qᵢ are scaled down
        w = w * ((1 - 2 * _MARGIN) / deficit)

    # A direct convolution adds only positive terms, so each entry has a small relative error. An FFT would not.
    vertical, horizontal = adjoint_factors
    relative_error = gamma(vertical.size + horizontal.size + _FACTOR_ROUNDINGS)
    left_side = kernels.blur.convolve(v, vertical, horizontal) * (1 + relative_error) + TINY * horizontal.size
    right_side = (column_sum + w).low
    if not np.isfinite([right_side, left_side]).all():
        raise Unprovable("the dual point overflows")
    factors = np.divide(right_side, left_side, out=np.ones_like(right_side), where=left_side > right_side)
    odd_window = [side + 1 - side % 2 for side in psf.shape]
    v *= scipy.ndimage.minimum_filter(factors, size=odd_window, mode="wrap") * (1 - 4 * EPSILON)

    loss_of_perfect_fit = (counts + scipy.special.entr(enclose(counts))).sum()  # Σⱼ (yⱼ − yⱼ log yⱼ), itself a bound
    log_terms = enclose(counts[is_counted] * np.log(enclose(v[is_counted]))).sum()
    remainder = log_terms + background * (1 - enclose(v)).sum()
    return lower(loss_of_perfect_fit + np.fmax(lower(remainder), 0.0))
