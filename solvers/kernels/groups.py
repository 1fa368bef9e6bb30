"""Block coordinate descent on an explicit quadratic plus a sum of Euclidean lengths."""

import numpy as np

from optrun.problems.compiled import kernel
from optrun.problems.core import Array

_STEPS_WITHIN = 4  # they cost little beside passing a group's move on to all the others


@kernel
def descend(
    H: Array, weights: Array, starts: Array, z: Array, slope: Array, quiet: float, most: int
) -> tuple[float, int]:
    """As ``quadratic.descend``, with proximal gradient steps on each group z[starts[g] : starts[g + 1]] in turn."""
    size, moved, epochs = len(z), 0.0, 0
    change, step = np.zeros(size, H.dtype), np.empty(1, H.dtype)
    stiffness, new, ahead = np.zeros(len(weights)), np.empty(size), np.empty(size)
    for g in range(len(weights)):
        for j in range(starts[g], starts[g + 1]):
            row = 0.0
            for k in range(starts[g], starts[g + 1]):
                row += abs(H[j, k])
            stiffness[g] = max(stiffness[g], row)  # Gershgorin's bound
    while epochs < most:
        epochs, moved = epochs + 1, 0.0
        for g in range(len(weights)):
            if stiffness[g] <= 0:
                continue
            first, end, inverse = np.uint64(starts[g]), np.uint64(starts[g + 1]), 1 / stiffness[g]
            for j in range(first, end):
                new[j] = z[j]
            for inner in range(_STEPS_WITHIN):
                squares = 0.0
                for j in range(first, end):
                    pull = slope[j] + change[j]
                    if inner:
                        for k in range(first, end):
                            pull += H[j, k] * (new[k] - z[k])
                    ahead[j] = new[j] - inverse * pull
                    squares += ahead[j] ** 2
                kept = max(1 - inverse * weights[g] / max(np.sqrt(squares), 1e-300), 0.0)
                for j in range(first, end):
                    new[j] = kept * ahead[j]
                if kept == 0:
                    break
            for j in range(first, end):
                if new[j] != z[j]:
                    moved += stiffness[g] * (new[j] - z[j]) ** 2
                    step[0], z[j] = new[j] - z[j], new[j]
                    factor = step[0]
                    for k in range(size):
                        change[k] += factor * H[j, k]
        if moved <= quiet:
            break
    for k in range(size):
        slope[k] += change[k]
    return moved, epochs
