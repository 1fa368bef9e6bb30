"""Coordinate descent on a Newton-type method's model ∇f(x)ᵀd + ½dᵀHd + g(z), where z = x + d.

It applies to two forms of H. A `Gram` matrix Aᵀdiag(w)A + diag(shift) is the Hessian of a linear model or a BFGS
matrix. A `Kronecker` product W ⊗ W is the Hessian of the graphical lasso. A sweep minimises the model exactly in each
coordinate of the free set in turn. That set holds the coordinates that are non-zero or violate their KKT condition.
The *residual* is the model's gradient mapping.
"""

from abc import ABC, abstractmethod
from typing import cast

import numpy as np
import scipy.linalg

from optrun.problems.capabilities import Coordinatewise, IsSymmetricL1, Operator, require, supports
from optrun.problems.core import Array, norm
from optrun.problems.linalg import cholesky
from optrun.problems.maps.hessians import Gram, Kronecker
from optrun.solvers import kernels
from optrun.solvers.newton.graphical_model import in_single_precision
from optrun.solvers.newton.inner_stops import Accuracy
from optrun.solvers.newton.model import Model

_MAX_BATCH_COST = 2e8  # multiplications in one call of a compiled loop, during which the time limit is not checked
_SINGLE_PRECISION_LIMIT = 1e-4  # single precision is used unless the residual must fall by more than this factor
_FREE_SET_REDUCTION = 0.01  # the free set is chosen again once the gradient mapping has fallen by this factor
_MIN_ROWS_TO_GROUP = 50  # in a smaller matrix, grouping the coordinates by row costs more than it saves
_SWEEPS_BETWEEN_SOLVES = 10  # on a badly scaled problem, a direct solve follows this many sweeps
_MAX_DIRECT_SIZE = 1000  # the greatest number of coordinates in a direct solve


def supports_coordinate_descent(metric: Operator, g: object) -> bool:
    """Return whether coordinate descent is implemented for this matrix H and this regulariser."""
    if isinstance(metric, Kronecker):
        return supports(g, IsSymmetricL1)
    return isinstance(metric, Gram) and supports(g, Coordinatewise)


def coordinate_descent(model: Model, accuracy: Accuracy, rng: np.random.Generator) -> Array:
    """Return the minimiser of the model. Sweeps of the free set alternate with checks of all the coordinates."""
    residual = model.gradient_map(model.x, model.gradient)
    sweeper: _Sweeper
    if isinstance(model.metric, Kronecker):
        needs_double_precision = 0 < accuracy.tolerance < _SINGLE_PRECISION_LIMIT * norm(residual)
        sweeper = _KroneckerSweeper(model, rng, single_precision=not needs_double_precision)
    else:
        sweeper = _GramSweeper(model)

    while True:
        free = (residual != 0) | (sweeper.z != 0)
        if model.block is not None:
            free &= model.block
        violation = sweeper.sweep_free_set(free, accuracy, norm(residual))
        if sweeper.n_sweeps == accuracy.iterations or violation == 0:
            return sweeper.z
        residual = sweeper.residual()
        if norm(residual) <= accuracy.tolerance:
            return sweeper.z


class _Sweeper(ABC):
    """The state of coordinate descent on one model: the point z, which changes in place, and the number of sweeps."""

    update_cost: float
    """The number of multiplications in the update of one coordinate."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.z = model.x.copy()
        self.n_sweeps = 0

    def sweep_free_set(self, free: Array, accuracy: Accuracy, residual_norm: float) -> float:
        """Sweep the coordinates in the mask `free` until they change little, and return the last sweep's violation.

        The violation of a sweep estimates the norm of the model's gradient mapping on the swept coordinates.
        """
        coordinates = self.coordinates_in(free)
        n_batches = 1 + int(len(coordinates) * self.update_cost / _MAX_BATCH_COST)
        batches = np.array_split(coordinates, n_batches)  # views, which follow a reordering of the coordinates
        prox_per_batch = np.count_nonzero(free) / self.z.size / n_batches
        has_tolerance = accuracy.tolerance > 0
        # It would waste work to converge fully on a free set that is about to change.
        target = max(accuracy.tolerance, _FREE_SET_REDUCTION * residual_norm) if has_tolerance else 0.0
        while self.n_sweeps < accuracy.iterations:
            self.n_sweeps += 1
            self.reorder(coordinates)
            squared_violation = 0.0
            for batch in batches:
                squared_violation += self.update(batch)
                self.model.problem.meter.charge(prox=prox_per_batch, inner=1 if batch is batches[-1] else 0)
            if squared_violation**0.5 <= target:
                break
            if has_tolerance and self.n_sweeps % _SWEEPS_BETWEEN_SOLVES == 0:
                self.speed_up(coordinates)
        return squared_violation**0.5

    def coordinates_in(self, free: Array) -> Array:
        """Return the flat indices of the coordinates to sweep, given the mask of the free set."""
        return np.flatnonzero(free)

    def reorder(self, coordinates: Array) -> None:  # noqa: B027
        """Put the coordinates in the order for the next sweep, in place. By default their order is kept."""

    def speed_up(self, coordinates: Array) -> None:  # noqa: B027
        """Improve z by some other method when the sweeps converge slowly. By default nothing is done."""

    @abstractmethod
    def update(self, coordinates: Array) -> float:
        """Minimise over each of these coordinates in turn, and return the sum of their squared violations."""

    @abstractmethod
    def residual(self) -> Array:
        """Return the model's gradient mapping at z."""


class _GramSweeper(_Sweeper):
    """Coordinate descent for H = Aᵀdiag(w)A + diag(shift). Keeping w∘A(z − x) makes an update cost one column of A."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        H, size = cast(Gram, model.metric), model.x.size
        self.H = H
        self.form = require(model.problem.regulariser, Coordinatewise).coordinate_form(model.x.shape)
        self.weighted_product = np.zeros(len(H.weights))
        self.update_cost = H.matrix.size / size + 1

        columns = kernels.columns.pack(H.matrix)
        diagonal = kernels.columns.weighted_squares(columns, H.weights, np.arange(size))
        shift = np.full(size, H.shift, dtype=float)
        gradient, x = model.gradient.ravel(), model.x.ravel()
        self.kernel_arguments = (columns, H.weights, shift, diagonal, gradient, x, tuple(self.form))
        self.violation_per_change = (diagonal + H.shift) * model.scale

    def update(self, coordinates: Array) -> float:
        z = self.z.ravel()
        self.H.count(2 * len(coordinates) / z.size)  # in matrix products: an update reads its column twice
        before = z[coordinates]
        kernels.coordinate.gram_epoch(*self.kernel_arguments, coordinates, z, self.weighted_product)
        return norm(self.violation_per_change[coordinates] * (z[coordinates] - before)) ** 2

    def residual(self) -> Array:
        return self.model.gradient_map(self.z, self._smooth_gradient())

    def _smooth_gradient(self) -> Array:
        """Return ∇f(x) + H(z − x), with one matrix product."""
        model, H = self.model, self.H
        H.count(1)
        return (
            model.gradient + (H.matrix.T @ self.weighted_product).reshape(self.z.shape) + H.shift * (self.z - model.x)
        )

    def speed_up(self, coordinates: Array) -> None:
        """Take a Newton step if the problem is badly scaled, as its columns are then often strongly correlated too."""
        if np.ndim(self.model.scale) > 0:  # only a badly scaled problem has a scale for each coordinate
            self._newton_step(coordinates)
            self.model.problem.meter.charge(inner=1)

    def _newton_step(self, coordinates: Array) -> None:
        """Move z towards the model's minimiser for its present signs, until a coordinate reaches zero or a bound.

        Only the coordinates at which g is differentiable take part.
        """
        z, H = self.z, self.H
        l1, l2, lower, upper = self.form
        lower = np.where(l1 * z > 0, np.maximum(lower, 0), lower)
        upper = np.where(l1 * z < 0, np.minimum(upper, 0), upper)
        is_differentiable = (lower < z) & (z < upper) & ((z != 0) | (l1 == 0))
        moving = coordinates[is_differentiable[coordinates]]
        if not 0 < len(moving) <= _MAX_DIRECT_SIZE:
            return
        factor = cholesky(H.explicit(moving) + np.diag(l2[moving]))
        if factor is None:
            return

        start, lower, upper = z[moving], lower[moving], upper[moving]
        gradient = self._smooth_gradient()[moving] + l1[moving] * np.sign(start) + l2[moving] * start
        d = -scipy.linalg.cho_solve((factor, True), gradient)
        steps_to_bounds = np.divide(np.where(d > 0, upper, lower) - start, d, out=np.ones_like(d), where=d != 0)
        z[moving] = np.clip(start + steps_to_bounds.min(initial=1.0) * d, lower, upper)
        self.weighted_product += H.weights * (H.matrix[:, moving] @ (z[moving] - start))


class _KroneckerSweeper(_Sweeper):
    """Coordinate descent for H = W ⊗ W on symmetric p × p matrices, where entries (i, j) and (j, i) change together.

    Keeping the product DW, where D = z − x, makes an update cost O(p).
    """

    def __init__(self, model: Model, rng: np.random.Generator, *, single_precision: bool) -> None:
        super().__init__(model)
        W = cast(Kronecker, model.metric).factor
        self.W = in_single_precision(W) if single_precision else W
        self.DW = np.zeros_like(self.W)
        self.weights = require(model.problem.regulariser, IsSymmetricL1).entry_weights()
        self.rng = rng
        self.update_cost = 3 * len(W)

    def coordinates_in(self, free: Array) -> Array:
        return np.flatnonzero(np.triu(free))

    def reorder(self, coordinates: Array) -> None:
        """Shuffle the coordinates. The entries of a row are strongly coupled, so a fixed order takes many more sweeps.

        In a large matrix, each entry (i, j) is assigned at random to row i or row j, and the rows are visited in random
        order. The compiled sweep is faster when the entries of a row come together.
        """
        rng, p = self.rng, len(self.z)
        shuffled = rng.permutation(coordinates)
        if p < _MIN_ROWS_TO_GROUP:
            coordinates[:] = shuffled
            return
        rows, columns = divmod(shuffled, p)
        rows, columns = np.where(rng.random(len(rows)) < 0.5, (rows, columns), (columns, rows))
        row_ranks = rng.permutation(p).astype(np.min_scalar_type(p))  # NumPy sorts small integer types faster
        coordinates[:] = (rows * p + columns)[np.argsort(row_ranks[rows], kind="stable")]

    def update(self, coordinates: Array) -> float:
        return kernels.kronecker.epoch(self.W, self.weights, self.model.gradient, coordinates, self.z, self.DW)

    def residual(self) -> Array:
        return self.model.residual(self.z)
