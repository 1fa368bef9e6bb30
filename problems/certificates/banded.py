"""Bound the distance from a dual point y to an exact solution of Bᵀy = c, for a large sparse B.

W is a diagonal matrix of weights, and the diagonal matrix D scales the columns of C = WBD to unit length. If C has no
singular value below σ > 0, then with r = Bᵀy − c the point y − WC(CᵀC)⁻¹Dr is an exact solution. It differs from y by
at most weightᵢ·‖Dr‖/σ in entry i.

The columns are reordered to make CᵀC a banded matrix. If the floating-point Cholesky factorisation of CᵀC − sI
succeeds, then σ² is at least s minus the rounding errors (Higham, "Accuracy and stability of numerical algorithms",
2002, chapter 10). Forming CᵀC squares the condition number, so this works only for well-conditioned columns.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.csgraph

from optrun.problems.certificates.budget import require_affordable
from optrun.problems.certificates.columns import WeightedColumns
from optrun.problems.core import Array, Matrix, norm
from optrun.problems.maps.linear import norm_upper_bound
from optrun.problems.proofs.intervals import Interval, enclose, lower, upper
from optrun.problems.proofs.verified import gamma

_MIN_SHIFT = 1e-8  # for a smaller s, a QR factorisation gives a much tighter bound
_SHIFT_FRACTION = 0.25  # s is this fraction of an estimate of the least eigenvalue of CᵀC
_INVERSE_ITERATIONS = 6  # for that estimate
_SAFE_RANGE = 1e-100, 1e100  # for the column norms of WB, so that underflow and overflow have no effect

# The costs, measured with one BLAS thread.
_SECONDS_PER_PAIR = 2e-8  # forming CᵀC, for each pair of non-zeros in a row of C
_BYTES_PER_PAIR = 24
_OPERATIONS_PER_SECOND = 1e10  # both factorisations together count as columns × bandwidth² operations
_SECONDS_PER_BAND_ENTRY = 6e-8  # for all the triangular solves
_BYTES_PER_BAND_ENTRY = 32


@dataclass(frozen=True, eq=False)
class BandedCholesky:
    """This is a factorisation of CᵀC, with a proved lower bound on the least singular value of C.

    Attributes:
        factor: The lower Cholesky factor of the reordered CᵀC, in LAPACK's banded storage.
        order: The indices of the columns, in the order of the factor.
        scales: The diagonal of D.
        least_singular_value: The bound σ.
    """

    factor: Array
    order: Array
    scales: Array
    least_singular_value: float

    def solve(self, residual: Interval) -> tuple[Array, float]:
        """Return approximately (BᵀW²B)⁻¹r, and an upper bound on ‖Dr‖/σ, for the residual r."""
        scaled = residual * self.scales
        solution = np.empty(len(self.order))
        solution[self.order] = _solve(self.factor, scaled.middle[self.order])
        distance = upper(enclose(norm_upper_bound(abs(scaled).high)) / self.least_singular_value)
        return self.scales * solution, distance


def banded_cholesky(system: WeightedColumns, max_seconds: float) -> BandedCholesky | None:
    """Return the factorisation, or None if B is not well conditioned or a step is estimated to exceed `max_seconds`."""
    n_rows, n_columns = system.shape
    if not scipy.sparse.issparse(system.A) or n_rows < n_columns:
        return None
    weighted = scipy.sparse.diags_array(system.weights[system.rows]) @ system.A.tocsr()[system.rows]
    magnitudes = scipy.sparse.csr_array(abs(weighted) @ abs(system.N))
    n_pairs = float(np.sum(np.diff(magnitudes.indptr).astype(float) ** 2))
    if _SECONDS_PER_PAIR * n_pairs > max_seconds:
        return None
    step = f"factorising a sparse {n_rows:,} × {n_columns:,} matrix"
    require_affordable(step, _SECONDS_PER_PAIR * n_pairs, _BYTES_PER_PAIR * min(n_pairs, n_columns**2))

    product = weighted @ system.N
    norms = scipy.sparse.linalg.norm(product, axis=0)
    if not (_SAFE_RANGE[0] < norms.min() and norms.max() < _SAFE_RANGE[1]):
        return None
    scales = 1 / norms
    C = scipy.sparse.csc_array(product @ scipy.sparse.diags_array(scales))
    gram = scipy.sparse.csr_array(C.T @ C)
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(gram, symmetric_mode=True)
    triangle = scipy.sparse.tril(gram[order][:, order], format="coo")
    bandwidth = int((triangle.row - triangle.col).max()) + 1
    seconds = n_columns * bandwidth * (bandwidth / _OPERATIONS_PER_SECOND + _SECONDS_PER_BAND_ENTRY)
    if seconds > max_seconds:
        return None
    require_affordable(step, seconds, _BYTES_PER_BAND_ENTRY * n_columns * bandwidth)

    factorised = _factorise(triangle, bandwidth)
    if factorised is None:
        return None
    factor, shift = factorised
    # Forming CᵀC and factorising it each have a backward error of at most γₙ·trace(CᵀC), where Higham's γₙ bounds
    # the relative error of n operations. `error_of_c` bounds the rounding error in C itself.
    gram_error = gamma(int(np.diff(C.indptr).max()) + 2 * bandwidth) * gram.trace()
    error_of_c = gamma(int(np.diff(system.N.indptr).max())) * norm_upper_bound(
        magnitudes.data * scales[magnitudes.indices]
    )
    sigma = lower(np.sqrt(enclose(shift) - gram_error) - error_of_c)
    return BandedCholesky(factor, order, scales, sigma) if sigma > 0 else None


def _factorise(triangle: Matrix, bandwidth: int) -> tuple[Array, float] | None:
    """Return the Cholesky factor of a symmetric matrix G, and an s for which G − sI has one too; or else None.

    `triangle` is the lower triangle of G in COO format, and has `bandwidth` diagonals.
    """
    band = np.zeros((bandwidth, triangle.shape[0]), order="F")
    band[triangle.row - triangle.col, triangle.col] = triangle.data
    try:
        factor = scipy.linalg.cholesky_banded(band, lower=True)
        shift = _SHIFT_FRACTION * _estimate_least_eigenvalue(factor)
        if not _MIN_SHIFT < shift < math.inf:
            return None
        band[0] -= shift
        scipy.linalg.cholesky_banded(band, lower=True, overwrite_ab=True)
    except np.linalg.LinAlgError:
        return None
    return factor, shift


def _estimate_least_eigenvalue(factor: Array) -> float:
    """Estimate the least eigenvalue of a matrix from above, by inverse iteration with its banded Cholesky factor."""
    v: Array = np.random.default_rng(0).standard_normal((factor.shape[1],))
    for _ in range(_INVERSE_ITERATIONS):
        v = _solve(factor, v / norm(v))
    return 1 / norm(v)


def _solve(factor: Array, right_side: Array) -> Array:
    return scipy.linalg.cho_solve_banded((factor, True), right_side, check_finite=False)
