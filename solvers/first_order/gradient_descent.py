"""Gradient descent and the heavy-ball method, for minimising a smooth function f.

L is the Lipschitz constant of ∇f, μ is the strong convexity constant of f, and κ = L/μ is the condition number. In the
bounds, R = ‖x⁰ − x*‖ and Δ₀ = f(x⁰) − f(x*). The bounds are from Nesterov, "Introductory lectures on convex
optimization".
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from optrun.problems.capabilities import HasHessian, HasLipschitz, HasStrongConvexity, require, supports
from optrun.problems.core import Array, InputError, Loss, dot
from optrun.problems.linalg import largest_eigenvalue
from optrun.problems.maps.hessians import Gram
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import BelowOne, Positive
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need
from optrun.solvers.exact_line_search import DirectionalDerivative, minimise_on_ray
from optrun.solvers.first_order.steps import explain_long_step, fixed_step_size, inverse_lipschitz
from optrun.solvers.line_search import armijo, line_to
from optrun.solvers.tools import one_if_zero, probe_curvature

_StepSizes = Callable[[int, Array, Array, Array], float]
"""A function that returns the step size α, given the iteration k, the point x, ∇f(x) and the search direction."""

_HESSIAN_DIAGONAL = Need(
    "a loss that provides the diagonal of its Hessian, as smooth linear models do",
    lambda problem: supports(problem.loss, HasHessian) and isinstance(problem.loss.hessian(problem.x0), Gram),
)


@dataclass(frozen=True)
class GradientDescent:
    """Gradient descent takes x⁺ = x − α∇f(x) + β(x − x⁻), where x⁻ is the previous iterate. It needs g = 0.

    With a momentum β > 0 it is the heavy-ball method. Below, L is the Lipschitz constant of ∇f, μ is the strong
    convexity constant of f, and κ = L/μ.

    Args:
        step: The rule for α: `fixed`; `diminishing`, which divides the fixed α by √(k + 1) at iteration k = 0, 1, …;
            `optimal`, which is 2(1 + β)/(L + μ); `armijo`, which backtracks from twice the last α; or `exact`, which
            minimises f along the line. If L is unknown and no `step_size` is given, Armijo's rule replaces a fixed or
            diminishing step.
        step_size: The fixed α, which by default is `step_factor`/L. A line search first tries twice this number.
        step_factor: Without a `step_size`, the fixed α is this number divided by L.
        scaling: Either `none`, or `diagonal` to divide ∇f by the diagonal of the Hessian, entry by entry.
        momentum: The number β, or `optimal` for ((√κ − 1)/(√κ + 1))².

    Example:
        >>> result = runner.compare("ridge n=40 p=20", solvers.GradientDescent(step="optimal"), quiet=True)
    """

    step: Literal["fixed", "optimal", "diminishing", "armijo", "exact"] = "fixed"
    step_size: Positive | None = None
    step_factor: Positive = 1.0
    scaling: Literal["none", "diagonal"] = "none"
    momentum: BelowOne | Literal["optimal"] = 0.0
    needs_convexity = False

    def __post_init__(self) -> None:
        if self.scaling == "diagonal" and "optimal" in (self.step, self.momentum):
            raise InputError(
                "solver.step=optimal and solver.momentum=optimal use the constants L and μ of the unscaled loss, so "
                "they cannot be combined with solver.scaling=diagonal. Set solver.scaling=none, or choose another rule."
            )

    def needs(self) -> Iterator[Need]:
        yield from (needs.NO_REGULARISER, needs.SMOOTH_LOSS)
        if "optimal" in (self.step, self.momentum):
            yield from (needs.LIPSCHITZ, needs.STRONGLY_CONVEX)
        if self.step == "exact" or self.momentum != 0:
            yield needs.FINITE_LOSS
        if self.scaling == "diagonal":
            yield _HESSIAN_DIAGONAL

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f = problem.loss
        beta = _contraction(math.sqrt(_condition_number(f))) ** 2 if self.momentum == "optimal" else self.momentum
        step_size_at = self._step_sizes(problem, beta)
        x = previous = problem.x0
        for k in itertools.count():
            gradient = f.gradient(x)
            direction = -gradient / _hessian_diagonal(f, x) if self.scaling == "diagonal" else -gradient
            alpha = step_size_at(k, x, gradient, direction)
            previous, x = x, x + alpha * direction + beta * (x - previous)
            yield Iterate(x, alpha)

    def _step_sizes(self, problem: Problem, beta: float) -> _StepSizes:
        """Return the function that chooses α at each iteration."""
        f = problem.loss
        if self.step == "optimal":
            L, mu = require(f, HasLipschitz).lipschitz(), require(f, HasStrongConvexity).strong_convexity()
            return lambda *_: 2 * (1 + beta) / (L + mu)
        if self.step in ("armijo", "exact") or not self._has_fixed_step(problem):
            return _LineSearch(problem, self.step == "exact", 0.0 if self.step_size is None else self.step_size)
        alpha = self.step_factor * self._safe_step(problem) if self.step_size is None else self.step_size
        if self.step == "diminishing":
            return lambda k, *_: alpha / math.sqrt(k + 1)
        return lambda *_: alpha

    def _has_fixed_step(self, problem: Problem) -> bool:
        """Return whether a fixed step size is given, or can be computed from L."""
        return self.step_size is not None or supports(problem.loss, HasLipschitz)

    def _safe_step(self, problem: Problem) -> float:
        """Return 1/L. With diagonal scaling, L is the greatest eigenvalue of the scaled Hessian at x⁰."""
        if self.scaling == "none":
            return inverse_lipschitz(require(problem.loss, HasLipschitz))
        H = require(problem.loss, HasHessian).hessian(problem.x0)
        root = _hessian_diagonal(problem.loss, problem.x0) ** 0.5
        return 1 / one_if_zero(largest_eigenvalue(lambda v: H @ (v / root) / root, root.shape))

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        """Return the bound on f(xᵏ) − f(x*) for the optimal step, or for a fixed step t below 2/L.

        There is no bound with momentum or with scaling, or if L is unknown.
        """
        f, radius = problem.loss, float(np.linalg.norm(problem.x0 - optimum))
        if self.momentum != 0 or self.scaling != "none" or not supports(f, HasLipschitz):
            return None
        if self.step == "optimal":
            q, L = _contraction(_condition_number(f)), f.lipschitz()
            return Guarantee("((κ − 1)/(κ + 1))²ᵏ LR²/2", lambda k, _: q ** (2 * k) * L * radius**2 / 2, contraction=q)
        t = fixed_step_size(f, self.step_size, self.step_factor)
        if self.step != "fixed" or t * f.lipschitz() >= 2:
            return None
        if t <= inverse_lipschitz(f):
            return _short_step_guarantee(f, t, radius)

        first_gap = f.value(problem.x0) - f.value(optimum)
        decrease = t * (2 - t * f.lipschitz()) * first_gap
        return Guarantee(
            "2Δ₀R²/(2R² + kt(2 − Lt)Δ₀)",
            lambda k, _: 2 * first_gap * radius**2 / one_if_zero(2 * radius**2 + k * decrease),
        )

    def remark(self, problem: Problem) -> str | None:
        """Return the reason why a setting of the step size had no effect, if there is one."""
        if self.step in ("fixed", "diminishing") and not self._has_fixed_step(problem):
            return "∇f has no known Lipschitz constant, so Armijo's rule chose every step. Set solver.step_size"
        return None

    def diagnose(self, problem: Problem) -> str | None:
        """Return a likely cause of divergence: a step size above 2(1 + β)/L."""
        if self.step not in ("fixed", "diminishing") or self.scaling != "none" or self.momentum == "optimal":
            return None
        return explain_long_step(problem, self.step_size, self.step_factor, 2 * (1 + self.momentum))


def _short_step_guarantee(f: Loss, t: float, radius: float) -> Guarantee:
    """Return the bound for a step size t ≤ 1/L. It is the bound for the step 1/L, since 1/t is also a valid L."""
    L = 1 / t
    mu = f.strong_convexity() if supports(f, HasStrongConvexity) else 0.0
    if mu == 0:
        return Guarantee("2LR²/(k + 4)", lambda k, _: 2 * L * radius**2 / (k + 4))
    q = max(0.0, 1 - mu / L)
    return Guarantee(
        "min(4/(k + 4), (1 − μ/L)²ᵏ) LR²/2",
        lambda k, _: min(4 / (k + 4), q ** (2 * k)) * L * radius**2 / 2,
        contraction=q,
    )


def _condition_number(f: Loss) -> float:
    return require(f, HasLipschitz).lipschitz() / require(f, HasStrongConvexity).strong_convexity()


def _contraction(kappa: float) -> float:
    return (kappa - 1) / (kappa + 1)


def _hessian_diagonal(f: Loss, x: Array) -> Array:
    """Return the diagonal of ∇²f(x), with 1 in place of each zero."""
    diagonal = cast(Gram, require(f, HasHessian).hessian(x)).diagonal()
    return np.where(diagonal > 0, diagonal, 1.0)


@dataclass
class _LineSearch:
    """This chooses α by Armijo's rule or by exact minimisation. Both first try twice the last step size `alpha`.

    If `alpha` is zero, the first trial comes from an estimate of the curvature of f.
    """

    problem: Problem
    exact: bool
    alpha: float

    def __call__(self, k: int, x: Array, gradient: Array, direction: Array) -> float:
        f = self.problem.loss
        if not direction.any():
            return self.alpha
        trial = 2 * self.alpha
        if trial == 0:
            trial = dot(gradient, -direction) / dot(direction, direction) / probe_curvature(f, x, gradient)
        if self.exact:
            self.alpha = minimise_on_ray(DirectionalDerivative(f, x, direction, gradient), trial)
        else:
            line = line_to(self.problem, x, x + trial * direction, gradient, curvature=0.0, values={})
            self.alpha = trial * armijo(line)
        return self.alpha
