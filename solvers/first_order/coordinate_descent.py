"""Cyclic coordinate descent. Friedman, Hastie, Höfling and Tibshirani, "Pathwise coordinate optimization" (2007)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from optrun.problems.capabilities import Coordinatewise
from optrun.problems.core import Problem
from optrun.problems.losses.linear_models import LeastSquares, Logistic
from optrun.solvers import kernels, needs
from optrun.solvers.core import Iterate, Need

LINEAR_MODEL = Need(
    "a least-squares or logistic loss", lambda problem: isinstance(problem.loss, LeastSquares | Logistic)
)


@dataclass(frozen=True)
class CoordinateDescent:
    """One iteration is an epoch: a proximal step of 1/Lⱼ in each coordinate j in turn, exact for least squares."""

    def needs(self) -> list[Need]:
        return [LINEAR_MODEL, needs.COORDINATEWISE]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f = cast(LeastSquares | Logistic, problem.loss)
        x = problem.x0.copy()
        form = tuple(cast(Coordinatewise, problem.regulariser).coordinate_form(x.size))
        columns, ones = kernels.columns.pack(f.A), np.ones(len(f.b))
        squared_norms = kernels.columns.weighted_squares(columns, ones, x.size)
        everything, origin = np.arange(x.size), np.zeros(x.size)
        # The kernels update this image of x as they go, so that a coordinate costs one column.
        image = f.A @ x - f.b if isinstance(f, LeastSquares) else f.b * (f.A @ x)
        while True:
            if isinstance(f, LeastSquares):
                kernels.coordinate.gram_epoch(
                    columns, ones, f.ridge, squared_norms, origin, origin, form, everything, x, image
                )
            else:
                kernels.coordinate.logistic_epoch(columns, f.b, squared_norms, form, x, image)
            problem.meter.charge(grad=1, prox=1)
            yield Iterate(x.copy())
