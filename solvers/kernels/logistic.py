"""The logistic loss with its two derivatives, from one exponential a sample."""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel


@kernel
def evaluate(z: Array, b: Array, scale: float) -> tuple[float, Array, Array]:
    """`scale` times the sum of the losses, the slopes and the curvatures."""
    slopes, curvatures, total = np.empty(len(z)), np.empty(len(z)), 0.0
    for start in range(0, len(z), 256):
        # One logarithm serves a run of samples. The product of their 1 + decay is kept less one, to stay accurate.
        excess, linear = 0.0, 0.0
        for i in range(np.uint64(start), np.uint64(min(start + 256, len(z)))):
            margin = b[i] * z[i]
            decay = np.exp(-abs(margin))
            larger = 1 / (1 + decay)
            smaller = decay * larger
            excess += decay * (1 + excess)
            linear -= min(margin, 0.0)
            slopes[i], curvatures[i] = -scale * b[i] * (smaller if margin > 0 else larger), scale * smaller * larger
        total += np.log1p(excess) + linear
    return scale * total, slopes, curvatures
