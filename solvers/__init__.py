"""This package holds the solvers, and the classes with which to write your own. The names listed here are public."""

from optrun.problems.support.docstrings import complete_docstrings as _complete_docstrings
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need, NoProgress, Solver
from optrun.solvers.factorisation import Alternating
from optrun.solvers.first_order.adagrad import AdaGrad, Adam
from optrun.solvers.first_order.adaptive import AdaptiveGradient
from optrun.solvers.first_order.anderson import Anderson
from optrun.solvers.first_order.bundle import ProximalBundle
from optrun.solvers.first_order.coordinate_descent import CoordinateDescent
from optrun.solvers.first_order.dual_coordinate import DualCoordinateAscent
from optrun.solvers.first_order.frank_wolfe import FrankWolfe
from optrun.solvers.first_order.gradient_descent import GradientDescent
from optrun.solvers.first_order.mirror_descent import MirrorDescent
from optrun.solvers.first_order.pogm import POGM
from optrun.solvers.first_order.proximal_gradient import ProximalGradient
from optrun.solvers.first_order.self_concordant import SelfConcordantGradient
from optrun.solvers.first_order.spectral import SpectralGradient
from optrun.solvers.first_order.stochastic import SAGA, SGD, SVRG
from optrun.solvers.newton.dual_newton import DualNewton
from optrun.solvers.newton.newton_type import NewtonType
from optrun.solvers.newton.plain import NewtonRaphson, ProjectedNewton
from optrun.solvers.newton.regularised import CubicNewton, RegularisedNewton
from optrun.solvers.peers import Peer
from optrun.solvers.scipy_methods import Scipy
from optrun.solvers.splitting.douglas_rachford import ADMM, DouglasRachford
from optrun.solvers.splitting.primal_dual import PD3O, CondatVu, DualFista, LinearisedADMM, PrimalDual
from optrun.solvers.splitting.proximal_point import AugmentedLagrangian, ProximalPoint
from optrun.solvers.tuned.auto import Auto

__all__ = [
    "ADMM",
    "PD3O",
    "POGM",
    "SAGA",
    "SGD",
    "SVRG",
    "AdaGrad",
    "Adam",
    "AdaptiveGradient",
    "Alternating",
    "Anderson",
    "AugmentedLagrangian",
    "Auto",
    "CondatVu",
    "CoordinateDescent",
    "CubicNewton",
    "DouglasRachford",
    "DualCoordinateAscent",
    "DualFista",
    "DualNewton",
    "FrankWolfe",
    "GradientDescent",
    "Guarantee",
    "Iterate",
    "LinearisedADMM",
    "MirrorDescent",
    "Need",
    "NewtonRaphson",
    "NewtonType",
    "NoProgress",
    "Peer",
    "PrimalDual",
    "ProjectedNewton",
    "ProximalBundle",
    "ProximalGradient",
    "ProximalPoint",
    "RegularisedNewton",
    "Scipy",
    "SelfConcordantGradient",
    "Solver",
    "SpectralGradient",
    "needs",
]

_complete_docstrings(map(globals().get, __all__))
