"""The proximal gradient method (ISTA) and its accelerated form (FISTA), for min F(x) = f(x) + g(x) with a smooth f.

In the bounds below, L is the Lipschitz constant of ∇f, μ is the strong convexity constant of f, t is the step size,
R = ‖x⁰ − x*‖ and Δ₀ = F(x⁰) − F*.

Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems" (2009).
O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes" (2015).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from optrun.problems.capabilities import (
    HasLipschitz,
    HasStrongConvexity,
    IterativeProx,
    is_finite_everywhere,
    require,
    supports,
)
from optrun.problems.core import Array, InputError, norm
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import AtLeastOne, Positive, ProperFraction
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need
from optrun.solvers.first_order.steps import (
    Backtracking,
    FixedStep,
    explain_long_step,
    fixed_step_size,
    inverse_lipschitz,
)
from optrun.solvers.momentum import MOMENTUM_RULES, Acceleration, Momentum, MomentumRule


@dataclass(frozen=True)
class ProximalGradient:
    """The proximal gradient method takes x⁺ = prox_{tg}(y − t∇f(y)) and y⁺ = x⁺ + β(x⁺ − x), starting from y = x⁰.

    It is ISTA when the momentum β is zero. It is FISTA when βₖ = (sₖ − 1)/sₖ₊₁ at iteration k = 0, 1, …, where s₀ = 1
    and sₖ₊₁ = (1 + √(1 + 4sₖ²))/2. When g is a constraint, these are projected gradient and Nesterov's method.

    If ∇f has no known Lipschitz constant L, the step size t is always found by backtracking. The momentum is restarted
    whenever y⁺ leaves the domain of f.

    Args:
        momentum: The rule for β: `none`; `nesterov`, which is FISTA's rule; `simple`, which is k/(k + 3); or `optimal`,
            which is (1 − √(μt))/(1 + √(μt)) for a μ-strongly convex f.
        restart: When the rule for β goes back to k = 0: `none` for never, `gradient` when (y − x⁺)ᵀ(x⁺ − x) > 0, or
            `function` when F(x⁺) > F(x).
        step: Whether t is `fixed`, or is found by `backtracking`, which shrinks it until
            f(x⁺) ≤ f(y) + ∇f(y)ᵀ(x⁺ − y) + ‖x⁺ − y‖²/(2t).
        step_size: The fixed t, or the first t that backtracking tries. By default a fixed t is `step_factor`/L, and
            backtracking starts from one over the curvature of f at x⁰.
        step_factor: Without a `step_size`, the fixed t is this number divided by L.
        shrink: The factor by which backtracking multiplies a step size that fails.
        growth: Backtracking first tries the last step size times this factor, if the last step passed the test by more
            than rounding error.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.ProximalGradient(momentum="nesterov"), quiet=True)
    """

    momentum: Momentum | Literal["optimal"] = "none"
    restart: Literal["none", "gradient", "function"] = "none"
    step: Literal["fixed", "backtracking"] = "fixed"
    step_size: Positive | None = None
    step_factor: Positive = 1.0
    shrink: ProperFraction = 0.5
    growth: AtLeastOne = 1.0

    def __post_init__(self) -> None:
        if self.momentum == "optimal" and self.step != "fixed":
            raise InputError(
                "solver.momentum=optimal is computed from a constant step size. Set solver.step=fixed, or choose "
                "solver.momentum=nesterov."
            )

    @property
    def needs_convexity(self) -> bool:
        return self.momentum != "none"

    def needs(self) -> list[Need]:
        if self.momentum == "optimal":
            return [needs.SMOOTH_LOSS, needs.LIPSCHITZ, needs.STRONGLY_CONVEX]
        return [needs.SMOOTH_LOSS]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        step = self._step_rule(problem)
        rule = self._momentum_rule(problem, step.t)
        acceleration = Acceleration(problem.x0, rule, restart=self.restart == "gradient", domain=problem.loss)
        value = math.inf
        while True:
            x = step(acceleration.y)
            yield Iterate(x, step.t)

            if self.restart == "function":
                last_value, value = value, problem.objective(x)
                if value > last_value:
                    acceleration.restart()
            acceleration.extrapolate(x)

    def _momentum_rule(self, problem: Problem, t: float) -> MomentumRule:
        if self.momentum != "optimal":
            return MOMENTUM_RULES[self.momentum]
        root = min(1.0, math.sqrt(require(problem.loss, HasStrongConvexity).strong_convexity() * t))
        return lambda: itertools.repeat((1 - root) / (1 + root))

    def _step_rule(self, problem: Problem) -> FixedStep | Backtracking:
        if self.step == "fixed" and supports(problem.loss, HasLipschitz):
            return FixedStep(problem, fixed_step_size(problem.loss, self.step_size, self.step_factor))
        first_step = 0.0 if self.step_size is None else self.step_size
        return Backtracking(problem, first_step, self.shrink, self.growth)

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        """Return the bound on F(xᵏ) − F* for these settings, or None if no theorem covers them.

        Every bound needs an exact prox, and a fixed t needs t ≤ 1/L. With momentum, t must not grow, there must be no
        restarts, and f must be finite everywhere.
        """
        f, step = problem.loss, self._step_rule(problem)
        if supports(problem.regulariser, IterativeProx):
            return None
        if isinstance(step, FixedStep) and step.t > inverse_lipschitz(require(f, HasLipschitz)):
            return None
        radius = norm(problem.x0 - optimum)
        mu = f.strong_convexity() if supports(f, HasStrongConvexity) else 0.0
        if self.momentum == "none":
            return _ista_guarantee(step, radius, mu)

        step_grows = isinstance(step, Backtracking) and self.growth > 1
        if step_grows or self.restart != "none" or not is_finite_everywhere(f):
            return None
        if self.momentum == "optimal":
            rate = max(0, 1 - (mu * step.t) ** 0.5)
            constant = problem.objective(problem.x0) - problem.objective(optimum) + mu * radius**2 / 2
            return Guarantee("(1 − √(μt))ᵏ (Δ₀ + μR²/2)", lambda k, _: rate**k * constant)
        return _with_least_step("2R²/(t(k + 1)²)", lambda k, t: 2 * radius**2 / (t * (k + 1) ** 2))

    def slopes(self) -> dict[str, float]:
        """Return the rate O(1/k) at which the gradient mapping of ISTA falls."""
        return {"gradient_map": 1} if self.momentum == "none" else {}

    def diagnose(self, problem: Problem) -> str | None:
        """Return a likely cause of divergence: a fixed step size above 2/L, or above 4/(3L) with momentum."""
        if self.step != "fixed":
            return None
        limit = 2.0 if self.momentum == "none" else 4 / 3
        return explain_long_step(problem, self.step_size, self.step_factor, limit)


def _ista_guarantee(step: FixedStep | Backtracking, radius: float, mu: float) -> Guarantee:
    """Return the bound for the method without momentum."""
    if isinstance(step, Backtracking):
        return _with_least_step("R²/(2kt)", lambda k, t: radius**2 / (2 * k * t))
    if mu == 0:  # this is half the textbook bound, and is attained (Taylor, Hendrickx and Glineur, 2017)
        return Guarantee("R²/(4kt)", lambda k, _: radius**2 / (4 * k * step.t))
    rate = max(0.0, 1 - mu * step.t)
    return Guarantee(
        "min(1/(2k), (1 − μt)ᵏ) R²/(2t)",
        lambda k, _: min(1 / (2 * k), rate**k) * radius**2 / (2 * step.t),
        contraction=math.sqrt(rate),
    )


def _with_least_step(statement: str, formula: Callable[[int, float], float]) -> Guarantee:
    """Return the guarantee whose bound is formula(k, t), where t is the least step size so far."""
    least_step = math.inf

    def bound(k: int, iterate: Iterate) -> float:
        nonlocal least_step
        if iterate.step_size:
            least_step = min(least_step, iterate.step_size)
        return formula(k, least_step)

    return Guarantee(statement, bound)
