"""Solvers, and the parts from which to make your own. The names listed here are public."""

from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need, NoProgress, Solver
from optrun.solvers.first_order.bundle import ProximalBundle
from optrun.solvers.first_order.coordinate_descent import CoordinateDescent
from optrun.solvers.first_order.gradient_descent import GradientDescent
from optrun.solvers.first_order.mirror_descent import MirrorDescent
from optrun.solvers.first_order.proximal_gradient import ProximalGradient
from optrun.solvers.first_order.self_concordant import SelfConcordantGradient
from optrun.solvers.first_order.spectral import SpectralGradient
from optrun.solvers.newton.dual_newton import DualNewton
from optrun.solvers.newton.newton_type import NewtonType
from optrun.solvers.peers import Peer
from optrun.solvers.scipy_methods import Scipy
from optrun.solvers.splitting.douglas_rachford import ADMM, DouglasRachford
from optrun.solvers.splitting.primal_dual import DualFista, PrimalDual
from optrun.solvers.splitting.proximal_point import AugmentedLagrangian, ProximalPoint
from optrun.solvers.tuned.auto import Auto

__all__ = [
    "ADMM",
    "AugmentedLagrangian",
    "Auto",
    "CoordinateDescent",
    "DouglasRachford",
    "DualFista",
    "DualNewton",
    "GradientDescent",
    "Guarantee",
    "Iterate",
    "MirrorDescent",
    "Need",
    "NewtonType",
    "NoProgress",
    "Peer",
    "PrimalDual",
    "ProximalBundle",
    "ProximalGradient",
    "ProximalPoint",
    "Scipy",
    "SelfConcordantGradient",
    "Solver",
    "SpectralGradient",
    "needs",
]
