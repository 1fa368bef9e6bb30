"""Problems, and the parts from which to make your own. The names listed here are public."""

from optrun.problems.core import InputError, Loss, Problem, Regulariser
from optrun.problems.instances.logistic import logistic
from optrun.problems.instances.regression import lasso
from optrun.problems.regularisers.separable import L1, ElasticNet, Huber, Power, Zero

__all__ = [
    "L1",
    "ElasticNet",
    "Huber",
    "InputError",
    "Loss",
    "Power",
    "Problem",
    "Regulariser",
    "Zero",
    "lasso",
    "logistic",
]
