"""Equilibration (diagonal preconditioning): rescaling the variables so that all columns of the data have equal norms.

The problem min f(x) + g(x) is solved in the variable u, where x = d∘u entry by entry. The ideal scale dⱼ is
proportional to 1/√hⱼ, where hⱼ estimates entry j of the Hessian's diagonal. The scales that are used are as close
as possible to the ideal ones, provided that u ↦ g(d∘u) keeps an exact prox. With a group norm, each group has one
scale. If the ideal scales are unknown or nearly equal, the problem is solved as it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import HasTypicalCurvature, LinearModel, is_finite_everywhere, require, supports
from optrun.problems.composite_terms import CompositeTerm, composite_terms_of, has_no_operator
from optrun.problems.core import Array, Loss, Shape
from optrun.problems.linalg import squared_row_norms
from optrun.problems.maps.matrices import MatrixMap
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem
from optrun.problems.sums.rescaling import rescale
from optrun.problems.support.counted_oracles import counted_regulariser
from optrun.solvers.core import Iterate
from optrun.solvers.tuned.scheduler import Algorithm
from optrun.solvers.tuned.traits import has_replaceable_matrix

_MIN_SCALE_RATIO = 3.0  # the problem is rescaled only if the largest scale is more than this times the smallest


def with_scaled_variables(algorithm: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """Run a gradient method on the equilibrated problem, without copying the data, and yield its iterates as x."""
    ideal_scales = _ideal_scales(problem)
    if ideal_scales is None:
        yield from algorithm(problem)
        return
    g, scales = rescale(problem.regulariser, ideal_scales)
    f = _ScaledLoss(problem.loss, scales)
    scaled = Problem(
        f, counted_regulariser(g, problem.meter), problem.x0 / scales, lower_bound=None, meter=problem.meter
    )
    for iterate in algorithm(scaled):
        yield replace(iterate, x=scales * iterate.x)


def with_scaled_matrix(algorithm: Algorithm, problem: Problem) -> Iterator[Iterate]:
    """Scale the columns of a copy of the data, run a method that factorises that copy, and yield its iterates as x.

    The scores Ax do not change, so neither do the dual points.
    """
    found = _problem_with_scaled_matrix(problem)
    if found is None:
        yield from algorithm(problem)
        return
    scaled, scales = found
    for iterate in algorithm(scaled):
        yield replace(iterate, x=scales * iterate.x)


def _problem_with_scaled_matrix(problem: Problem) -> tuple[Problem, Array] | None:
    """Return the equilibrated linear model and its scales, or None if scaling is impossible or gains nothing."""
    if not (has_replaceable_matrix(problem) and has_no_operator(problem.regulariser, problem.x0.shape)):
        return None
    ideal_scales = _ideal_scales(problem)
    if ideal_scales is None:
        return None
    g, scales = rescale(problem.regulariser, ideal_scales)
    scales_by_column = scales.reshape(len(scales), -1)  # if x is a matrix, one of its rows belongs to a column of A
    column_scales = scales_by_column[:, 0]
    has_one_scale_per_column = not np.ptp(scales_by_column, axis=1).any()
    is_uniform = (column_scales[:-1] == column_scales[0]).all()  # apart from the last, which may be an intercept
    if is_uniform or not has_one_scale_per_column:
        return None
    f = require(problem.loss, LinearModel)
    A = f.A @ scipy.sparse.diags_array(column_scales) if scipy.sparse.issparse(f.A) else f.A * column_scales
    ridge_weights = f.ridge_weights * scales**2 if np.any(f.ridge_weights) else 0.0
    loss = f.with_matrix(A).with_ridge(ridge_weights)
    return Problem(loss, g, problem.x0 / scales, lower_bound=None, meter=problem.meter), scales


@dataclass(frozen=True, eq=False)
class _ScaledLoss:
    """The function u ↦ f(scales∘u)."""

    f: Loss
    scales: Array

    @property
    def finite_everywhere(self) -> bool:
        return is_finite_everywhere(self.f)

    def composite_terms(self, shape: Shape) -> list[CompositeTerm]:
        """Return the composite terms of the unscaled f. They are used only to estimate work, from their sizes."""
        return composite_terms_of(self.f, shape)

    def value(self, u: Array) -> float:
        return self.f.value(self.scales * u)

    def gradient(self, u: Array) -> Array:
        return self.scales * self.f.gradient(self.scales * u)


def _ideal_scales(problem: Problem) -> Array | None:
    """Return scales proportional to 1/√hⱼ with geometric mean 1, or None if they are unknown or nearly equal."""
    diagonal = _data_curvatures(problem)
    if not (diagonal.any() and np.isfinite(diagonal).all()):
        return None
    diagonal = diagonal + getattr(problem.loss, "ridge_weights", 0.0)
    geometric_mean = np.exp(np.log(diagonal[diagonal > 0]).mean())
    scales = np.sqrt(geometric_mean / np.where(diagonal > 0, diagonal, geometric_mean))
    return scales if scales.max() > _MIN_SCALE_RATIO * scales.min() else None


def _data_curvatures(problem: Problem) -> Array:
    """Estimate the diagonal of the Hessian of the terms h(Ax) that have a stored matrix A, in the shape of x.

    Such a term contributes the squared norms of the columns of A, times a typical second derivative of h.
    """
    shape = problem.x0.shape
    diagonal = np.zeros(shape)
    # If the loss is zero, as in basis pursuit, the data are in the regulariser's operators.
    for term in composite_terms_of(problem.loss, shape) or problem.form().composite_terms:
        operator = getattr(term.map, "scores", term.map)  # the operator of a multinomial model wraps its data matrix
        if not isinstance(operator, MatrixMap):
            continue
        curvature = term.function.typical_curvature() if supports(term.function, HasTypicalCurvature) else 1.0
        # A multiplies x in the shape `operator.flat`. If that is a matrix, all its columns have the same curvatures.
        squared_norms = squared_row_norms(operator.A.T).reshape(-1, *(1 for _ in operator.flat[1:]))
        diagonal += curvature * np.broadcast_to(squared_norms, operator.flat).reshape(shape)
        count_products(1)
    return diagonal
