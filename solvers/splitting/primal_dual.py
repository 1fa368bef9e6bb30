"""These primal-dual methods minimise g(x) + h(Lx), possibly plus a smooth f(x), where L is a linear operator.

They need only the proxes of g and h, and products with L and Lᵀ. The dual variable is y, h* is the convex conjugate of
h, and τ and σ are the primal and dual step sizes. Several terms hᵢ(Lᵢx) are stacked into one.

`splits_sums = True` declares that a method takes the terms of a sum one at a time, so the whole regulariser need not
have a prox. `expose_operators` moves an operator inside g, such as the differences in 1-D total variation, into L.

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

_SAFETY_FACTOR = 0.99  # keeps a step size strictly below its bound


@dataclass(frozen=True)
class PrimalDual:
    """The primal-dual hybrid gradient method (PDHG) of Chambolle and Pock minimises g(x) + h(Lx).

    The loss is part of g or of h. With the conjugate h* and the step sizes τσ‖L‖² = 1, an iteration is

        x⁺ = prox_{τg}(x − τLᵀy),    y⁺ = prox_{σh*}(y + σL(2x⁺ − x)).

    If g is μ-strongly convex and has the capability `HasTiltedMinimiser`, the method is accelerated. With
    θ = 1/√(1 + μτ), it extrapolates to x⁺ + θ(x⁺ − x) in place of 2x⁺ − x, multiplies τ by θ and divides σ by θ.

    Args:
        balance: A factor that multiplies the default τ, and divides the default σ. The default τ comes from
            `natural_step`, or starts at 1/μ in the accelerated method.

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
    x = reported = problem.x0
    Lx, y = L @ x, h.initial_dual()
    while True:
        x = g.prox(x - tau * (L.T @ y), tau)
        previous, Lx = Lx, L @ x
        y = h.conjugate_prox(y + sigma * (2 * Lx - previous), sigma)
        # A product with L and one with Lᵀ count as a gradient. The products themselves are already counted.
        problem.meter.charge(grad=1, product=0)
        if is_finite_everywhere(problem.loss) or h.is_in_domain_of_loss(Lx):
            reported = x  # while x is outside the domain of the loss, the last point inside is reported
        yield Iterate(reported, tau, dual=h.dual_point(y))


def _accelerated(problem: Problem, split: Split, tau: float, mu: float) -> Iterator[Iterate]:
    g, h, L = split
    x = extrapolated = problem.x0
    y = h.initial_dual()
    while True:
        sigma = 1 / (tau * L.norm() ** 2)
        y = h.conjugate_prox(y + sigma * (L @ extrapolated), sigma)
        previous, x = x, g.prox(x - tau * (L.T @ y), tau)
        problem.meter.charge(grad=1, product=0)
        yield Iterate(x, tau, dual=h.dual_point(y))
        theta = 1 / math.sqrt(1 + mu * tau)
        extrapolated, tau = x + theta * (x - previous), theta * tau


@dataclass(frozen=True)
class _WithGradient:
    """This is the base of the methods for f(x) + g(x) + h(Lx), where ∇f has the Lipschitz constant β.

    Args:
        step_size: The primal step size τ. The dual step size σ is the largest that the convergence theorem allows.
        step_factor: Without a `step_size`, τ is this number divided by the Lipschitz constant β of ∇f.
    """

    step_size: Positive | None = None
    step_factor: Positive = 1.0
    splits_sums = True

    def needs(self) -> list[Need]:
        return [needs.SMOOTH_LOSS, needs.LIPSCHITZ, needs.PROX_OF_EACH_PENALTY]

    def _steps(self, problem: Problem) -> tuple[float, float]:
        """Return τ and β. Without a `step_size`, τ is `step_factor` times 1/β, or times `natural_step` if β = 0."""
        beta = require(problem.loss, HasLipschitz).lipschitz()
        tau = self.step_size or self.step_factor * (1 / beta if beta else natural_step(problem, problem.form()))
        return tau, beta

    def diagnose(self, problem: Problem) -> str | None:
        tau, beta = self._steps(problem)
        return f"the step {tau:.3g} is not below 2/L = {2 / beta:.3g}" if tau * beta >= 2 else None


@dataclass(frozen=True)
class CondatVu(_WithGradient):
    """The method of Condat and Vũ minimises f(x) + g(x) + h(Lx), using the gradient of the loss f.

    With the conjugate h*, an iteration is x⁺ = prox_{τg}(x − τ∇f(x) − τLᵀy) and y⁺ = prox_{σh*}(y + σL(2x⁺ − x)).
    The step sizes satisfy 1/τ − σ‖L‖² > β/2, where β is the Lipschitz constant of ∇f.

    Example:
        >>> result = runner.compare("trend_filter n=10 rho=0.1", solvers.CondatVu(), quiet=True)
    """

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f = problem.loss
        g, h, L = problem.split()
        tau, beta = self._steps(problem)
        margin = 1 / tau - beta / 2 if tau * beta < 2 else 1 / tau  # a user may try a τ for which no σ is valid
        sigma = _SAFETY_FACTOR * margin / L.norm() ** 2
        x, y = problem.x0, np.zeros(L.size)
        while True:
            previous, x = x, g.prox(x - tau * (f.gradient(x) + L.T @ y), tau)
            y = h.conjugate_prox(y + sigma * (L @ (2 * x - previous)), sigma)
            yield Iterate(x, tau)


@dataclass(frozen=True)
class PD3O(_WithGradient):
    """The primal-dual three-operator method (PD3O) minimises f(x) + g(x) + h(Lx), using the gradient of the loss f.

    With the conjugate h*, an iteration is

        x⁺ = prox_{τg}(x − τ∇f(x) − τLᵀy),    y⁺ = prox_{σh*}(y + σL(2x⁺ − x + τ∇f(x) − τ∇f(x⁺))).

    It converges if τ < 2/β and τσ‖L‖² ≤ 1, where β is the Lipschitz constant of ∇f.

    Example:
        >>> result = runner.compare("trend_filter n=10 rho=0.1", solvers.PD3O(), quiet=True)
    """

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f = problem.loss
        g, h, L = problem.split()
        tau, _ = self._steps(problem)
        sigma = 1 / (tau * L.norm() ** 2)
        x, y = problem.x0, np.zeros(L.size)
        gradient_step = x - tau * f.gradient(x)
        while True:
            x = g.prox(gradient_step - tau * (L.T @ y), tau)
            previous, gradient_step = gradient_step, x - tau * f.gradient(x)
            y = h.conjugate_prox(y + sigma * (L @ (x + gradient_step - previous)), sigma)
            yield Iterate(x, tau)


@dataclass(frozen=True)
class LinearisedADMM:
    """Linearised ADMM minimises g(x) + h(z) subject to z = Lx, without solving a linear system.

    The loss is part of g or of h. With the scaled dual variable u and the step sizes t = τ‖L‖², an iteration is

        x⁺ = prox_{τg}(x − (τ/t)Lᵀ(Lx − z + u)),    z⁺ = prox_{th}(Lx⁺ + u),    u⁺ = u + Lx⁺ − z⁺.

    Args:
        balance: A factor that multiplies the default τ and t. The penalty parameter is 1/t.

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
        x = reported = problem.x0
        Lx = z = L @ x
        u = np.zeros(L.size)
        while True:
            x = g.prox(x - (tau / t) * (L.T @ (Lx - z + u)), tau)
            Lx = L @ x
            z = h.prox(Lx + u, t)
            u = u + Lx - z
            problem.meter.charge(grad=1, product=0)
            if is_finite_everywhere(problem.loss) or h.is_in_domain_of_loss(Lx):
                reported = x
            yield Iterate(reported, tau, dual=h.dual_point(u / t))


_SMOOTH_DUAL = Need(
    "a loss of the form ½‖x − y‖², as in denoising",
    lambda problem: supports(problem.form().proximal_term, HasTiltedMinimiser),
)


@dataclass(frozen=True)
class DualFista:
    """This is FISTA on the dual problem of min g(x) + h(Lx), for a μ-strongly convex g.

    Let x(y) be the minimiser of g(x) + yᵀLx. From the extrapolated dual point w, a step is y⁺ = prox_{σh*}(w + σLx(w)),
    where h* is the conjugate of h and σ = μ/‖L‖². The reported iterate is x(y⁺).

    Beck and Teboulle, "Fast gradient-based algorithms for constrained total variation image denoising" (2009).

    Args:
        restart: Whether the momentum is reset whenever it points against the last step.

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
