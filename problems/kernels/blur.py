"""Convolve an image with a small point spread function, with periodic boundaries.

The point spread function is given as a sum of outer products, Σᵣ vertical[r] ⊗ horizontal[r]. The lengths of these
vectors must be multiples of four, because the loops apply four weights at a time to save memory traffic.
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel


@kernel
def convolve_row(image: Array, i: int, vertical: Array, horizontal: Array, padded: Array, out: Array) -> None:
    """Write row i of the convolution to `out`. `padded` is scratch space for width + n_weights − 1 numbers."""
    height, width = image.shape
    n_weights = horizontal.shape[1]
    left = n_weights - 1 - n_weights // 2  # the number of entries that wrap around to the left of the row
    line = padded[left : left + width]
    for j in range(width):
        out[j] = 0.0
    for term in range(len(vertical)):
        for j in range(width):
            line[j] = 0.0
        for a in range(0, vertical.shape[1], 4):
            top = i - a + vertical.shape[1] // 2
            rows = image[top % height], image[(top - 1) % height], image[(top - 2) % height], image[(top - 3) % height]
            _add_four(line, vertical[term, a:], rows)
        for k in range(left):
            padded[k] = line[(k - left) % width]
        for k in range(n_weights - 1 - left):
            padded[left + width + k] = line[k % width]
        for b in range(0, n_weights, 4):
            end = n_weights - 1 - b
            _add_four(
                out, horizontal[term, b:], (padded[end:], padded[end - 1 :], padded[end - 2 :], padded[end - 3 :])
            )


@kernel
def _add_four(target: Array, weights: Array, sources: tuple[Array, Array, Array, Array]) -> None:
    """Add to the target the combination of four arrays with the first four weights."""
    (a, b, c, d), (first, second, third, fourth) = (weights[0], weights[1], weights[2], weights[3]), sources
    if a != 0 or b != 0 or c != 0 or d != 0:
        for j in range(len(target)):
            target[j] += a * first[j] + b * second[j] + c * third[j] + d * fourth[j]


@kernel
def convolve(image: Array, vertical: Array, horizontal: Array) -> Array:
    """Return the convolution of the whole image."""
    out, padded = np.empty(image.shape), np.empty(image.shape[1] + horizontal.shape[1] - 1)
    for i in range(len(image)):
        convolve_row(image, i, vertical, horizontal, padded, out[i])
    return out
