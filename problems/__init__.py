"""Problems, and the parts from which to make your own. The names listed here are public."""

from optrun.problems.core import InputError, Loss, Problem, Regulariser
from optrun.problems.data.samples import read_samples
from optrun.problems.instances.course import (
    analytic_centre,
    equations,
    log_cosh_2d,
    logistic_2d,
    matrix_completion,
    quadratic_2d,
    worst_function,
)
from optrun.problems.instances.factorisation import nmf
from optrun.problems.instances.graphical import graphical_lasso
from optrun.problems.instances.imaging import poisson_deblur, tv_denoise
from optrun.problems.instances.linear import lasso, least_squares, linear_model, logistic, ridge, simplex
from optrun.problems.losses.linear_models import LeastSquares, Logistic
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.regularisers.rules import Conjugate, Precomposed, Scaled, SeparableSum
from optrun.problems.regularisers.separable import L1, ElasticNet, Huber, Power, Zero
from optrun.problems.regularisers.sets import Box, Simplex
from optrun.problems.regularisers.spectral import NuclearNorm, SemidefiniteNuclearNorm
from optrun.problems.regularisers.total_variation import ChainVariation

__all__ = [
    "L1",
    "Box",
    "ChainVariation",
    "Conjugate",
    "ElasticNet",
    "Huber",
    "InputError",
    "LeastSquares",
    "Logistic",
    "Loss",
    "NuclearNorm",
    "Power",
    "Precomposed",
    "Problem",
    "Regulariser",
    "SampleLoss",
    "Scaled",
    "SemidefiniteNuclearNorm",
    "SeparableSum",
    "Simplex",
    "Zero",
    "analytic_centre",
    "equations",
    "graphical_lasso",
    "lasso",
    "least_squares",
    "linear_model",
    "log_cosh_2d",
    "logistic",
    "logistic_2d",
    "matrix_completion",
    "nmf",
    "poisson_deblur",
    "quadratic_2d",
    "read_samples",
    "ridge",
    "simplex",
    "tv_denoise",
    "worst_function",
]
