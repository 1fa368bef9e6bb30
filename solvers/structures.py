"""The structures that fast paths and other libraries are written for. Only here is a term's class asked for.

The tests are exact: a subclass may compute something else, and gets a method that goes through its own oracles.
"""

from typing import Any

import numpy as np

from optrun.problems.capabilities import offers, owner
from optrun.problems.losses.barrier import LogBarrier
from optrun.problems.losses.kinked import AbsoluteDeviation
from optrun.problems.losses.linear_models import LeastSquares, Logistic
from optrun.problems.losses.log_det import IndefiniteLogDet, LogDet
from optrun.problems.losses.poisson import Poisson
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.maps.differences import Grid
from optrun.problems.problem import Problem, is_linear_model
from optrun.problems.regularisers.separable import L1, SymmetricL1
from optrun.problems.regularisers.sets import Simplex
from optrun.problems.regularisers.total_variation import TotalVariation


def is_least_squares(problem: Problem) -> bool:
    return is_linear_model(problem) and owner(problem.loss, "losses") is LeastSquares


def is_logistic(problem: Problem) -> bool:
    return is_linear_model(problem) and owner(problem.loss, "losses") is Logistic


def has_plain_l1(problem: Problem) -> bool:
    """ℓ₁ with any weights, and no ridge beside it."""
    g = problem.regulariser
    is_l1 = isinstance(g, L1) and offers(g, "coordinate_form", "prox")
    return is_l1 and not np.any(getattr(problem.loss, "ridge_weights", 0))


def is_graphical_lasso(problem: Problem) -> bool:
    return type(problem.loss) in (LogDet, IndefiniteLogDet) and type(problem.regulariser) is SymmetricL1


def is_barrier(problem: Problem) -> bool:
    return type(problem.loss) is LogBarrier


def is_deviation_on_simplex(problem: Problem) -> bool:
    return is_linear_model(problem) and type(problem.loss) is AbsoluteDeviation and type(problem.regulariser) is Simplex


def is_denoising(problem: Problem) -> bool:
    f: Any = problem.loss
    is_distance = type(f) is SquaredDistance and f.strong_convexity() == 1 and np.shape(f.Y) == problem.x0.shape
    return is_distance and type(problem.regulariser) is TotalVariation


def is_deblurring(problem: Problem) -> bool:
    g = problem.regulariser
    is_on_image = type(g) is TotalVariation and type(g.differences) is Grid and g.constraint == "orthant"
    return type(problem.loss) is Poisson and is_on_image
