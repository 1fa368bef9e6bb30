"""These kernels run block coordinate descent on the dual of the graphical lasso. See `tuned/graphical.py`.

S is the sample covariance, ρ holds the weights of the penalty, and W is the current estimate of the covariance. Row j
of B is the solution β of the lasso of column j: minimise ½βᵀWβ − S[j]ᵀβ + Σₖ ρⱼₖ|βₖ|, subject to βⱼ = 0.

The *members* are the coordinates in a lasso's working set. A *squared move* is Σₖ Wₖₖ·(change of βₖ)². The variable
`schur` is the relative Schur complement (Wⱼⱼ − βᵀWβ)/Wⱼⱼ.
"""

import numpy as np

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.elimination import nonzeros
from optrun.problems.kernels.vectors import add_multiple
from optrun.solvers.kernels.coordinate import shrink
from optrun.solvers.kernels.quadratic import descend

_MAX_WORKING_SETS = 20
_MAX_EPOCHS = 500
_MIN_SCHUR_FOR_RELAXATION = 0.05  # at a smaller `schur`, over-relaxation could make W indefinite
_SCHUR_ACCURACY = 1e-4  # a lasso is solved until its squared move is at most _SCHUR_ACCURACY·schur²·Wⱼⱼ


@kernel
def update_columns(
    S: Array, rho: Array, W: Array, B: Array, start: int, stop: int, tolerance: float, relaxation: float
) -> tuple[float, int]:
    """Update the columns of W from `start` to `stop`, and the same rows of B.

    Each column moves to Wβ, apart from its diagonal entry, or beyond Wβ if `relaxation` exceeds 1. It stays as it is if
    `schur` is not positive. The columns are updated in sequence, because solving several lassos in parallel needs so
    many more passes over the columns that it takes longer.

    Returns:
        The sum of (change of Wⱼₖ)²/(WⱼⱼWₖₖ) before over-relaxation, and the number of coordinate updates.
    """
    p, change, updates = len(S), 0.0, 0
    w, members, inverse_diagonal = np.empty(p), np.empty(p, np.uint64), np.empty(p)
    for k in range(p):
        inverse_diagonal[k] = 1 / W[k, k]
    for j in range(start, stop):
        schur, column_updates = _solve_lasso(W, inverse_diagonal, j, S[j], rho[j], B[j], tolerance, w, members)
        updates += column_updates
        if schur > 0:
            w[j], row, squares = W[j, j], W[j], 0.0
            extra_fraction = relaxation - 1 if schur > _MIN_SCHUR_FOR_RELAXATION else 0.0
            for k in range(p):
                squares += (w[k] - row[k]) ** 2 * inverse_diagonal[k]
                w[k] += extra_fraction * (w[k] - row[k])
                row[k] = w[k]
            for k in range(p):
                W[k, j] = w[k]
            change += squares * inverse_diagonal[j]
    return change, updates


@kernel
def _solve_lasso(
    W: Array,
    inverse_diagonal: Array,
    j: int,
    s: Array,
    weights: Array,
    beta: Array,
    tolerance: float,
    w: Array,
    members: Array,
) -> tuple[float, int]:
    """Solve the lasso of column j on a growing working set, updating β and w = Wβ.

    `s` is S[j], `weights` is ρ[j], and `members` is scratch space.

    Returns:
        The Schur complement Wⱼⱼ − βᵀWβ as a fraction of Wⱼⱼ, and the number of coordinate updates.
    """
    p, size, updates, inner_tolerance = len(W), nonzeros(beta, members), 0, tolerance * W[j, j]
    for _ in range(_MAX_WORKING_SETS):
        updates += p + _solve_on_members(W, s, weights, beta, members[:size], inner_tolerance)
        for k in range(p):
            w[k] = 0.0
        kept, quadratic_form = 0, 0.0
        for k in members[:size]:
            if beta[k] != 0:
                add_multiple(w, beta[k], W[k])
                members[kept] = k
                kept += 1
        # A coordinate that violates the KKT conditions is updated at once. Those that are correlated with it then often
        # stop violating them, and stay out of the working set.
        size, squared_move = kept, 0.0
        w[j], violators = s[j], 0  # entry j is not a variable of this lasso, and so must not count as a violator
        for k in range(p):  # this loop is vectorised, and usually shows that the slower loop below is not needed
            violators += 1 if (abs(s[k] - w[k]) > weights[k]) & (beta[k] == 0) else 0
        for k in range(p if violators > 0 else 0):
            if abs(s[k] - w[k]) > weights[k] and beta[k] == 0 and k != j:
                beta[k] = shrink(s[k] - w[k], weights[k]) * inverse_diagonal[k]
                add_multiple(w, beta[k], W[k])
                squared_move += beta[k] ** 2 * W[k, k]
                members[size] = k
                size += 1
        for k in members[:size]:
            quadratic_form += beta[k] * w[k]
        # W stays positive definite only if the Schur complement is positive, so errors must be much smaller than it.
        schur = 1 - quadratic_form * inverse_diagonal[j]
        if schur > 0 and squared_move <= inner_tolerance <= _SCHUR_ACCURACY * schur**2 * W[j, j]:
            break
        inner_tolerance = min(
            inner_tolerance, 0.5 * _SCHUR_ACCURACY * schur**2 * W[j, j] if schur > 0 else 0.01 * inner_tolerance
        )
    return schur, updates


@kernel
def _solve_on_members(W: Array, s: Array, weights: Array, beta: Array, members: Array, tolerance: float) -> int:
    """Run coordinate descent on the lasso restricted to the members, updating β. Return the number of updates."""
    size = len(members)
    H, z, gradient, l1 = np.empty((size, size)), np.empty(size), np.empty(size), np.empty(size)
    for a in range(size):
        k = members[a]
        z[a], l1[a], total = beta[k], weights[k], -s[k]
        for b in range(size):
            H[a, b] = W[k, members[b]]
            total += H[a, b] * beta[members[b]]
        gradient[a] = total
    # None stands for no bounds, and 1.0 for no over-relaxation.
    epochs = descend(H, l1, None, z, gradient, tolerance, _MAX_EPOCHS, 1.0)[1]
    for a in range(size):
        beta[members[a]] = z[a]
    return size * epochs


@kernel
def precision(W: Array, B: Array, theta: Array) -> None:
    """Write the estimate Θ of the precision matrix into `theta`, an array of zeros.

    The diagonal is Θⱼⱼ = 1/(Wⱼⱼ − W[j]ᵀB[j]). The rest of row j is −Θⱼⱼ·B[j], and the result is then symmetrised.
    """
    support = np.empty(len(W), np.uint64)
    for j in range(len(W)):
        size, quadratic_form = nonzeros(B[j], support), 0.0
        for k in support[:size]:
            quadratic_form += W[j, k] * B[j, k]
        theta[j, j] = 1 / (W[j, j] - quadratic_form)
        for k in support[:size]:
            half = -0.5 * theta[j, j] * B[j, k]
            theta[j, k] += half
            theta[k, j] += half
