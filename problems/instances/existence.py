"""Refuse a linear model that has no minimiser.

Some losses, such as the logistic loss, keep decreasing as a score aᵢᵀx tends to +∞ or to −∞. The infimum is then not
attained if there is a direction of recession: a direction that the regulariser does not penalise, along which the loss
of at least one sample decreases and that of no sample increases. Separable classes are the usual example.
"""

import math

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import HasRecessionSigns, supports
from optrun.problems.core import Array, InputError, Matrix, Regulariser, Shape
from optrun.problems.linalg import dense
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.maps.matrices import columns_of
from optrun.problems.proofs.conjugates import Unprovable, dual_of

_TIME_LIMIT_SECONDS = 30  # for each linear program; a problem that is not decided in time is accepted
_INFEASIBLE = 2  # a status of scipy.optimize.linprog
_RELATIVE_TOLERANCE = 1e-6


def require_minimiser(f: SampleLoss, g: Regulariser, shape: Shape) -> None:
    """Raise InputError if f + g is found to have a direction of recession, for an x of this shape."""
    signs = f.recession_signs().ravel() if supports(f, HasRecessionSigns) else None
    if signs is None or not _has_direction_of_recession(f, g, shape, signs):
        return
    cause = "the predicted rate of some samples with a count of zero can tend to zero without changing the other rates"
    if f.classifies or f.has_classes:  # the targets are labels ±1, or one indicator for each of several classes
        cause = "a hyperplane separates the classes (perhaps with samples on it)"
    raise InputError(
        f"This problem has no minimiser: {cause}, so the loss keeps decreasing along a direction that is not "
        "penalised. Use a regulariser such as l1 or squared_l2, with problem.rho above 0."
    )


def _has_direction_of_recession(f: SampleLoss, g: Regulariser, shape: Shape, signs: Array) -> bool:
    """Return whether an unpenalised direction changes some score, and each score only in the direction of its sign.

    `signs` holds +1 or −1 for a score whose loss decreases in that direction, and 0 for a score that must not change.
    """
    try:
        dual = dual_of(g, shape)  # describes the conjugate g*, whose domain shows the directions that g leaves free
    except Unprovable:  # g* is not known
        return False
    # The regulariser is constant along each of `lines`, and does not increase along each of `rays`.
    lines, rays = dual.equality_directions(math.prod(shape)), dual.inequality_directions(math.prod(shape))
    directions = scipy.sparse.hstack([lines, rays], format="csc")
    has_no_ridge = abs(directions).T @ np.broadcast_to(f.ridge_weights, shape).ravel() == 0
    if not (has_no_ridge.any() and signs.any()):
        return False
    directions = directions[:, has_no_ridge]
    # A line may be followed both ways, so its coefficient has the lower bound −∞. That of a ray has the lower bound 0.
    least_multiples = np.repeat([-np.inf, 0.0], [lines.shape[1], rays.shape[1]])[has_no_ridge]

    entries = np.unique(directions.indices)
    columns = columns_of(f.sample_term(shape).map, shape, entries)  # of the operator from x to the scores or margins
    if columns is None:  # they have too many entries
        return False
    score_changes = scipy.sparse.csc_array(columns @ directions[entries])
    if len(least_multiples) > 1:
        return _solve_for_direction(score_changes, signs, least_multiples)

    # A single direction, such as the intercept, needs no linear program.
    change = score_changes.toarray().ravel()
    is_changed = change != 0
    orientations = (1, -1) if least_multiples[0] < 0 else (1,)
    agrees = any((np.sign(way * change[is_changed]) == signs[is_changed]).all() for way in orientations)
    return agrees and bool(is_changed.any())


def _solve_for_direction(score_changes: Matrix, signs: Array, least_multiples: Array) -> bool:
    """Decide by a linear program whether a combination of the columns changes the scores as `signs` allows."""
    M = _with_unit_columns(scipy.sparse.diags_array(np.where(signs, signs, 1)) @ score_changes)
    # Maximise Σᵢ (Mw)ᵢ over the coefficients w of the directions, subject to 0 ≤ (Mw)ᵢ ≤ |signsᵢ|.
    result = scipy.optimize.milp(
        -M.sum(axis=0),
        constraints=scipy.optimize.LinearConstraint(M, 0, np.abs(signs)),
        bounds=scipy.optimize.Bounds(least_multiples, np.inf),
        options={"time_limit": _TIME_LIMIT_SECONDS},
    )
    # A direction of recession can be scaled until one entry is 1, so the maximum is either 0 or at least 1.
    if result.fun is None or -result.fun < 0.5:
        return False
    # The solver drops entries that are tiny compared with the rest of their column, so its answer is verified.
    changes = M @ result.x
    tolerance = _RELATIVE_TOLERANCE * (abs(M) @ np.abs(result.x))
    return bool(np.all((changes >= -tolerance) & ((changes <= tolerance) | (signs != 0))))


def _with_unit_columns(matrix: Matrix) -> Matrix:
    """Scale each non-zero column of a sparse matrix so that its largest absolute entry is 1."""
    largest = np.ravel(dense(abs(matrix).max(axis=0)))
    return matrix @ scipy.sparse.diags_array(1 / np.where(largest > 0, largest, 1))


def require_zero_in_hull(A: Matrix) -> None:
    """Raise InputError if log Σᵢ exp(aᵢᵀx − bᵢ) is found to have no minimiser.

    It has one if and only if Aᵀw = 0 for some positive weights w, which may be scaled to be at least 1.
    """
    result = scipy.optimize.linprog(
        np.zeros(A.shape[0]),
        A_eq=_with_unit_columns(scipy.sparse.csc_array(A)).T,
        b_eq=np.zeros(A.shape[1]),
        bounds=(1, None),
        options={"time_limit": _TIME_LIMIT_SECONDS},
    )
    if result.status == _INFEASIBLE:
        raise InputError(
            "This problem has no minimiser: 0 is not inside the convex hull of the rows of A, so F keeps decreasing "
            "along some direction. For dense data, problem.standardise=true centres the features, which puts 0 inside."
        )
