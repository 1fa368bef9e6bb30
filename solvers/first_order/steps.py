"""Step size rules for the proximal gradient step x = prox_{tg}(y − t∇f(y)).

A rule is called with y and returns x. Its attribute `t` is the step size that it last used. L is the Lipschitz constant
of ∇f.
"""

from dataclasses import dataclass

from optrun.problems.capabilities import HasLipschitz, supports
from optrun.problems.core import Array, dot
from optrun.problems.problem import Problem
from optrun.solvers.line_search import at_most, backtrack
from optrun.solvers.tools import one_if_zero, probe_curvature, prox_step


@dataclass
class FixedStep:
    """This rule uses the same step size t at every iteration."""

    problem: Problem
    t: float

    def __call__(self, y: Array) -> Array:
        return prox_step(self.problem.regulariser, y, self.problem.loss.gradient(y), self.t)


@dataclass
class Backtracking:
    """This rule shrinks t until f(x) ≤ f(y) + ∇f(y)ᵀ(x − y) + ‖x − y‖²/(2t). A point outside the domain of f fails.

    Attributes:
        problem: The problem that gives f and g.
        t: The last step size. If it is zero, the first trial is one over the curvature of f at the first y.
        shrink: The factor by which t is multiplied after a failed trial.
        growth: The factor by which t is multiplied before the first trial, if `may_grow` is true.
        may_grow: Whether the last step passed the test by more than rounding error.
        last_x: The last point returned.
        last_value: The value of f at `last_x`, which is reused when the next step starts there.
    """

    problem: Problem
    t: float = 0.0
    shrink: float = 0.5
    growth: float = 1.0
    may_grow: bool = False
    last_x: Array | None = None
    last_value: float = 0.0

    def __call__(self, y: Array) -> Array:
        return self.from_gradient(y, self.problem.loss.gradient(y))

    def from_gradient(self, y: Array, gradient: Array) -> Array:
        """Return the point x after the step from y, for a caller that already has ∇f(y)."""
        f, g = self.problem.loss, self.problem.regulariser
        value_at_y = self.last_value if y is self.last_x else f.value(y)
        if self.t == 0:
            self.t = 1 / probe_curvature(f, y, gradient)
        elif self.may_grow:
            self.t *= self.growth

        for t in backtrack(self.t, self.shrink, failure="no step size passed the backtracking test"):
            x = prox_step(g, y, gradient, t)
            d = x - y
            value, model = f.value(x), value_at_y + dot(gradient, d) + dot(d, d) / (2 * t)
            if at_most(value, model, y, gradient):
                break
        self.t, self.last_x, self.last_value = t, x, value
        self.may_grow = not at_most(model, value, y, gradient)
        return x


def inverse_lipschitz(f: HasLipschitz) -> float:
    """Return 1/L. If L = 0 then f is affine and any step size is safe, so return 1."""
    return 1 / one_if_zero(f.lipschitz())


def fixed_step_size(f: HasLipschitz, step_size: float | None, factor: float) -> float:
    """Return the `step_size` if one is given, and otherwise factor/L."""
    return factor * inverse_lipschitz(f) if step_size is None else step_size


def explain_long_step(problem: Problem, step_size: float | None, factor: float, limit: float) -> str | None:
    """Return a sentence saying that the fixed step size is above limit/L, or None if it is not or L is unknown."""
    f = problem.loss
    if not supports(f, HasLipschitz):
        return None
    step, max_step = fixed_step_size(f, step_size, factor), limit * inverse_lipschitz(f)
    if step <= max_step:
        return None
    key = "step_factor" if step_size is None else "step_size"
    return (
        f"the step size {step:.4g} is above {limit:.3g}/L = {max_step:.4g}, beyond which the method can be unstable. "
        f"Lower solver.{key}"
    )
