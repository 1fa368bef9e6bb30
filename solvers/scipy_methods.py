"""The methods of `scipy.optimize.minimize` as solvers. SciPy reports each iterate through its callback."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from optrun.problems.capabilities import Coordinatewise, HasHessian, Operator, require, supports
from optrun.problems.core import Array
from optrun.problems.problem import Problem
from optrun.problems.support.memo import remember_last
from optrun.solvers import needs
from optrun.solvers.core import Need

Method = Literal[
    "L-BFGS-B", "BFGS", "CG", "TNC", "SLSQP", "Newton-CG", "trust-ncg", "trust-krylov", "Nelder-Mead", "Powell"
]

_WITH_BOUNDS = ("L-BFGS-B", "TNC", "SLSQP", "Nelder-Mead", "Powell")
_WITH_HESSIAN = ("Newton-CG", "trust-ncg", "trust-krylov")
_WITHOUT_GRADIENT = ("Nelder-Mead", "Powell")

# The runner stops the run, so SciPy's own limits and tolerance are set out of reach.
_NO_LIMIT = 2**31 - 1
_NO_TOLERANCE = 1e-300
_LIMIT_OPTIONS = {"L-BFGS-B": ("maxiter", "maxfun"), "TNC": ("maxfun",)}  # the other methods have `maxiter` alone


def _has_only_bounds(problem: Problem) -> bool:
    g = problem.regulariser
    if not supports(g, Coordinatewise):
        return False
    l1_weights, l2_weights, _, _ = g.coordinate_form(problem.x0.shape)
    return not (np.any(l1_weights) or np.any(l2_weights))


_ONLY_BOUNDS = Need("a problem with no regulariser, apart from bounds on the variables", _has_only_bounds)


@dataclass(frozen=True)
class Scipy:
    """This solver runs `scipy.optimize.minimize` on a smooth problem. It is timed and counted like any other solver.

    Args:
        method: SciPy's name for the method. `L-BFGS-B`, `TNC`, `SLSQP`, `Nelder-Mead` and `Powell` accept bounds on the
            variables. `BFGS`, `CG`, `Newton-CG`, `trust-ncg` and `trust-krylov` are for unconstrained problems.

    Example:
        >>> result = runner.compare("ridge n=40 p=20", solvers.Scipy("CG"), quiet=True)
    """

    method: Method = "L-BFGS-B"

    def needs(self) -> Iterator[Need]:
        yield needs.SMOOTH_LOSS
        yield needs.FINITE_LOSS
        yield _ONLY_BOUNDS if self.method in _WITH_BOUNDS else needs.NO_REGULARISER
        if self.method in _WITH_HESSIAN:
            yield needs.HESSIAN

    def solve(self, problem: Problem, record: Callable[[Array], None]) -> None:
        """Run SciPy's method, and call `record(x)` after each of its iterations."""
        f = _FlatLoss(problem)
        _, _, lower, upper = require(problem.regulariser, Coordinatewise).coordinate_form(problem.x0.shape)
        limit_options = _LIMIT_OPTIONS.get(self.method, ("maxiter",))
        with warnings.catch_warnings(action="ignore"):  # SciPy warns when its line search fails at the optimum
            scipy.optimize.minimize(
                f.value,
                problem.x0.ravel(),
                method=self.method,
                jac=None if self.method in _WITHOUT_GRADIENT else f.gradient,
                hessp=f.hessian_times if self.method in _WITH_HESSIAN else None,
                bounds=scipy.optimize.Bounds(lower, upper) if np.isfinite([lower, upper]).any() else None,
                tol=_NO_TOLERANCE,
                options=dict.fromkeys(limit_options, _NO_LIMIT),
                callback=lambda x: record(np.clip(x, lower, upper)),  # some methods cross a bound by a rounding error
            )


class _FlatLoss:
    """The problem's loss as a function of a one-dimensional array, which SciPy requires."""

    def __init__(self, problem: Problem) -> None:
        self.f = problem.loss
        self.shape = problem.x0.shape

    def value(self, x: Array) -> float:
        return self.f.value(x.reshape(self.shape))

    def gradient(self, x: Array) -> Array:
        return self.f.gradient(x.reshape(self.shape)).ravel()

    @remember_last
    def _hessian(self, x: Array) -> Operator:
        return require(self.f, HasHessian).hessian(x.reshape(self.shape))

    def hessian_times(self, x: Array, direction: Array) -> Array:
        return (self._hessian(x) @ direction.reshape(self.shape)).ravel()
