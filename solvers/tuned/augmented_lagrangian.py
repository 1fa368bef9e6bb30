"""Solve a linear model with any regulariser g by the augmented Lagrangian method, with semismooth Newton steps.

Each outer iteration replaces g, and a nonsmooth loss, by a Moreau envelope that is shifted by the current multipliers.
The resulting problem in x is differentiable. Newton's method solves it at a rate that does not depend on the scale or
the correlation of the columns of A. Then the multipliers are updated and the penalty parameters grow. See Li, Sun and
Toh, "A highly efficient semismooth Newton augmented Lagrangian method for solving lasso problems" (2018).
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from optrun.problems.capabilities import (
    HasCurvatures,
    HasProxDerivative,
    LinearModel,
    is_finite_everywhere,
    is_smooth,
    require,
    supports,
)
from optrun.problems.core import EPSILON, Array, Regulariser, dot, norm
from optrun.problems.linalg import solve_with, symmetric_part
from optrun.problems.losses.piecewise_linear import PiecewiseLinearLoss
from optrun.problems.maps.hessians import Gram
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem, is_linear_model
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.exact_line_search import root_between
from optrun.solvers.line_search import trial_steps
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import WeightedGram, diagonal_matrix, regularised_cholesky

_TYPICAL_NEWTON_STEPS = 200  # in a whole run
_TYPICAL_LINE_TRIALS = 12  # in one Newton step
_PASSES = 10  # elementwise operations on an array, for each use of it in a Newton step
_PENALTY_GROWTH = 5.0  # from one outer iteration to the next
_MAX_SCALE_GROWTH = 1e4  # the row weights of `_NonsmoothLoss.begin`, and so τ, grow by at most this factor
_CURVATURE_FLOOR = 1e-3  # relative to the mean curvature
# An outer iteration at the largest penalty has stalled if its relative change of x is below _TINY_CHANGE, but is at
# least _SHRINKING_FACTOR times the least change so far. The method ends after _MAX_STALLED_ITERATIONS of them in a row.
_MAX_STALLED_ITERATIONS, _TINY_CHANGE, _SHRINKING_FACTOR = 3, 1e-9, 0.9
_MAX_NEWTON_STEPS = 60  # in one outer iteration
_GRADIENT_REDUCTION = 1e-8  # the Newton steps end once the gradient's norm is this fraction of its first value
_NEGLIGIBLE_STEP = 1e-11  # relative to x
_STEPS_TO_HALVE_GRADIENT = 3  # negligible steps continue only while this many of them halve the gradient's norm
_HESSIAN_REGULARISATION = 1e-9  # times each entry's typical curvature, added to the diagonal of the Hessian
# A finite difference has the step max(_DIFFERENCE_STEP·‖∇e‖∞/τ, _MIN_DIFFERENCE_STEP·‖x‖∞), for the envelope e of g.
_DIFFERENCE_STEP, _MIN_DIFFERENCE_STEP = 1e-5, 1e-10
_FLAT_DERIVATIVE, _LINE_TOLERANCE = 1e-6, 1e-9  # relative to the initial derivative, and to the step size


class _SmoothLoss:
    """This is a twice differentiable loss as a function of the scores z = Ax. It needs no envelope."""

    max_growth = 1e3  # the largest `growth`, the factor by which the penalty parameters exceed their initial values

    def __init__(self, f: HasCurvatures, x: Array) -> None:
        self.f, self.z = f, f.A @ x

    def begin(self, x: Array, growth: float) -> Array:
        """Start an outer iteration. Return row weights W such that diag(AᵀWA) sets the scale of the penalty on g."""
        self.z = self.f.A @ x
        curvatures = self.curvatures()
        typical = curvatures.mean() or np.abs(self.derivatives(0.0)).mean() / _spread(self.f.b)
        return growth * (curvatures + _CURVATURE_FLOOR * typical)

    def derivatives(self, score_change: Array | float) -> Array:
        """Return the derivative of each sample's loss at z + score_change, or NaN outside the domain of the loss."""
        z = self.z + score_change
        is_inside = is_finite_everywhere(self.f) or np.isfinite(self.f.losses(z, self.f.b)).all()
        return self.f.slopes(z, self.f.b) if is_inside else np.full(len(z), np.nan)

    def curvatures(self) -> Array:
        return self.f.curvatures(self.z, self.f.b)

    def move(self, score_change: Array) -> None:
        self.z = self.z + score_change


class _NonsmoothLoss:
    """This is the envelope of a piecewise linear loss max y(z − b) over low ≤ y ≤ high. See also `_SmoothLoss`.

    With the multipliers y and the penalty parameter σ, its derivatives are y + σ(z − b), clipped to [low, high]. Within
    an outer iteration they are updated and not recomputed, because a large σ would magnify the rounding errors of z.
    """

    max_growth = 1e9

    def __init__(self, f: LinearModel) -> None:
        self.f = f
        self.low, self.high = f.slope_range(f.b)
        self.unclipped = np.zeros(len(f.b))
        self.sigma = self.first_sigma = float(np.mean(self.high - self.low)) / _spread(f.b)

    def begin(self, x: Array, growth: float) -> Array:
        """Set σ, update the multipliers, and return row weights that stop growing before σ does."""
        self.sigma = growth * self.first_sigma
        self.unclipped = self.derivatives(0.0) + self.sigma * (self.f.A @ x - self.f.b)
        return np.full(len(self.f.b), self.first_sigma * min(growth, _MAX_SCALE_GROWTH))

    def derivatives(self, score_change: Array | float) -> Array:
        return np.clip(self.unclipped + self.sigma * score_change, self.low, self.high)

    def curvatures(self) -> Array:
        return np.where(self.unclipped == self.derivatives(0.0), self.sigma, 0.0)

    def move(self, score_change: Array) -> None:
        self.unclipped = self.unclipped + self.sigma * score_change


def _spread(b: Array) -> float:
    """Return a positive measure of how much the targets vary."""
    return float(np.abs(b - np.median(b)).mean()) or float(np.abs(b).max()) or 1.0


class _Envelope:
    """This is the envelope of g, with the multiplier v and the penalty parameter τ.

    Its gradient at x is v + τ(x − w), where w = prox_{g/τ}(x + v/τ).
    """

    def __init__(self, g: Regulariser, size: int) -> None:
        self.g, self.v, self.tau = g, np.zeros(size), 1.0

    def begin(self, scales: Array) -> None:
        """Set τ = √(geometric mean × maximum) of `scales`, which holds the loss's curvature in each entry of x."""
        self.tau = float(np.exp(np.log(scales).mean()) * scales.max()) ** 0.5

    def prox(self, x: Array) -> Array:
        return self.g.prox(x + self.v / self.tau, 1 / self.tau)

    def gradient(self, x: Array, w: Array | None = None) -> Array:
        """Return the gradient at x. The caller may pass `prox(x)` as w."""
        return self.v + self.tau * (x - (self.prox(x) if w is None else w))

    def hessian(self, x: Array) -> Array:
        """Return a generalised Hessian. If g does not provide the derivative of its prox, use finite differences."""
        if supports(self.g, HasProxDerivative):
            return self.tau * (np.eye(len(x)) - self.g.prox_derivative(x + self.v / self.tau, 1 / self.tau))
        gradient = self.gradient(x)
        h = max(_DIFFERENCE_STEP * np.abs(gradient).max() / self.tau, _MIN_DIFFERENCE_STEP * np.abs(x).max())
        h = h or _MIN_DIFFERENCE_STEP
        changes = np.array([self.gradient(x + h * unit) for unit in np.eye(len(x))]) - gradient
        is_above_rounding = np.abs(changes) > 4 * EPSILON * self.tau * np.abs(x)
        return symmetric_part(np.where(is_above_rounding, changes / h, 0.0))


def applies_to(problem: Problem) -> bool:
    """Return whether f is a piecewise linear or twice differentiable linear model, and a dense Hessian fits."""
    f = problem.loss
    if not (is_linear_model(problem) and (isinstance(f, PiecewiseLinearLoss) or supports(f, HasCurvatures))):
        return False
    return work.fits_in_memory(2 * problem.x0.size**2, require(f, LinearModel).A.size)


def estimated_cost(problem: Problem) -> float:
    """Estimate the work of solving the problem, in the units of `work.py`."""
    A = require(problem.loss, LinearModel).A
    return _TYPICAL_NEWTON_STEPS * (work.of_gram_matrix(A) + work.of_cholesky(A.shape[1]) + _step_overhead(problem))


def _step_overhead(problem: Problem) -> float:
    """Estimate the work of a Newton step, apart from forming and factorising the Hessian of the loss."""
    g, size = problem.regulariser, problem.x0.size
    n_proxes = _TYPICAL_LINE_TRIALS + (0 if supports(g, HasProxDerivative) else size)
    on_x = n_proxes * (work.of_prox(g, (size,)) + work.of_vector_operations(_PASSES, size))
    on_scores = work.of_vector_operations(_PASSES * _TYPICAL_LINE_TRIALS, require(problem.loss, LinearModel).n_samples)
    return on_x + on_scores + work.of_vector_operations(_PASSES, size**2)


def augmented_lagrangian_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield one iterate for each outer iteration."""
    f = require(problem.loss, LinearModel)
    x = reported_x = problem.x0
    loss = _SmoothLoss(require(f, HasCurvatures), x) if is_smooth(f) else _NonsmoothLoss(f)
    envelope = _Envelope(problem.regulariser, x.size)
    growth = 1.0  # of the penalty parameters, relative to their initial values
    least_change, n_stalled = math.inf, 0
    while n_stalled < _MAX_STALLED_ITERATIONS:
        scales = Gram(f.A, loss.begin(x, growth) / f.divisor, f.ridge_weights).diagonal()
        scales = np.where(scales > 0, scales, scales.max() or 1.0)
        envelope.begin(scales)
        previous = x
        x, has_converged = _minimise(problem, loss, envelope, x, scales / min(growth, _MAX_SCALE_GROWTH))
        w = envelope.prox(x)
        envelope.v = envelope.gradient(x, w)
        if math.isfinite(f.value(w)):
            reported_x = w
        yield Iterate(reported_x, dual=None if is_smooth(f) else loss.derivatives(0.0))

        change = (norm(x - previous) + norm(x - w)) / (norm(x) or 1.0)
        if growth == loss.max_growth:
            is_stalled = _SHRINKING_FACTOR * least_change <= change < _TINY_CHANGE
            n_stalled = n_stalled + 1 if is_stalled else 0
            least_change = min(least_change, change)
        if has_converged:
            growth = min(growth * _PENALTY_GROWTH, loss.max_growth)
    raise NoProgress("the iterates have stalled at machine precision")


def _minimise(
    problem: Problem, loss: _SmoothLoss | _NonsmoothLoss, envelope: _Envelope, x: Array, scales: Array
) -> tuple[Array, bool]:
    """Minimise loss + envelope by Newton's method from x. Return the last point, and whether the method converged.

    `scales` holds a typical curvature for each entry of x, which defines the norms of gradients and of steps.
    """
    f = require(problem.loss, LinearModel)
    gram, roots = WeightedGram(f.A), np.sqrt(scales)
    gradient_norms: list[float] = []
    is_step_negligible = False
    for _ in range(_MAX_NEWTON_STEPS):
        gradient = f.A.T @ loss.derivatives(0.0) / f.divisor + f.ridge_weights * x + envelope.gradient(x)
        problem.meter.charge(grad=1, product=0)
        gradient_norms.append(norm(gradient / roots))
        earlier, recent = gradient_norms[:-_STEPS_TO_HALVE_GRADIENT], gradient_norms[-_STEPS_TO_HALVE_GRADIENT:]
        is_at_rounding_level = is_step_negligible and min(recent) > min(earlier, default=math.inf) / 2
        if gradient_norms[-1] <= _GRADIENT_REDUCTION * gradient_norms[0] or is_at_rounding_level:
            return x, True

        problem.meter.charge(hess=1, inner=1)
        hessian = diagonal_matrix(f.ridge_weights + _HESSIAN_REGULARISATION * scales)
        hessian += envelope.hessian(x)
        gram.add_to(hessian, loss.curvatures() / f.divisor)
        d = -solve_with(regularised_cholesky(hessian), gradient)
        count_products(2)
        problem.meter.charge(work=_step_overhead(problem))
        Ad = f.A @ d

        def derivative_along_d(alpha: float, x: Array = x, d: Array = d, Ad: Array = Ad) -> float:
            problem.meter.charge(func=1)
            gradient_of_penalties = f.ridge_weights * (x + alpha * d) + envelope.gradient(x + alpha * d)
            return dot(loss.derivatives(alpha * Ad), Ad) / f.divisor + dot(gradient_of_penalties, d)

        alpha = _exact_step_size(derivative_along_d)
        loss.move(alpha * Ad)
        is_step_negligible = alpha * norm(d * roots) <= _NEGLIGIBLE_STEP * norm(x * roots)
        x = x + alpha * d
    return x, False


def _exact_step_size(derivative: Callable[[float], float]) -> float:
    """Return the minimiser in [0, 1] of a convex function, given its derivative, which is NaN outside the domain."""
    initial = derivative(0.0)
    if not initial < 0:
        return 0.0
    for alpha in trial_steps():
        at_alpha = derivative(alpha)
        if at_alpha <= -_FLAT_DERIVATIVE * initial:
            return alpha
        if math.isfinite(at_alpha):
            return root_between(derivative, 0.0, alpha, rtol=_LINE_TOLERANCE)
    return 0.0
