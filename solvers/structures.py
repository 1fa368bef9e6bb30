"""The structures that fast paths and other libraries are written for. Only here is a term's class asked for.

The tests are exact: a subclass may compute something else, and gets a method that goes through its own oracles.
"""

from typing import Any, cast

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import constraint_of, offers, owner
from optrun.problems.losses.linear_models import LeastSquares, Logistic, SquaredHinge
from optrun.problems.losses.log_det import IndefiniteLogDet, LogDet
from optrun.problems.losses.poisson import Poisson
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.maps.differences import Grid
from optrun.problems.problem import Problem, is_linear_model
from optrun.problems.regularisers.norms import GroupL1
from optrun.problems.regularisers.separable import L1, SymmetricL1, Zero
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.problems.sums.composite import Precomposed, Sum
from optrun.problems.sums.extensions import WithIntercept
from optrun.problems.sums.rules import Scaled


def is_least_squares(problem: Problem) -> bool:
    return is_linear_model(problem) and owner(problem.loss, "losses") is LeastSquares


def is_quadratic(term: object) -> bool:
    """Return whether a term is known to be a quadratic function, so that its gradient is affine."""
    if type(term) in (Sum, Precomposed, Scaled):
        return all(is_quadratic(part) for part in cast(Sum | Precomposed | Scaled, term).parts)
    return type(term) in (LeastSquares, SquaredDistance, Zero)


def is_logistic(problem: Problem) -> bool:
    return is_linear_model(problem) and owner(problem.loss, "losses") is Logistic


def is_squared_hinge(problem: Problem) -> bool:
    return is_linear_model(problem) and owner(problem.loss, "losses") is SquaredHinge


def has_plain_l1(problem: Problem) -> bool:
    """ℓ₁ with any weights, and no ridge beside it."""
    g = problem.regulariser
    is_l1 = isinstance(g, L1) and offers(g, "coordinate_form", "prox")
    return is_l1 and not np.any(getattr(problem.loss, "ridge_weights", 0))


def has_free_intercept(problem: Problem) -> bool:
    """Whether the last column of a linear model is all ones, and no term but the loss of the scores sees its entry."""
    f: Any = problem.loss
    g, shape = cast(Any, problem.regulariser), problem.x0.shape
    if not problem.has_intercept or np.broadcast_to(f.ridge_weights, shape)[-1].any():
        return False
    if offers(g, "coordinate_form"):
        l1, l2, lower, upper = (part.reshape(shape)[-1] for part in g.coordinate_form(shape))
        is_free = not (np.any(l1) or np.any(l2) or np.isfinite([lower, upper]).any())
    else:
        is_free = isinstance(g, WithIntercept) and g.least == -np.inf
    last = f.A.data[f.A.indptr[-2] :] if scipy.sparse.issparse(f.A) else f.A[:, -1]
    return is_free and np.count_nonzero(last == 1) == len(f.b)


def group_norm_of(g: Any) -> GroupL1 | None:
    """With a free intercept as one more group."""
    if isinstance(g, WithIntercept) and g.least == -np.inf and (rest := group_norm_of(g.g)):
        return GroupL1(1.0, np.append(rest.groups, np.size(rest.weights)), weights=np.append(rest.weights, 0.0))
    if type(g) is not GroupL1:
        return None
    return GroupL1(1.0, g.groups, weights=np.full(g.groups.max() + 1, g.rho * g.weights, dtype=float))


def is_graphical_lasso(problem: Problem) -> bool:
    return type(problem.loss) in (LogDet, IndefiniteLogDet) and type(problem.regulariser) is SymmetricL1


def is_denoising(problem: Problem) -> bool:
    f: Any = problem.loss
    is_distance = type(f) is SquaredDistance and f.strong_convexity() == 1 and np.shape(f.Y) == problem.x0.shape
    return is_distance and type(problem.regulariser) is TotalVariation


def has_variation_on_a_grid(problem: Problem) -> bool:
    g = problem.regulariser
    return type(g) is TotalVariation and type(g.differences) is Grid


def is_deblurring(problem: Problem) -> bool:
    is_poisson = type(problem.loss) is Poisson
    return is_poisson and has_variation_on_a_grid(problem) and constraint_of(problem.regulariser) == "orthant"
