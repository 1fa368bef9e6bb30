"""Periodic convolution with a small stencil."""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel


@kernel
def convolve_row(image: Array, i: int, down: Array, across: Array, padded: Array, out: Array) -> None:
    """Row i of the convolution with Σᵣ down[r] ⊗ across[r]. `padded` is scratch of length width + taps − 1.

    Taps go four at a time, which saves three of every four stores; their number must be a multiple of four.
    """
    height, width = image.shape
    taps = across.shape[1]
    left = taps - 1 - taps // 2
    line = padded[left : left + width]
    for j in range(width):
        out[j] = 0.0
    for term in range(len(down)):
        for j in range(width):
            line[j] = 0.0
        for a in range(0, down.shape[1], 4):
            top = i - a + down.shape[1] // 2
            rows = image[top % height], image[(top - 1) % height], image[(top - 2) % height], image[(top - 3) % height]
            _add_four(line, down[term, a:], rows)
        for k in range(left):
            padded[k] = line[(k - left) % width]
        for k in range(taps - 1 - left):
            padded[left + width + k] = line[k % width]
        for b in range(0, taps, 4):
            end = taps - 1 - b
            _add_four(out, across[term, b:], (padded[end:], padded[end - 1 :], padded[end - 2 :], padded[end - 3 :]))


@kernel
def _add_four(target: Array, weights: Array, sources: tuple[Array, Array, Array, Array]) -> None:
    (a, b, c, d), (first, second, third, fourth) = (weights[0], weights[1], weights[2], weights[3]), sources
    if a != 0 or b != 0 or c != 0 or d != 0:
        for j in range(len(target)):
            target[j] += a * first[j] + b * second[j] + c * third[j] + d * fourth[j]


@kernel
def convolve(image: Array, down: Array, across: Array) -> Array:
    out, padded = np.empty(image.shape), np.empty(image.shape[1] + across.shape[1] - 1)
    for i in range(len(image)):
        convolve_row(image, i, down, across, padded, out[i])
    return out
