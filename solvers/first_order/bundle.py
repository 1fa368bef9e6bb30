"""The proximal bundle method, for min F(x) = f(x) + g(x) with a convex f that need not be smooth.

A subgradient vᵢ of f at any point gives a cutting plane, which lies below f. Written at the current iterate x, it is

    f(z) ≥ f(x) − eᵢ + vᵢᵀ(z − x),

where eᵢ ≥ 0 is its linearisation error at x. The bundle is a set of such planes, and their maximum is the model of f.

Kiwiel, "Proximity control in bundle methods for convex nondifferentiable minimization" (1990).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optrun.problems.core import Array, dot, norm
from optrun.problems.problem import Problem
from optrun.problems.regularisers.sets import Simplex
from optrun.problems.support.parameters import AtLeastTwo, Count, Positive, ProperFraction
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.momentum import Acceleration
from optrun.solvers.tools import one_if_zero, probe_distance

_OVERFLOW_REDUCTION = 10  # the step size t is divided by this if f overflows at the trial point
_LARGE_ERROR = 10  # t is halved after a null step whose new eᵢ is above this many times the predicted decrease
_INNER_GAP = 0.05  # the subproblem is solved to a duality gap of this fraction of the predicted decrease
_CHECK_PERIOD = 5  # the number of inner iterations between two computations of that gap


class _Bundle:
    """The cutting planes: their subgradients vᵢ as rows, their errors eᵢ, and their weights in the dual subproblem."""

    def __init__(self, subgradient: Array, max_size: int) -> None:
        self.subgradients = subgradient.reshape(1, -1)
        self.errors = np.zeros(1)
        self.weights = np.ones(1)
        self.max_size = max_size

    def add(self, subgradient: Array, error: float, weight: float = 0.0) -> None:
        """Add a plane, after making room for it if the bundle is full."""
        if len(self.weights) >= self.max_size:
            self._merge_two_planes()
        self.subgradients = np.vstack([self.subgradients, subgradient.ravel()])
        self.errors = np.append(self.errors, error)
        self.weights = np.append(self.weights, weight)

    def _merge_two_planes(self) -> None:
        """Replace the two planes of least weight by their weighted mean, which keeps the subproblem's solution."""
        order = np.argsort(self.weights, kind="stable")
        i, j, kept = order[0], order[1], np.sort(order[2:])
        weight = self.weights[i] + self.weights[j]
        fraction = self.weights[i] / one_if_zero(weight)
        subgradient = fraction * self.subgradients[i] + (1 - fraction) * self.subgradients[j]
        error = fraction * self.errors[i] + (1 - fraction) * self.errors[j]
        self.subgradients, self.errors, self.weights = self.subgradients[kept], self.errors[kept], self.weights[kept]
        self.add(subgradient, error, weight)

    def move_centre(self, d: Array, old_value: float, new_value: float) -> None:
        """Update the errors when x moves to x + d, and f changes from `old_value` to `new_value`."""
        self.errors = np.maximum(self.errors + new_value - old_value - self.subgradients @ d, 0)


@dataclass(frozen=True)
class ProximalBundle:
    """The proximal bundle method finds the z that minimises f̂(z) + g(z) + ‖z − x‖²/(2t), for a model f̂ of f.

    The model f̂(z) = maxᵢ f(zᵢ) + vᵢᵀ(z − zᵢ) is made from subgradients vᵢ at earlier points zᵢ. It predicts the
    decrease δ = F(x) − f̂(z) − g(z). If F(x) − F(z) ≥ σδ, then x⁺ = z, which is called a serious step. Otherwise
    x⁺ = x, which is a null step. In both cases the cutting plane at z joins the model. t is doubled after a step that
    achieves δ/2, and is halved after a null step whose new plane lies more than 10δ below f at x.

    Args:
        size: The greatest number of cutting planes that are kept.
        step_size: The first t. By default it is estimated from F and a subgradient at x⁰.
        serious_share: The fraction σ of the predicted decrease that a serious step must achieve.
        max_inner: The iteration limit for finding each z.

    Example:
        >>> result = runner.compare("lasso n=20 p=4", solvers.ProximalBundle(), quiet=True)
    """

    size: AtLeastTwo = 30
    step_size: Positive | None = None
    serious_share: ProperFraction = 0.1
    max_inner: Count = 200

    def needs(self) -> list[Need]:
        return [needs.FINITE_LOSS, needs.EXACT_PROX]

    def slopes(self) -> dict[str, float]:
        """Return the rate O(1/√k) at which F − F* falls."""
        return {"suboptimality": 0.5}

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g, x = problem.loss, problem.regulariser, problem.x0
        value, subgradient = f.value(x), f.gradient(x)
        bundle = _Bundle(subgradient, self.size)
        t = self.step_size
        if t is None:
            t = probe_distance(problem, subgradient) / one_if_zero(norm(subgradient))
        while True:
            z, predicted_decrease = self._solve_subproblem(problem, bundle, x, t)
            value_at_z, subgradient = f.value(z), f.gradient(z)
            if not math.isfinite(value_at_z + dot(subgradient, subgradient)):
                t /= _OVERFLOW_REDUCTION
                continue
            d = (z - x).ravel()
            decrease = value - value_at_z + g.value(x) - g.value(z)
            error = value - value_at_z + dot(subgradient.ravel(), d)
            bundle.add(subgradient, error)

            is_serious = decrease >= self.serious_share * predicted_decrease > 0
            if is_serious:
                bundle.move_centre(d, value, value_at_z)
                x, value = z, value_at_z
            yield Iterate(x, t)

            if is_serious and decrease >= predicted_decrease / 2:
                t *= 2
            elif not is_serious and error > _LARGE_ERROR * predicted_decrease > 0:
                t /= 2

    def _solve_subproblem(self, problem: Problem, bundle: _Bundle, x: Array, t: float) -> tuple[Array, float]:
        """Return the minimiser z of the subproblem and the predicted decrease, and update the bundle's weights.

        The dual of the subproblem is over weights w on the simplex, one for each plane, and is solved by FISTA.
        The predicted decrease uses the w-weighted mean of the planes, which equals their maximum at the exact solution.
        """
        g, V = problem.regulariser, bundle.subgradients
        centred = V - V.mean(axis=0)  # adding the same vector to every row does not change the curvature on the simplex
        L = one_if_zero(t * np.linalg.eigvalsh(centred @ centred.T)[-1])
        g_at_x = g.value(x)

        def primal_point(weights: Array) -> Array:
            return g.prox(x - t * (weights @ V).reshape(x.shape), t)

        def heights_at(z: Array) -> Array:
            """Return the value of each plane at z, less f(x). At the primal point this is the gradient of the dual."""
            return V @ (z - x).ravel() - bundle.errors

        acceleration = Acceleration(bundle.weights, restart=False)
        for k in range(1, self.max_inner + 1):
            weights = Simplex().project(acceleration.y + heights_at(primal_point(acceleration.y)) / L)
            acceleration.extrapolate(weights)
            problem.meter.charge(inner=1)
            if k % _CHECK_PERIOD == 1 or k == self.max_inner:
                z = primal_point(weights)
                heights = heights_at(z)
                predicted_decrease = g_at_x - g.value(z) - dot(weights, heights)
                if heights.max() - dot(weights, heights) <= _INNER_GAP * predicted_decrease:
                    break
        bundle.weights = weights
        return z, predicted_decrease
