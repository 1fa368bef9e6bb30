"""Cyclic coordinate descent. Friedman, Hastie, Höfling and Tibshirani, "Pathwise coordinate optimization" (2007)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from optrun.problems.capabilities import Coordinatewise
from optrun.problems.core import Problem
from optrun.problems.duality import owner
from optrun.problems.losses.linear_models import LeastSquares, Logistic
from optrun.problems.losses.samples import SampleLoss, is_linear_model
from optrun.solvers import kernels, needs
from optrun.solvers.core import Iterate, Need

LINEAR_MODEL = Need(
    "a least-squares or logistic loss",
    lambda problem: is_linear_model(problem) and owner(problem.loss, "losses") in (LeastSquares, Logistic),
)


@dataclass(frozen=True)
class CoordinateDescent:
    """One iteration is an epoch: a proximal step of 1/Lⱼ in each coordinate j in turn, exact for least squares."""

    def needs(self) -> list[Need]:
        return [LINEAR_MODEL, needs.COORDINATEWISE]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, x = cast(SampleLoss, problem.loss), problem.x0.copy()
        g = cast(Coordinatewise, problem.regulariser).coordinate_form(x.size)
        form = tuple(g._replace(l2=g.l2 + f.ridge_weights))
        columns, weights = kernels.columns.pack(f.A), np.full(len(f.b), 1 / f.divisor)
        squares = kernels.columns.weighted_squares(columns, weights, np.arange(x.size))
        # The kernels update this image of x as they go, so that a coordinate costs one column.
        image = kernels.columns.combine(columns, x, len(f.b))
        image = image - f.b if isinstance(f, LeastSquares) else f.b * image
        while True:
            if isinstance(f, LeastSquares):
                kernels.coordinate.least_squares_epoch(columns, f.divisor, squares, form, x, image)
            else:
                kernels.coordinate.logistic_epoch(columns, f.b, f.divisor, squares, form, x, image)
            problem.meter.charge(grad=1, prox=1)
            yield Iterate(x.copy())
