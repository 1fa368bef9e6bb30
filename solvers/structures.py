"""Recognise the particular problems for which `solver=auto` and other libraries have specialised code.

Such code reads a term's data and does not call its methods. The tests here therefore reject a user's subclass that may
compute another function. That subclass gets a general method, which calls it.
"""

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import (
    Coordinatewise,
    HasCoordinatewiseProx,
    LinearModel,
    constraint_of,
    defining_class,
    require,
    supports,
)
from optrun.problems.core import Array, Regulariser
from optrun.problems.losses.classification import Logistic, SquaredHinge
from optrun.problems.losses.least_squares import LeastSquares
from optrun.problems.losses.log_det import IndefiniteLogDet, LogDet
from optrun.problems.losses.poisson import Poisson
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.maps.differences import Grid
from optrun.problems.problem import Problem, is_linear_model
from optrun.problems.regularisers.norms import GroupL1
from optrun.problems.regularisers.separable import L1, SymmetricL1, Zero
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.problems.sums.combinations import Sum
from optrun.problems.sums.extensions import WithIntercept
from optrun.problems.sums.precomposed import Precomposed
from optrun.problems.sums.scaled import Scaled
from optrun.problems.terms import HasWrappedTerms


def _has_loss(problem: Problem, loss_class: type) -> bool:
    """Return whether the problem is a linear model with one target, whose per-sample loss is that of this class."""
    # `losses` is the method that computes each sample's loss, so a subclass that overrides it fails this test.
    return is_linear_model(problem) and defining_class(type(problem.loss), "losses") is loss_class


def is_least_squares(problem: Problem) -> bool:
    return _has_loss(problem, LeastSquares)


def is_logistic(problem: Problem) -> bool:
    return _has_loss(problem, Logistic)


def is_squared_hinge(problem: Problem) -> bool:
    return _has_loss(problem, SquaredHinge)


def is_quadratic(term: object) -> bool:
    """Return whether a term is known to be a quadratic function, so that its gradient is affine."""
    if type(term) in (Sum, Precomposed, Scaled):
        return all(is_quadratic(part) for part in require(term, HasWrappedTerms).wrapped_terms)
    return type(term) in (LeastSquares, SquaredDistance, Zero)


def plain_l1_weights(problem: Problem) -> Array | None:
    """Return the weight of each entry of x, if the only penalty of the problem is an ℓ₁ norm. Otherwise return None."""
    g = problem.regulariser
    has_ridge = supports(problem.loss, LinearModel) and np.any(problem.loss.ridge_weights)
    if has_ridge or not (_is_multiple_of(g, L1) and supports(g, HasCoordinatewiseProx)):
        return None
    return g.coordinate_form(problem.x0.shape).l1.reshape(problem.x0.shape)


def _is_multiple_of(term: object, term_class: type) -> bool:
    return _is_multiple_of(term.g, term_class) if isinstance(term, Scaled) else isinstance(term, term_class)


def has_free_intercept(problem: Problem) -> bool:
    """Return whether the last column of a linear model is all ones, with no penalty or bound on its coefficient."""
    f, g, shape = problem.loss, problem.regulariser, problem.x0.shape
    if not (problem.has_intercept and supports(f, LinearModel)) or np.broadcast_to(f.ridge_weights, shape)[-1].any():
        return False
    if supports(g, Coordinatewise):
        l1, l2, lower, upper = (coefficients.reshape(shape)[-1] for coefficients in g.coordinate_form(shape))
        is_free = not (np.any(l1) or np.any(l2) or np.isfinite([lower, upper]).any())
    else:
        is_free = isinstance(g, WithIntercept) and g.least == -np.inf  # `least` is the intercept's lower bound
    last_column = f.A.data[f.A.indptr[-2] :] if scipy.sparse.issparse(f.A) else f.A[:, -1]
    return is_free and np.count_nonzero(last_column == 1) == len(f.b)


def group_norm_of(g: Regulariser) -> GroupL1 | None:
    """Return g as a `GroupL1` with ρ = 1 and a weight for each group, or None if it is not a group norm.

    An unpenalised intercept becomes one more group, with the weight zero.
    """
    if type(g) is GroupL1:
        return GroupL1(1.0, g.groups, weights=np.full(g.groups.max() + 1, g.rho * g.weights, dtype=float))
    norm = group_norm_of(g.g) if isinstance(g, WithIntercept) and g.least == -np.inf else None
    if norm is None:
        return None
    return GroupL1(1.0, np.append(norm.groups, np.size(norm.weights)), weights=np.append(norm.weights, 0.0))


def is_graphical_lasso(problem: Problem) -> bool:
    return type(problem.loss) in (LogDet, IndefiniteLogDet) and type(problem.regulariser) is SymmetricL1


def is_denoising(problem: Problem) -> bool:
    """Return whether the problem is to minimise ½‖x − y‖² plus the total variation of x."""
    f = problem.loss
    is_distance = type(f) is SquaredDistance and f.strong_convexity() == 1 and np.shape(f.Y) == problem.x0.shape
    return is_distance and type(problem.regulariser) is TotalVariation


def has_variation_on_a_grid(problem: Problem) -> bool:
    """Return whether the regulariser is the total variation of an image, and not of a signal on a graph."""
    g = problem.regulariser
    return type(g) is TotalVariation and type(g.differences) is Grid


def is_deblurring(problem: Problem) -> bool:
    """Return whether the problem is Poisson deblurring with total variation, over the images x ≥ 0."""
    is_poisson = type(problem.loss) is Poisson
    return is_poisson and has_variation_on_a_grid(problem) and constraint_of(problem.regulariser) == "orthant"
