"""Factorise and invert a symmetric positive definite matrix that is mostly zero, but is stored as a dense array.

Gaussian elimination removes variables while the matrix stays sparse. The caller passes the rest to LAPACK. Two
variables are neighbours if their entry in the matrix is not zero.
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.vectors import add_multiple

_DENSE = 6  # elimination stops once every variable has more than 1/6 of the remaining ones as neighbours
_NEGLIGIBLE = 1e-100  # entries of the inverse up to this/pivot are dropped, because subnormal numbers are slow
_BLOCK = 32  # the number of entries that `nonzeros` tests at once


@kernel
def eliminate(matrix: Array, M: Array, order: Array) -> int:
    """Eliminate variables one at a time, always choosing one with the fewest neighbours, until the rest is dense.

    Args:
        matrix: The matrix, of which only the upper triangle is read.
        M: An array of zeros. The row of each eliminated variable receives that row as it was at its elimination. The
            other rows receive the Schur complement.
        order: An array that receives the eliminated variables in order.

    Returns:
        The number of eliminated variables, or −1 if a pivot is not positive.
    """
    p = len(M)
    degrees, neighbours, scaled = np.zeros(p, np.int32), np.empty(p, np.uint64), np.empty(p)
    for i in range(p):
        M[i, i] = matrix[i, i]
        for j in neighbours[: nonzeros(matrix[i, i + 1 :], neighbours)]:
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
        size = nonzeros(M[v], neighbours)
        for k in range(size):
            scaled[k] = M[v, neighbours[k]] / np.sqrt(pivot)  # in this form M stays exactly symmetric
        for k in range(size):
            a, n_new_neighbours = neighbours[k], 0
            M[a, v] = 0.0
            for m in range(size):
                n_new_neighbours += 1 if M[a, neighbours[m]] == 0 else 0
                M[a, neighbours[m]] -= scaled[k] * scaled[m]
            degrees[a] = min(max(degrees[a] + n_new_neighbours - 1, 0), p)
        order[count], M[v, v], degrees[v] = v, pivot, 2 * p  # a degree that is never the least
    return p


@kernel
def nonzeros(row: Array, indices: Array) -> int:
    """Write the indices of the row's non-zero entries to `indices`, and return their number.

    Each block of the row is first tested as a whole, because that test is vectorised and most blocks are zero.
    """
    count = 0
    for start in range(0, len(row), _BLOCK):
        block, found = range(np.uint64(start), np.uint64(min(start + _BLOCK, len(row)))), 0
        for k in block:
            found += 1 if row[k] != 0 else 0
        if found > 0:
            for k in block:
                indices[count] = k
                count += 1 if row[k] != 0 else 0
    return count


@kernel
def complete_inverse(M: Array, order: Array, W: Array) -> None:
    """Fill in the eliminated rows and columns of the inverse W, which holds the Schur complement's inverse.

    M and `order` are as `eliminate` left them, with `order` cut to the number of eliminated variables.
    """
    neighbours, row = np.empty(len(M), np.uint64), np.empty(len(M))
    for v in order[::-1]:
        size, inverse_pivot = nonzeros(M[v], neighbours), 1 / M[v, v]
        for k in range(len(row)):
            row[k] = 0.0
        for a in neighbours[:size]:
            add_multiple(row, -inverse_pivot * M[v, a], W[a])
        diagonal = inverse_pivot
        for a in neighbours[:size]:
            diagonal -= inverse_pivot * M[v, a] * row[a]
        for k in range(len(row)):
            if not abs(row[k]) <= _NEGLIGIBLE * inverse_pivot:
                W[v, k] = W[k, v] = row[k]
        W[v, v] = diagonal
