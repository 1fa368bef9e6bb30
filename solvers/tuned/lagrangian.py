"""Any linear model, by the augmented Lagrangian method with semismooth Newton steps inside.

g, and a loss with a kink, are replaced by their Moreau envelopes about the present multipliers. That leaves a smooth
problem in x, on which Newton's method does not feel the scale or the correlation of the columns.
Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method for solving lasso problems" (2018).
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from optrun.problems.capabilities import HasCurvatures, HasProxDerivative, LinearModel, is_smooth, require, supports
from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.linalg import solve_with, symmetric_part
from optrun.problems.losses.piecewise_linear import PiecewiseLinearLoss
from optrun.problems.maps.hessians import Gram
from optrun.problems.meter import count_products
from optrun.problems.problem import Problem, is_linear_model
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.exact_line_search import root_between
from optrun.solvers.line_search import trial_steps
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import WeightedGram, regularised_cholesky, with_diagonal

_USUAL_STEPS = 200
_GROWTH = 5.0  # of the penalties, from one iteration to the next
_NEWTON_STEPS = 60
_PATIENCE = 3
_LINE_TRIALS = 12  # in a usual step


class _SmoothLoss:
    """The loss as a function of z = Ax."""

    most_growth = 1e3

    def __init__(self, f: Any, x: Array) -> None:
        self.f, self.z = f, f.A @ x

    def begin(self, x: Array, growth: float) -> Array:
        """Start an iteration, and return weights of the rows whose Gram matrix is on the scale of the penalty on g."""
        self.z = self.f.A @ x
        curvatures = self.curvatures()
        return growth * (curvatures + 1e-3 * (curvatures.mean() or np.abs(self.slopes(0.0)).mean() / _spread(self.f.b)))

    def slopes(self, shift: Array | float) -> Array:
        z = self.z + shift
        is_inside = getattr(self.f, "finite_everywhere", True) or np.isfinite(self.f.losses(z, self.f.b)).all()
        return self.f.slopes(z, self.f.b) if is_inside else np.full(len(z), np.nan)

    def curvatures(self) -> Array:
        return self.f.curvatures(self.z, self.f.b)

    def move(self, shift: Array) -> None:
        self.z = self.z + shift


class _KinkedLoss:
    """The envelope of max y(z − b) has the slopes y + σ(z − b), clipped. They are updated and never computed afresh
    within an iteration, where a large σ would magnify the rounding of z."""

    most_growth = 1e9

    def __init__(self, f: Any, x: Array) -> None:
        self.f, self.range, self.unclipped = f, f.slope_range(f.b), np.zeros(len(f.b))
        self.sigma = self.first_sigma = float(np.mean(self.range[1] - self.range[0])) / _spread(f.b)

    def begin(self, x: Array, growth: float) -> Array:
        self.sigma = growth * self.first_sigma
        self.unclipped = self.slopes(0.0) + self.sigma * (self.f.A @ x - self.f.b)
        return np.full(len(self.f.b), self.first_sigma * min(growth, 1e4))

    def slopes(self, shift: Array | float) -> Array:
        return np.clip(self.unclipped + self.sigma * shift, *self.range)

    def curvatures(self) -> Array:
        return self.sigma * (self.unclipped == self.slopes(0.0))

    def move(self, shift: Array) -> None:
        self.unclipped = self.unclipped + self.sigma * shift


def _spread(b: Array) -> float:
    return float(np.abs(b - np.median(b)).mean()) or float(np.abs(b).max()) or 1.0


class _Envelope:
    """Of g. At x it has the point w = prox_{g/τ}(x + v/τ) and the gradient v + τ(x − w)."""

    def __init__(self, g: Any, size: int) -> None:
        self.g, self.v = g, np.zeros(size)
        self.tau: Any = 1.0

    def begin(self, scales: Array) -> None:
        self.tau = float(np.exp(np.log(scales).mean()) * scales.max()) ** 0.5

    def at(self, x: Array) -> tuple[Array, Array]:
        w = self.g.prox(x + self.v / self.tau, 1 / self.tau)
        return w, self.v + self.tau * (x - w)

    def hessian(self, x: Array) -> Array:
        """By differences of the prox, unless g knows better. So any g will do."""
        if supports(self.g, HasProxDerivative):
            return self.tau * (np.eye(len(x)) - self.g.prox_derivative(x + self.v / self.tau, 1 / self.tau))
        gradient = self.at(x)[1]
        h = max(1e-5 * np.abs(gradient).max() / self.tau, 1e-10 * np.abs(x).max()) or 1e-10

        changes = np.array([self.at(x + h * unit)[1] for unit in np.eye(len(x))]) - gradient
        return symmetric_part(np.where(np.abs(changes) > 4 * EPSILON * self.tau * np.abs(x), changes / h, 0.0))


def applies_to(problem: Problem) -> bool:
    f = problem.loss
    if not (is_linear_model(problem) and (isinstance(f, PiecewiseLinearLoss) or supports(f, HasCurvatures))):
        return False
    return work.fits_in_memory(2 * problem.x0.size**2, require(f, LinearModel).A.size)


def estimated_cost(problem: Problem) -> float:
    A = require(problem.loss, LinearModel).A
    return _USUAL_STEPS * (work.of_gram_matrix(A) + work.of_cholesky(A.shape[1]) + _overhead_of_a_step(problem))


def _overhead_of_a_step(problem: Problem) -> float:
    g, size, samples = problem.regulariser, problem.x0.size, len(require(problem.loss, LinearModel).b)
    proxes = _LINE_TRIALS + (0 if supports(g, HasProxDerivative) else size)
    of_proxes = proxes * (work.of_prox(g, (size,)) + work.of_vector_operations(10, size))
    return of_proxes + work.of_vector_operations(10 * _LINE_TRIALS, samples) + work.of_vector_operations(10, size**2)


def lagrangian_iterates(problem: Problem) -> Iterator[Iterate]:
    f = require(problem.loss, LinearModel)
    g, x, best = problem.regulariser, problem.x0, problem.x0
    loss = (_SmoothLoss if is_smooth(f) else _KinkedLoss)(f, x)
    envelope = _Envelope(g, x.size)
    growth, least_change, idle = 1.0, math.inf, 0
    while idle < _PATIENCE:
        scales = Gram(f.A, loss.begin(x, growth) / f.divisor, f.ridge_weights).diagonal()
        scales = np.where(scales > 0, scales, scales.max() or 1.0)
        envelope.begin(scales)
        last, (x, is_solved) = x, _minimise(problem, loss, envelope, x, scales / min(growth, 1e4))
        w, envelope.v = envelope.at(x)
        best = w if math.isfinite(f.value(w)) else best
        yield Iterate(best, dual=None if is_smooth(f) else loss.slopes(0.0))

        change = (norm(x - last) + norm(x - w)) / (norm(x) or 1.0)
        if growth == loss.most_growth:
            idle, least_change = (idle + 1) * (0.9 * least_change <= change < 1e-9), min(least_change, change)
        growth = min(growth * _GROWTH, loss.most_growth) if is_solved else growth
    raise NoProgress("the iterates change only by rounding")


def _minimise(
    problem: Problem, loss: _SmoothLoss | _KinkedLoss, envelope: _Envelope, x: Array, scales: Array
) -> tuple[Array, bool]:
    """Newton steps until the gradient has fallen far, or to rounding. Says whether it did."""
    f = require(problem.loss, LinearModel)
    gram = WeightedGram(f.A)
    roots, sizes, is_short = np.sqrt(scales), list[float](), False
    for _ in range(_NEWTON_STEPS):
        gradient = f.A.T @ loss.slopes(0.0) / f.divisor + f.ridge_weights * x + envelope.at(x)[1]
        problem.meter.charge(grad=1, product=0)
        sizes.append(norm(gradient / roots))
        is_stuck = is_short and min(sizes[-3:]) > min(sizes[:-3], default=math.inf) / 2
        if sizes[-1] <= 1e-8 * sizes[0] or is_stuck:
            return x, True
        problem.meter.charge(hess=1, inner=1)
        hessian = with_diagonal(f.ridge_weights + 1e-9 * scales)
        hessian += envelope.hessian(x)
        gram.add_to(hessian, loss.curvatures() / f.divisor)
        d = -solve_with(regularised_cholesky(hessian), gradient)
        count_products(2)
        problem.meter.charge(work=_overhead_of_a_step(problem))
        image = f.A @ d

        def slope(alpha: float, x: Array = x, d: Array = d, image: Array = image) -> float:
            problem.meter.charge(func=1)
            rest = f.ridge_weights * (x + alpha * d) + envelope.at(x + alpha * d)[1]
            return dot(loss.slopes(alpha * image), image) / f.divisor + dot(rest, d)

        alpha = _root(slope)
        loss.move(alpha * image)
        x, is_short = x + alpha * d, alpha * norm(d * roots) <= 1e-11 * norm(x * roots)
    return x, False


def _root(slope: Callable[[float], float]) -> float:
    """The step to the minimum along the line, up to 1. The slope rises, and is NaN outside the domain."""
    if not (start := slope(0.0)) < 0:
        return 0.0
    for alpha in trial_steps():
        if (end := slope(alpha)) <= -1e-6 * start:
            return alpha
        if math.isfinite(end):
            return root_between(slope, 0.0, alpha, rtol=1e-9)
    return 0.0
