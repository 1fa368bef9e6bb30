"""Solvers, and the parts from which to make your own. The names listed here are public."""

from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need, NoProgress, Solver
from optrun.solvers.first_order.coordinate_descent import CoordinateDescent
from optrun.solvers.first_order.proximal_gradient import ProximalGradient
from optrun.solvers.first_order.spectral import SpectralGradient
from optrun.solvers.newton.newton_type import NewtonType
from optrun.solvers.tuned.auto import Auto

__all__ = [
    "Auto",
    "CoordinateDescent",
    "Guarantee",
    "Iterate",
    "Need",
    "NewtonType",
    "NoProgress",
    "ProximalGradient",
    "Solver",
    "SpectralGradient",
    "needs",
]
