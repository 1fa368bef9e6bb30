"""Cyclic coordinate descent for f(x) + Σⱼ gⱼ(xⱼ), where f is a least-squares or logistic loss of Ax.

For each coordinate j in turn, xⱼ ← prox_{gⱼ/Lⱼ}(xⱼ − ∇ⱼf(x)/Lⱼ), where Lⱼ bounds the curvature of f along coordinate j.
For least squares this is exact minimisation over xⱼ.

Friedman, Hastie, Höfling and Tibshirani, "Pathwise coordinate optimization" (2007).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import Coordinatewise, LinearModel, require
from optrun.problems.problem import Problem
from optrun.solvers import kernels, needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.structures import is_least_squares, is_logistic

_SUPPORTED_LOSS = Need(
    "a least-squares or logistic loss",
    lambda problem: is_least_squares(problem) or is_logistic(problem),
)


@dataclass(frozen=True)
class CoordinateDescent:
    """Coordinate descent takes xⱼ ← prox_{g/Lⱼ}(xⱼ − ∇ⱼf/Lⱼ) for each coordinate j in turn.

    Lⱼ bounds the curvature of f along coordinate j, so the step is exact minimisation for least squares. An iteration
    visits every coordinate once, and counts as one gradient and one prox.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.CoordinateDescent(), quiet=True)
    """

    def needs(self) -> list[Need]:
        return [_SUPPORTED_LOSS, needs.COORDINATEWISE]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f = require(problem.loss, LinearModel)
        x = problem.x0.copy()
        g = require(problem.regulariser, Coordinatewise).coordinate_form(x.shape)
        penalty = tuple(g._replace(l2=g.l2 + f.ridge_weights))  # the kernels treat the ridge of f as part of g
        columns = kernels.columns.pack(f.A)
        sample_weights = np.full(f.n_samples, 1 / f.divisor)  # the divisor is n for a mean loss, and 1 for a sum
        squared_norms = kernels.columns.weighted_squares(columns, sample_weights, np.arange(x.size))
        scores = kernels.columns.combine(columns, x, f.n_samples)  # Ax, from the columns at which x is not zero
        problem.meter.charge(product=np.count_nonzero(x) / x.size)

        # The kernels keep the residuals Ax − b or the margins bᵢaᵢᵀx up to date, so a coordinate costs only its column.
        if is_least_squares(problem):
            residuals = scores - f.b
            run_epoch = kernels.coordinate.least_squares_epoch
            arguments: tuple[object, ...] = (columns, f.divisor, squared_norms, penalty, x, residuals)
        else:
            margins = f.b * scores
            run_epoch = kernels.coordinate.logistic_epoch
            arguments = (columns, f.b, f.divisor, squared_norms, penalty, x, margins)
        while True:
            run_epoch(*arguments)
            problem.meter.charge(grad=1, prox=1)
            yield Iterate(x.copy())
