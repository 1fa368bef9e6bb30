"""Correct a dual point y in floating point, so that it satisfies the equations Bᵀy = c up to rounding error.

With the residual r = Bᵀy − c and a diagonal matrix W of weights, a correction replaces y by y − W²B(BᵀW²B)⁻¹r, clipped
to its bounds. The module `factorised` makes the same corrections, and also proves how far the result is from exact.
"""

import math

import numpy as np
import scipy.linalg

from optrun.problems.core import EPSILON, Array, norm

_RESIDUAL_TOLERANCE = 4 * EPSILON  # a residual below this times ‖y‖ times the norm of its column is rounding error
_MIN_PIVOT = 1e-4  # a basis column keeps this fraction of its norm when the earlier ones are projected out


class RoundedSystem:
    """This holds the equations Bᵀy = c, and the factorisation of BᵀW²B for the latest weights.

    Args:
        B: A dense matrix with a row for each entry of y, and a column for each equation.
        c: The right side.
    """

    def __init__(self, B: Array, c: Array) -> None:
        self.B, self.c = np.asfortranarray(B), c
        self._column_norms = np.linalg.norm(B, axis=0)
        self._weights = np.empty(0)
        self._basis = np.empty(0, dtype=int)
        self._cholesky = np.empty((0, 0))

    def solve(self, y: Array, weights: Array, low: Array, high: Array, max_corrections: int) -> Array | None:
        """Return the corrected y, between `low` and `high`, or None if the corrections do not converge quickly."""
        if not np.array_equal(weights, self._weights):
            self._factorise(weights)
        if len(self._basis) == 0:
            return None
        last_distance = math.inf
        for _ in range(max_corrections):
            residual = y @ self.B - self.c
            if (np.abs(residual) <= _RESIDUAL_TOLERANCE * norm(y) * self._column_norms).all():
                return y
            coefficients = np.zeros(len(residual))
            coefficients[self._basis], _ = scipy.linalg.lapack.dpotrs(self._cholesky, residual[self._basis])
            distance = math.sqrt(abs(residual @ coefficients))
            if not distance < last_distance / 2:
                return None
            last_distance = distance
            y = np.minimum(np.maximum(y - weights**2 * (self.B @ coefficients), low), high)
        return None

    def _factorise(self, weights: Array) -> None:
        """Choose a basis among the columns of WB by pivoting, and store the Cholesky factor of its Gram matrix.

        The corrections use only the equations of the basis. Any other equation then holds if it is a combination of
        those, as for the intercepts of a multinomial model. If it is only nearly so, its residual stays too large.
        """
        weighted = weights[:, None] * self.B
        gram = weighted.T @ weighted
        norms = np.sqrt(gram.diagonal())
        norms[norms == 0] = 1
        factor, order, rank, _ = scipy.linalg.lapack.dpstrf(gram / np.outer(norms, norms), tol=_MIN_PIVOT**2)
        self._weights = weights
        self._basis = order[:rank] - 1  # LAPACK counts from 1
        self._cholesky = factor[:rank, :rank] * norms[self._basis]
