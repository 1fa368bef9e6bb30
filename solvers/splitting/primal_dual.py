"""Methods for a sum of terms behind linear maps, which need only the prox of each term and products with each map.

Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications to imaging" (2011).
Condat, "A primal-dual splitting method for convex optimization" (2013), and Vũ (2013).
Yan, "A new primal-dual algorithm for minimizing the sum of three functions with a linear operator" (2018).
Parikh and Boyd, "Proximal algorithms" (2014), section 4.4.2.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import HasLipschitz, HasTiltedMinimiser, is_finite_everywhere, require, supports
from optrun.problems.core import Array
from optrun.problems.problem import Problem
from optrun.problems.sums.split import Split, split_of
from optrun.problems.support.parameters import Positive
from optrun.solvers import needs
from optrun.solvers.core import Iterate, Need
from optrun.solvers.momentum import Acceleration
from optrun.solvers.splitting.scales import natural_step

_WITHIN_THE_LIMIT = 0.99  # of a step that must stay strictly below its bound


@dataclass(frozen=True)
class PrimalDual:
    """x⁺ = prox_{τg}(x − τLᵀy), y⁺ = prox_{σh*}(y + σL(2x⁺ − x)), with τσ‖L‖² = 1: Chambolle and Pock's PDHG.

    The loss is part of g or of h. Where g is strongly convex, τ shrinks and σ grows with each step.

    Args:
        balance: The factor by which τ is scaled up and σ down.

    Example:
        >>> result = runner.compare("trend_filter n=10 rho=0.1", solvers.PrimalDual(), quiet=True)
    """

    balance: Positive = 1.0
    splits_sums = True

    def needs(self) -> list[Need]:
        return [needs.PROX_OF_EACH_TERM]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        form = problem.form().expose_operators()
        split = split_of(form, problem.meter)
        if supports(form.proximal_term, HasTiltedMinimiser):
            mu = form.proximal_term.strong_convexity()
            return _accelerated(problem, split, self.balance / mu, mu)
        return _plain(problem, split, self.balance * natural_step(problem, form))


def _plain(problem: Problem, split: Split, tau: float) -> Iterator[Iterate]:
    g, h, L = split
    sigma = 1 / (tau * L.norm() ** 2)
    x = shown = problem.x0
    Lx, y = L @ x, h.initial_dual()
    while True:
        x = g.prox(x - tau * (L.T @ y), tau)
        previous, Lx = Lx, L @ x
        y = h.conjugate_prox(y + sigma * (2 * Lx - previous), sigma)
        problem.meter.charge(grad=1, product=0)  # a product with L and one with Lᵀ are the work of a gradient
        if is_finite_everywhere(problem.loss) or h.is_in_domain_of_loss(Lx):
            shown = x  # x may pass outside for a while, and the last point inside then stands
        yield Iterate(shown, tau, dual=h.dual_point(y))


def _accelerated(problem: Problem, split: Split, tau: float, mu: float) -> Iterator[Iterate]:
    g, h, L = split
    x = ahead = problem.x0
    y = h.initial_dual()
    while True:
        sigma = 1 / (tau * L.norm() ** 2)
        y = h.conjugate_prox(y + sigma * (L @ ahead), sigma)
        previous, x = x, g.prox(x - tau * (L.T @ y), tau)
        problem.meter.charge(grad=1, product=0)
        yield Iterate(x, tau, dual=h.dual_point(y))
        theta = 1 / math.sqrt(1 + mu * tau)
        ahead, tau = x + theta * (x - previous), theta * tau


@dataclass(frozen=True)
class _WithGradient:
    """For f(x) + g(x) + h(Lx), where ∇f is β-Lipschitz.

    Args:
        step_size: The primal step τ. The dual step σ is then as long as the method's theorem allows.
        step_factor: Without a `step_size`, τ is this over β.
    """

    step_size: Positive | None = None
    step_factor: Positive = 1.0
    splits_sums = True

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.LIPSCHITZ, needs.PROX_OF_EACH_PENALTY]

    def _steps(self, problem: Problem) -> tuple[float, float]:
        """τ and β. By default τ is 1/β, or a step on the problem's own scale if there is no f."""
        beta = require(problem.loss, HasLipschitz).lipschitz()
        tau = self.step_size or self.step_factor * (1 / beta if beta else natural_step(problem, problem.form()))
        return tau, beta

    def diagnose(self, problem: Problem) -> str | None:
        tau, beta = self._steps(problem)
        return f"the step {tau:.3g} is not below 2/L = {2 / beta:.3g}" if tau * beta >= 2 else None


@dataclass(frozen=True)
class CondatVu(_WithGradient):
    """x⁺ = prox_{τg}(x − τ∇f(x) − τLᵀy), y⁺ = prox_{σh*}(y + σL(2x⁺ − x)), for f(x) + g(x) + h(Lx).

    The steps obey 1/τ − σ‖L‖² > β/2, where ∇f is β-Lipschitz.

    Example:
        >>> result = runner.compare("trend_filter n=10 rho=0.1", solvers.CondatVu(), quiet=True)
    """

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, (g, h, L), (tau, beta) = problem.loss, problem.split(), self._steps(problem)
        room = 1 / tau - beta / 2 if tau * beta < 2 else 1 / tau  # a longer τ may be tried, and has no theorem
        sigma = _WITHIN_THE_LIMIT * room / L.norm() ** 2
        x, y = problem.x0, np.zeros(L.size)
        while True:
            previous, x = x, g.prox(x - tau * (f.gradient(x) + L.T @ y), tau)
            y = h.conjugate_prox(y + sigma * (L @ (2 * x - previous)), sigma)
            yield Iterate(x, tau)


@dataclass(frozen=True)
class PD3O(_WithGradient):
    """Condat–Vũ with 2x⁺ − x + τ∇f(x) − τ∇f(x⁺) in the dual step, which allows τ < 2/β and τσ‖L‖² ≤ 1.

    Example:
        >>> result = runner.compare("trend_filter n=10 rho=0.1", solvers.PD3O(), quiet=True)
    """

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, (g, h, L), (tau, _) = problem.loss, problem.split(), self._steps(problem)
        sigma = 1 / (tau * L.norm() ** 2)
        x, y = problem.x0, np.zeros(L.size)
        descended = x - tau * f.gradient(x)
        while True:
            x = g.prox(descended - tau * (L.T @ y), tau)
            previous, descended = descended, x - tau * f.gradient(x)
            y = h.conjugate_prox(y + sigma * (L @ (x + descended - previous)), sigma)
            yield Iterate(x, tau)


@dataclass(frozen=True)
class LinearisedADMM:
    """x⁺ = prox_{τg}(x − (τ/t)Lᵀ(Lx − z + u)), z⁺ = prox_{th}(Lx⁺ + u), u⁺ = u + Lx⁺ − z⁺, with τ‖L‖² = t.

    The loss is part of g or of h.

    Args:
        balance: The factor by which τ and t are scaled up, and so the penalty 1/t down.

    Example:
        >>> result = runner.compare("trend_filter n=10 rho=0.1", solvers.LinearisedADMM(), quiet=True)
    """

    balance: Positive = 1.0
    splits_sums = True

    def needs(self) -> list[Need]:
        return [needs.PROX_OF_EACH_TERM]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        form = problem.form().expose_operators()
        g, h, L = split_of(form, problem.meter)
        tau = self.balance * natural_step(problem, form)
        t = tau * L.norm() ** 2
        x = shown = problem.x0
        Lx = z = L @ x
        u = np.zeros(L.size)
        while True:
            x = g.prox(x - (tau / t) * (L.T @ (Lx - z + u)), tau)
            Lx = L @ x
            z = h.prox(Lx + u, t)
            u = u + Lx - z
            problem.meter.charge(grad=1, product=0)
            if is_finite_everywhere(problem.loss) or h.is_in_domain_of_loss(Lx):
                shown = x
            yield Iterate(shown, tau, dual=h.dual_point(u / t))


_SMOOTH_DUAL = Need(
    "a squared distance to all of x, as in denoising",
    lambda problem: supports(problem.form().proximal_term, HasTiltedMinimiser),
)


@dataclass(frozen=True)
class DualFista:
    """FISTA on the dual of g(x) + h(Lx), for a μ-strongly convex g: x minimises g(x) + yᵀLx, and the step is μ/‖L‖².

    Beck and Teboulle, "Fast gradient-based algorithms for constrained total variation image denoising" (2009).

    Args:
        restart: Whether the momentum is dropped when it overshoots.

    Example:
        >>> result = runner.compare("trend_filter n=10 rho=0.1", solvers.DualFista(restart=True), quiet=True)
    """

    restart: bool = False
    splits_sums = True

    def needs(self) -> list[Need]:
        return [_SMOOTH_DUAL, needs.PROX_OF_EACH_TERM]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        form = problem.form().expose_operators()
        g = require(form.proximal_term, HasTiltedMinimiser)
        _, h, L = split_of(form, problem.meter)

        def primal_point(y: Array) -> Array:
            return g.tilted_minimiser(L.T @ y)

        step = g.strong_convexity() / L.norm() ** 2
        acceleration = Acceleration(np.zeros(L.size), restart=self.restart)
        while True:
            y = h.conjugate_prox(acceleration.y + step * (L @ primal_point(acceleration.y)), step)
            problem.meter.charge(grad=1, product=0)
            yield Iterate(primal_point(y), step, dual=h.dual_point(y))
            acceleration.extrapolate(y)
