"""The proximal gradient method with Barzilai–Borwein step sizes and a non-monotone line search.

Wright, Nowak and Figueiredo, "Sparse reconstruction by separable approximation" (2009): SpaRSA.
Harmany, Marcia and Willett, "This is SPIRAL-TAP" (2012).
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from optrun.problems.capabilities import HasHessian, require
from optrun.problems.core import dot
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Count, ProperFraction
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.line_search import at_most, backtrack
from optrun.solvers.tools import probe_curvature, prox_step


@dataclass(frozen=True)
class SpectralGradient:
    """The spectral gradient method takes x⁺ = prox_{tg}(x − t∇f(x)) with Barzilai–Borwein steps, as in SpaRSA.

    The first trial is t = ‖s‖²/sᵀy, where s is the last step and y is defined by `curvature`. The line search shrinks
    t until F(x⁺) ≤ F_max − σ‖x⁺ − x‖²/(2t), where F = f + g and F_max is the greatest of its recent values. So F may
    rise for a few iterations. If sᵀy ≤ 0, the first trial is the last step size.

    Args:
        curvature: With `secant`, y is the change of ∇f over the last step, as in SpaRSA. With `hessian`, y = ∇²f(x)s,
            as in SPIRAL-TAP.
        memory: The number of recent values of F from which F_max is taken.
        sufficient_decrease: The constant σ of the line search.
        shrink: The factor by which a step size that fails is multiplied.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.SpectralGradient(memory=10), quiet=True)
    """

    curvature: Literal["secant", "hessian"] = "secant"
    memory: Count = 5
    sufficient_decrease: ProperFraction = 0.01
    shrink: ProperFraction = 0.5

    def needs(self) -> list[Need]:
        if self.curvature == "hessian":
            return [needs.SMOOTH_LOSS, needs.HESSIAN]
        return [needs.SMOOTH_LOSS]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, g = problem.loss, problem.regulariser
        x = problem.x0
        recent_values = deque([problem.objective(x)], maxlen=self.memory)
        gradient = f.gradient(x)
        first_trial = 1 / probe_curvature(f, x, gradient)
        while True:
            for t in backtrack(first_trial, self.shrink, failure="no step size passed the non-monotone line search"):
                trial = prox_step(g, x, gradient, t)
                s, value = trial - x, problem.objective(trial)
                if at_most(value, max(recent_values) - self.sufficient_decrease * dot(s, s) / (2 * t), x, gradient):
                    break
            x = trial
            recent_values.append(value)
            yield Iterate(x, t)

            last_gradient, gradient = gradient, f.gradient(x)
            y = require(f, HasHessian).hessian(x) @ s if self.curvature == "hessian" else gradient - last_gradient
            first_trial = dot(s, s) / dot(s, y) if dot(s, y) > 0 else t
