"""Compare the exact rank of a matrix of floats with a given number.

Every float is a rational number whose denominator is a power of two, so it has a residue modulo an odd prime p. The
rank of the residues is at most the exact rank k, and is less only if p divides every k × k minor. Residues are
stored as floats, which lets BLAS multiply them without error.
"""

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Matrix

_PRIME = 2**20 - 3
_TERMS_PER_SUM = 2**12  # a sum of this many products of two residues is below 2⁵³, and so is exact
_MANTISSA_BITS = 53
_LEAST_EXPONENT, _GREATEST_EXPONENT = -1073, 1024  # that `np.frexp` returns


def rank_exceeds(A: Matrix, N: Matrix, rank: int) -> bool:
    """Return whether the exact product AN has a rank above `rank`.

    The product is multiplied on both sides by random matrices, to give a square matrix of order rank + 1. The answer
    True is certain. The answer False is wrong with a probability of a few in a million.
    """
    rng = np.random.default_rng(0)
    order = rank + 1
    left = rng.integers(_PRIME, size=(order, A.shape[0])).astype(float)
    right = rng.integers(_PRIME, size=(N.shape[1], order)).astype(float)
    sketch = _product(_product(left, _residues(A)), _product(_residues(N), right))
    return _is_nonsingular(sketch)


def _residues(matrix: Matrix) -> Matrix:
    """Return the matrix with each entry replaced by its residue."""
    if scipy.sparse.issparse(matrix):
        result = scipy.sparse.csr_array(matrix, copy=True)
        result.data = _residues(result.data)
        return result
    fractions, exponents = np.frexp(matrix)
    mantissas = np.ldexp(fractions, _MANTISSA_BITS).astype(np.int64)
    all_exponents = range(_LEAST_EXPONENT, _GREATEST_EXPONENT + 1)
    powers_of_two = np.array([pow(2, exponent - _MANTISSA_BITS, _PRIME) for exponent in all_exponents])
    return _reduced(mantissas % _PRIME * powers_of_two[exponents - _LEAST_EXPONENT])


def _reduced(integers: Array) -> Array:
    return (integers.astype(np.int64) % _PRIME).astype(float)


def _product(first: Matrix, second: Matrix) -> Array:
    """Return the product of two matrices of residues, of which at most one is sparse."""
    total = np.zeros((first.shape[0], second.shape[1]))
    for start in range(0, first.shape[1], _TERMS_PER_SUM):
        block = slice(start, start + _TERMS_PER_SUM)
        total = _reduced(total + first[:, block] @ second[block])
    return total


def _is_nonsingular(M: Array) -> bool:
    """Return whether a square matrix of residues is invertible, by overwriting it with Crout's LU factorisation."""
    for k in range(len(M)):
        M[k:, k : k + 1] = _reduced(M[k:, k : k + 1] - _product(M[k:, :k], M[:k, k : k + 1]))
        pivot = k + int(M[k:, k].argmax())
        if M[pivot, k] == 0:
            return False
        M[[k, pivot]] = M[[pivot, k]]
        row = _reduced(M[k : k + 1, k + 1 :] - _product(M[k : k + 1, :k], M[:k, k + 1 :]))
        M[k : k + 1, k + 1 :] = _reduced(row * pow(int(M[k, k]), -1, _PRIME))
    return True
