"""Whether a linear model has a minimiser. It has none if the loss falls for ever along a direction that g allows."""

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Regulariser
from optrun.problems.duality import Unprovable, dual_of
from optrun.problems.losses.linear_models import Logistic, PoissonLoss
from optrun.problems.losses.samples import SampleLoss

_SECONDS = 30


def require_minimiser(f: SampleLoss, g: Regulariser) -> None:
    """The other losses reach their least value, or rise without end, in every direction."""
    if isinstance(f, Logistic):
        falling, cause = f.b, "a hyperplane separates the classes (perhaps with samples on it)"
    elif isinstance(f, PoissonLoss):
        falling, cause = -1.0 * (f.b == 0), "the rate of some samples without counts can sink towards zero by itself"
    else:
        return
    if _can_escape(f, g, falling):
        raise InputError(
            f"This problem has no minimiser: {cause}, so the loss falls for ever along a direction that g does not "
            "penalise. Use a regulariser such as l1 or squared_l2, with problem.rho above 0."
        )


def _can_escape(f: SampleLoss, g: Regulariser, falling: Array) -> bool:
    """Whether some z moves the way that its φ falls while none moves otherwise; 0 marks one that must stay."""
    try:
        dual = dual_of(g, f.A.shape[1:])
    except Unprovable:
        return False
    directions = scipy.sparse.hstack([dual.free, dual.rays], format="csc")
    is_bare = abs(directions).T @ np.broadcast_to(f.ridge_weights, f.A.shape[1]) == 0
    least = np.repeat([-np.inf, 0.0], [dual.free.shape[1], dual.rays.shape[1]])[is_bare]
    if not (is_bare.any() and falling.any()):
        return False
    if len(least) == 1:  # such as an intercept, which needs no linear program
        image = f.A @ directions[:, is_bare].toarray().ravel()
        ways = (1, -1) if least[0] < 0 else (1,)
        return bool(image.any()) and any(
            (np.sign(way * image[image != 0]) == falling[image != 0]).all() for way in ways
        )

    moves = scipy.sparse.diags_array(np.where(falling, falling, 1)) @ scipy.sparse.csc_array(
        f.A @ directions[:, is_bare]
    )
    sizes = abs(moves).max(axis=0).toarray().ravel()
    moves = moves @ scipy.sparse.diags_array(1 / np.where(sizes > 0, sizes, 1))
    result = scipy.optimize.milp(
        -moves.sum(axis=0),
        constraints=scipy.optimize.LinearConstraint(moves, 0, np.abs(falling)),
        bounds=scipy.optimize.Bounds(least, np.inf),
        options={"time_limit": _SECONDS},
    )
    # Such a direction can be stretched until one z has moved by 1, so the optimum is 0 or at least 1.
    if result.fun is None or result.fun > -0.5:
        return False
    # HiGHS takes the tiny entries of a column with a huge one for zero, and may so find a direction that is none.
    moved, slack = moves @ result.x, 1e-6 * (abs(moves) @ np.abs(result.x))
    return bool(np.all((moved >= -slack) & ((moved <= slack) | (falling != 0))))
