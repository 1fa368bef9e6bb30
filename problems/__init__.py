"""This package holds the packaged problems, and the parts from which to make your own.

The names in `__all__` are public.
"""

from optrun.problems.core import InputError, Loss, Regulariser
from optrun.problems.data.samples import read_samples
from optrun.problems.instances.classics import d_optimal, log_sum_exp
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
from optrun.problems.instances.inverse import basis_pursuit, restoration, trend_filter
from optrun.problems.instances.linear import lasso, least_squares, linear_model, logistic, ridge, simplex
from optrun.problems.instances.portfolios import portfolio
from optrun.problems.instances.programs import quadratic_program
from optrun.problems.losses.classification import Logistic, SquaredHinge
from optrun.problems.losses.counts import PoissonLoss
from optrun.problems.losses.design import DesignVolume
from optrun.problems.losses.divergence import KullbackLeibler
from optrun.problems.losses.least_squares import HuberLoss, LeastSquares
from optrun.problems.losses.piecewise_linear import AbsoluteDeviation, Hinge, Quantile
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.losses.quadratic_form import Linear, Quadratic
from optrun.problems.losses.samples import SampleLoss
from optrun.problems.losses.soft_maxima import LogSumExp, Multinomial
from optrun.problems.losses.square_root import SquareRoot
from optrun.problems.problem import Problem
from optrun.problems.regularisers.affine_set import AffineSet
from optrun.problems.regularisers.chain_variation import ChainVariation
from optrun.problems.regularisers.differentiable import Huber, Power
from optrun.problems.regularisers.norms import GroupL1, SortedL1
from optrun.problems.regularisers.separable import L1, ElasticNet, Zero
from optrun.problems.regularisers.sets import Box, L1Ball, L2Ball, Simplex
from optrun.problems.regularisers.spectral import NuclearBall, NuclearNorm, SemidefiniteNuclearNorm
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.problems.sums.combinations import Sum
from optrun.problems.sums.precomposed import Precomposed
from optrun.problems.sums.rules import Conjugate, SeparableSum
from optrun.problems.sums.scaled import Scaled
from optrun.problems.support.docstrings import complete_docstrings as _complete_docstrings

__all__ = [
    "L1",
    "AbsoluteDeviation",
    "AffineSet",
    "Box",
    "ChainVariation",
    "Conjugate",
    "DesignVolume",
    "ElasticNet",
    "GroupL1",
    "Hinge",
    "Huber",
    "HuberLoss",
    "InputError",
    "KullbackLeibler",
    "L1Ball",
    "L2Ball",
    "LeastSquares",
    "Linear",
    "LogSumExp",
    "Logistic",
    "Loss",
    "Multinomial",
    "NuclearBall",
    "NuclearNorm",
    "PoissonLoss",
    "Power",
    "Precomposed",
    "Problem",
    "Quadratic",
    "Quantile",
    "Regulariser",
    "SampleLoss",
    "Scaled",
    "SemidefiniteNuclearNorm",
    "SeparableSum",
    "Simplex",
    "SortedL1",
    "SquareRoot",
    "SquaredDistance",
    "SquaredHinge",
    "Sum",
    "TotalVariation",
    "Zero",
    "analytic_centre",
    "basis_pursuit",
    "d_optimal",
    "equations",
    "graphical_lasso",
    "lasso",
    "least_squares",
    "linear_model",
    "log_cosh_2d",
    "log_sum_exp",
    "logistic",
    "logistic_2d",
    "matrix_completion",
    "nmf",
    "poisson_deblur",
    "portfolio",
    "quadratic_2d",
    "quadratic_program",
    "read_samples",
    "restoration",
    "ridge",
    "simplex",
    "trend_filter",
    "tv_denoise",
    "worst_function",
]

_complete_docstrings(map(globals().get, __all__))
