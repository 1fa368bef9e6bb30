"""Evaluate the logistic loss log(1 + exp(−bz)) and its first two derivatives, with one exponential for each sample.

Here z is a sample's score, b = ±1 is its label, and bz is its margin.
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel

_BLOCK = 256  # a product of this many factors, each at most 2, cannot overflow


@kernel
def evaluate(z: Array, b: Array, scale: float) -> tuple[float, Array, Array]:
    """Return the sum of the losses, their derivatives in z and their second derivatives, all multiplied by `scale`."""
    derivatives, curvatures, total = np.empty(len(z)), np.empty(len(z)), 0.0
    for start in range(0, len(z), _BLOCK):
        # The loss is log(1 + decay) − min(margin, 0). The factors 1 + decay of a block are multiplied, so that one
        # logarithm is enough. The product minus one is stored, because that stays accurate when it is tiny.
        product_minus_one, linear = 0.0, 0.0
        for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, len(z)))):
            margin = b[i] * z[i]
            decay = np.exp(-abs(margin))
            larger = 1 / (1 + decay)
            smaller = decay * larger
            product_minus_one += decay * (1 + product_minus_one)
            linear -= min(margin, 0.0)
            derivatives[i], curvatures[i] = (
                -scale * b[i] * (smaller if margin > 0 else larger),
                scale * smaller * larger,
            )
        total += np.log1p(product_minus_one) + linear
    return scale * total, derivatives, curvatures
