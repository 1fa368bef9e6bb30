"""The steps of `sample_steps.py`, taken by a compiled kernel.

The kernel serves the packaged losses of linear models, with a regulariser that is made of ℓ₁, squared ℓ₂ and bounds on
each coordinate. It updates a coordinate only when a sample has an entry in that column, and then applies all the steps
that the coordinate has missed in closed form. With these *lazy updates*, a step costs only the non-zeros of its rows.
"""

import math

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import Coordinatewise, HasCoordinatewiseProx, LinearModel, require, supports
from optrun.problems.core import Array
from optrun.problems.losses.classification import Logistic, SquaredHinge
from optrun.problems.losses.counts import PoissonLoss
from optrun.problems.losses.least_squares import HuberLoss, LeastSquares
from optrun.problems.losses.piecewise_linear import AbsoluteDeviation, Hinge, PiecewiseLinearLoss, Quantile
from optrun.problems.problem import Problem, is_linear_model
from optrun.solvers import kernels
from optrun.solvers.first_order.sample_steps import SampleSteps

# These are the codes of the losses in `kernels/stochastic.py`. Importing their names would load Numba, which is slow,
# even if no kernel is run.
_DERIVATIVE_FORMULAS = {
    Logistic: 0,
    LeastSquares: 1,
    HuberLoss: 1,
    SquaredHinge: 2,
    PoissonLoss: 3,
    Hinge: 4,
    Quantile: 4,
    AbsoluteDeviation: 4,
}


def fastest_steps(problem: Problem, batch: int, average: bool = False) -> SampleSteps:
    """Return compiled steps if the kernel supports the problem, and plain steps otherwise."""
    has_compiled_loss = is_linear_model(problem) and type(problem.loss) in _DERIVATIVE_FORMULAS
    if has_compiled_loss and supports(problem.regulariser, HasCoordinatewiseProx):
        return CompiledSteps(problem, batch, average)
    return SampleSteps(problem, batch, average)


class CompiledSteps(SampleSteps):
    """This subclass lays the problem out in the arrays that the kernel reads, and lets the kernel take the steps."""

    def __init__(self, problem: Problem, batch: int, average: bool = False) -> None:
        super().__init__(problem, batch, average)
        f = self.f
        A = scipy.sparse.csr_array(f.A)
        self._csr_arrays = A.indptr.astype(np.uint64), A.indices.astype(np.uint32), A.data

        # A coordinate's penalty is a row (l1, l2, lower, upper, ridge): g has l1·|x| + ½·l2·x² on lower ≤ x ≤ upper,
        # and f has ½·ridge·x². Neighbours with equal rows use one copy.
        coordinate_form = require(problem.regulariser, Coordinatewise).coordinate_form(A.shape[1:])
        penalties = np.column_stack([*coordinate_form, np.broadcast_to(f.ridge_weights, A.shape[1])])
        differs_from_previous = np.append(True, (penalties[1:] != penalties[:-1]).any(axis=1))
        self._penalties = penalties[differs_from_previous]
        self._penalty_indices = np.cumsum(differs_from_previous) - 1

        low, high = _derivative_range(f)
        self._samples = np.column_stack([f.b, np.broadcast_to(low, f.n_samples), np.broadcast_to(high, f.n_samples)])

    def take_steps(self, rows: Array, t: float, *, store: bool = False) -> None:
        f = self.f
        l1, l2, lower, upper, ridge = self._penalties.T
        # All that the kernel needs of one coordinate is in one row, so that it is read from memory together.
        steps_applied = np.zeros(len(self.x))
        coordinates = np.column_stack([self.x, self.mean_stored_gradient, steps_applied, self._penalty_indices])
        step_coefficients = np.column_stack([t * l1, 1 - t * ridge, 1 / (1 + t * l2), lower, upper])
        sum_of_iterates = self.sum_of_iterates if self.average else np.empty(0)
        state = coordinates, step_coefficients, self.stored_derivatives, sum_of_iterates
        # `f.divisor` is the number of samples if f is a mean over the samples, and 1 if it is a sum.
        loss = _DERIVATIVE_FORMULAS[type(f)], f.n_samples / f.divisor, self._samples
        # An average needs every iterate. If t·ridge ≥ 1, missed steps flip the sign of x and have no closed form.
        is_lazy = not self.average and t * ridge.max() < 1

        kernels.stochastic.take_steps(self._csr_arrays, loss, state, rows, self.batch, float(t), store, is_lazy)

        n_steps = math.ceil(len(rows) / self.batch)
        self.x = coordinates[:, 0].copy()
        self.mean_stored_gradient = coordinates[:, 1].copy()
        self.n_steps += n_steps
        self.problem.meter.charge(grad=len(rows) / f.n_samples, prox=n_steps)


def _derivative_range(f: LinearModel) -> tuple[Array | float, Array | float]:
    """Return the bounds to which the kernel clips the derivative of each sample's loss."""
    if isinstance(f, PiecewiseLinearLoss):
        return f.slope_range(f.b)
    if isinstance(f, HuberLoss):
        return -f.width, f.width
    return -math.inf, math.inf
