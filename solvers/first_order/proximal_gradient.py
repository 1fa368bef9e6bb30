"""Proximal gradient methods: momentum × step rule × restart.

Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems" (2009).
O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes" (2015).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from optrun.problems.capabilities import HasLipschitz, HasStrongConvexity, IterativeProx, is_finite_everywhere
from optrun.problems.core import Array, Problem, dot, norm
from optrun.problems.parameters import AtLeastOne, Positive, ProperFraction
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need
from optrun.solvers.first_order.momentum import MOMENTUM_RULES, Momentum
from optrun.solvers.first_order.steps import Backtracking, FixedStep, inverse_lipschitz, step_too_long


@dataclass(frozen=True)
class ProximalGradient:
    """x⁺ = prox_{tg}(y − t∇f(y)), y⁺ = x⁺ + β(x⁺ − x).

    A fixed step is `step_size`, or else `step_factor`/L. Where f has no L, a fixed step backtracks too.
    """

    momentum: Momentum = "none"
    restart: Literal["none", "gradient", "function"] = "none"
    step: Literal["fixed", "backtracking"] = "fixed"
    step_size: Positive | None = None
    step_factor: Positive = 1.0
    shrink: ProperFraction = 0.5
    growth: AtLeastOne = 1.0

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        step = self._step_rule(problem)
        betas = MOMENTUM_RULES[self.momentum]()
        x = y = problem.x0
        value = math.inf
        while True:
            previous, x = x, step(y)
            yield Iterate(x, step.t)

            overshot = self.restart == "gradient" and dot(y - x, x - previous) > 0
            if self.restart == "function":
                value, last_value = problem.objective(x), value
                overshot = value > last_value
            if overshot:
                betas = MOMENTUM_RULES[self.momentum]()
            beta = next(betas)
            y = x + beta * (x - previous) if beta else x
            if beta and not is_finite_everywhere(problem.loss) and problem.loss.value(y) == math.inf:
                y, betas = x, MOMENTUM_RULES[self.momentum]()

    def _step_rule(self, problem: Problem) -> FixedStep | Backtracking:
        if self.step == "fixed" and isinstance(problem.loss, HasLipschitz):
            return FixedStep(problem, self.step_size or self.step_factor * inverse_lipschitz(problem.loss))
        return Backtracking(problem, self.step_size or 0.0, self.shrink, self.growth)

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        f, step, radius = problem.loss, self._step_rule(problem), norm(problem.x0 - optimum)
        if isinstance(problem.regulariser, IterativeProx):
            return None
        if isinstance(step, FixedStep) and step_too_long(problem, step.t, 1.0, limit=1.0):
            return None
        least_step = math.inf

        def t_min(iterate: Iterate) -> float:
            nonlocal least_step
            least_step = min(least_step, iterate.step_size or math.inf)
            return least_step

        if self.momentum != "none":
            grows = isinstance(step, Backtracking) and self.growth > 1
            if grows or self.restart != "none" or not is_finite_everywhere(f):
                return None
            return Guarantee("2R²/(t(k + 1)²)", lambda k, iterate: 2 * radius**2 / (t_min(iterate) * (k + 1) ** 2))
        mu = f.strong_convexity() if isinstance(f, HasStrongConvexity) else 0.0
        if not (mu and isinstance(step, FixedStep)):
            return Guarantee("R²/(2kt)", lambda k, iterate: radius**2 / (2 * k * t_min(iterate)))
        rate = max(0.0, 1 - mu * step.t)
        return Guarantee(
            "min(1/k, (1 − μt)ᵏ) R²/(2t)",
            lambda k, _: min(1 / k, rate**k) * radius**2 / (2 * step.t),
            contraction=math.sqrt(rate),
        )

    def diagnose(self, problem: Problem) -> str | None:
        # Momentum near 1 narrows the stable range of steps from 2/L to 4/(3L).
        limit = 2.0 if self.momentum == "none" else 4 / 3
        return step_too_long(problem, self.step_size, self.step_factor, limit) if self.step == "fixed" else None
