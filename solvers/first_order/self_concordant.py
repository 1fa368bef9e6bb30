"""The proximal gradient method for min F(x) = f(x) + g(x) with a self-concordant f.

Its step size needs neither a Lipschitz constant nor any value of F.

Tran-Dinh, Kyrillidis and Cevher, "Composite self-concordant minimization" (2015).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

from optrun.problems.capabilities import Operator, SelfConcordant, require
from optrun.problems.core import Array, Regulariser, dot, norm
from optrun.problems.problem import Problem
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need
from optrun.solvers.line_search import trial_steps
from optrun.solvers.tools import curvature_along, prox_step

_MAX_RELATIVE_DISTANCE = 10  # the bound is claimed only if ‖x⁰ − x*‖ is at most this many times ‖x*‖


class _Step(NamedTuple):
    """A step from x towards z = x + d, with its step size α, its decrement λ and the L that gave z."""

    z: Array
    alpha: float
    decrement: float
    L: float


@dataclass(frozen=True)
class SelfConcordantGradient:
    """For a self-concordant f, this method takes x⁺ = x + αd, where d = prox_{g/L}(x − ∇f(x)/L) − x.

    The step size is α = β²/(λ(λ + mβ²)), where λ² = dᵀ∇²f(x)d, β² = L‖d‖², and 2m is the self-concordance constant of
    f. This gives F(x⁺) ≤ F(x) − ω(mβ²/λ)/m², where ω(τ) = τ − log(1 + τ). At each iteration L starts from the
    Barzilai–Borwein estimate of the curvature, and is halved until α ≤ 1.

    Args:
        greedy: If true, the full step x + d is taken when F is lower there than at x + αd, which keeps the guaranteed
            decrease. With `taught`, it is taken when F is lower there than at x. Some courses teach that rule, but it
            loses the guarantee.
        average: Whether to report the mean of the iterates, weighted by their step sizes α.

    Example:
        >>> result = runner.compare("portfolio n=40 p=5", solvers.SelfConcordantGradient(greedy=True), quiet=True)
    """

    greedy: bool | Literal["taught"] = False
    average: bool = False

    def needs(self) -> list[Need]:
        return [needs.SELF_CONCORDANT]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, x = require(problem.loss, SelfConcordant), problem.x0
        m = f.self_concordance() / 2
        weighted_sum, total_weight = 0 * x, 0.0
        gradient, hessian = f.gradient(x), f.hessian(x)
        L = curvature_along(hessian, gradient)
        while True:
            z, alpha, decrement, L = _analytic_step(problem.regulariser, x, gradient, hessian, L, m)
            d = z - x
            if self.greedy:
                alternative = x if self.greedy == "taught" else x + alpha * d
                if problem.objective(alternative) > problem.objective(z):
                    alpha = 1.0
            reported = x = z if alpha == 1 else x + alpha * d
            if self.average:
                weighted_sum, total_weight = weighted_sum + alpha * x, total_weight + alpha
                reported = weighted_sum / total_weight
            yield Iterate(reported, alpha, decrement, extras={"curvature": L})

            last_gradient, gradient, hessian = gradient, f.gradient(x), f.hessian(x)
            derivative_change = dot(d, gradient - last_gradient)
            if derivative_change > 0:
                L = derivative_change / (alpha * dot(d, d))

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        """Return a bound for the averaged iterates, in which R = ‖x⁰ − x*‖.

        Adding up the inequalities of the damped steps leaves the term F(x⁰) − F*, which courses omit. The sum
        telescopes only for a constant L, so the bound is not a theorem. It is returned only if R ≤ 10‖x*‖, the range in
        which it has been tested. It also needs an exact prox and `greedy=False`.
        """
        if not self.average or self.greedy or not needs.EXACT_PROX.holds(problem):
            return None
        radius = norm(problem.x0 - optimum)
        if radius > _MAX_RELATIVE_DISTANCE * norm(optimum):
            return None
        first_error = problem.objective(problem.x0) - problem.objective(optimum)
        greatest_L = total_weight = 0.0

        def bound(k: int, iterate: Iterate) -> float:
            nonlocal greatest_L, total_weight
            greatest_L = max(greatest_L, cast(dict[str, float], iterate.extras)["curvature"])
            total_weight += cast(float, iterate.step_size)
            return (greatest_L * radius**2 / 2 + first_error) / total_weight

        return Guarantee("(max Lⱼ·R²/2 + F(x⁰) − F*)/Σαⱼ", bound)


def _analytic_step(g: Regulariser, x: Array, gradient: Array, hessian: Operator, first_L: float, m: float) -> _Step:
    """Return the step from x, after halving L from `first_L` until α ≤ 1."""
    # An iterative prox stops at a duality gap of relative_gap·‖d‖², so it guarantees only this fraction of the decrease
    # L‖d‖² on which α is based.
    guaranteed_fraction = 1 - getattr(g, "relative_gap", 0.0)
    for L in trial_steps(first_L):
        z = prox_step(g, x, gradient, 1 / L)
        d = z - x
        decrement = max(dot(d, hessian @ d), 0) ** 0.5
        beta_squared = guaranteed_fraction * L * dot(d, d)
        # If λ = 0 then f is linear along d, and the full step is safe.
        alpha = beta_squared / (decrement * (decrement + m * beta_squared)) if decrement else 1.0
        if alpha <= 1:
            break
    return _Step(z, min(alpha, 1.0), decrement, L)
