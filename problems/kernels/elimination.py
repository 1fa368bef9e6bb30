"""Symmetric Gaussian elimination on a matrix that is stored whole and is mostly zero."""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.vectors import add_multiple

_DENSE = 6  # once every variable meets one in so many of the rest, LAPACK is faster
_NEGLIGIBLE = 1e-100  # of the diagonal: the inverse decays along a chain, and subnormal numbers are slow


@kernel
def eliminate(matrix: Array, M: Array, order: Array) -> int:
    """Eliminate the variable with the fewest neighbours, again and again. Only the upper triangle is read.

    M starts as zero. It ends with each pivot's row as it then was, and the Schur complement in the other rows.
    Returns how many pivots `order` lists, or −1 at one that is not positive.
    """
    p = len(M)
    degrees, near, scaled = np.zeros(p, np.int32), np.empty(p, np.uint64), np.empty(p)
    for i in range(p):
        M[i, i] = matrix[i, i]
        for j in near[: nonzeros(matrix[i, i + 1 :], near)]:
            other = np.uint64(i + 1) + j
            M[i, other] = M[other, i] = matrix[i, other]
            degrees[i] += 1
            degrees[other] += 1
    for count in range(p):
        least, v = np.int32(2 * p), 0
        for i in range(p):
            least = min(least, degrees[i])
        if _DENSE * least > p - count:
            return count
        while degrees[v] != least:
            v += 1
        pivot, M[v, v] = M[v, v], 0.0
        if not 0 < pivot < np.inf:
            return -1
        size = nonzeros(M[v], near)
        for k in range(size):
            scaled[k] = M[v, near[k]] / np.sqrt(pivot)  # so that M stays symmetric to the bit, and in its zeros
        for k in range(size):
            a, filled = near[k], 0
            M[a, v] = 0.0
            for m in range(size):
                filled += M[a, near[m]] == 0
                M[a, near[m]] -= scaled[k] * scaled[m]
            degrees[a] = min(max(degrees[a] + filled - 1, 0), p)
        order[count], M[v, v], degrees[v] = v, pivot, 2 * p
    return p


@kernel
def nonzeros(row: Array, places: Array) -> int:
    """Write their places, and return their number. The test of a stretch vectorises, and most stretches are empty."""
    count = 0
    for start in range(0, len(row), 32):
        stretch, found = range(np.uint64(start), np.uint64(min(start + 32, len(row)))), 0
        for k in stretch:
            found += row[k] != 0
        if found:
            for k in stretch:
                places[count] = k
                count += row[k] != 0
    return count


@kernel
def complete_inverse(M: Array, order: Array, W: Array) -> None:
    """W holds the inverse of the Schur complement. The pivots' rows and columns are filled in, the last first."""
    near, row = np.empty(len(M), np.uint64), np.empty(len(M))
    for v in order[::-1]:
        size, own = nonzeros(M[v], near), 1 / M[v, v]
        for k in range(len(row)):
            row[k] = 0.0
        for a in near[:size]:
            add_multiple(row, -own * M[v, a], W[a])
        diagonal = own
        for a in near[:size]:
            diagonal -= own * M[v, a] * row[a]
        for k in range(len(row)):
            if not abs(row[k]) <= _NEGLIGIBLE * own:
                W[v, k] = W[k, v] = row[k]
        W[v, v] = diagonal
