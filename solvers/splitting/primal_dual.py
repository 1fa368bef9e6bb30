"""Methods for total variation that work with its dual variable q.

Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications to imaging" (2011).
Beck and Teboulle, "Fast gradient-based algorithms for constrained total variation image denoising and deblurring
problems" (2009).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from optrun.problems.core import Problem, dot
from optrun.problems.differences import Grid
from optrun.problems.linalg import positive_root
from optrun.problems.losses.poisson import Poisson
from optrun.problems.losses.quadratic import SquaredDistance
from optrun.problems.parameters import Positive
from optrun.problems.regularisers.total_variation import TotalVariation
from optrun.solvers.core import Iterate, Need
from optrun.solvers.first_order.momentum import nesterov


def is_denoising(problem: Problem) -> bool:
    f = problem.loss
    return (
        isinstance(f, SquaredDistance) and f.strong_convexity() == 1 and isinstance(problem.regulariser, TotalVariation)
    )


def is_deblurring(problem: Problem) -> bool:
    g = problem.regulariser
    on_image = isinstance(g, TotalVariation) and isinstance(g.differences, Grid) and g.constraint == "orthant"
    return isinstance(problem.loss, Poisson) and on_image


def natural_primal_step(problem: Problem) -> float:
    """For deblurring, x is on the scale of the counts and the duals on the scale of 1, and τ must bridge the two."""
    f = cast(Poisson, problem.loss)
    return 0.4 * (float(f.counts.mean()) or 1.0) / f.blur.norm**2


@dataclass(frozen=True)
class PrimalDual:
    """Step down in x, then up in the duals from the extrapolated x. `balance` scales τ up and σ down.

    For Poisson the loss is dualised too. For denoising it is strongly convex, and the steps are accelerated.
    """

    balance: Positive = 1.0

    def needs(self) -> list[Need]:
        return [
            Need("TV denoising or Poisson deblurring", lambda problem: is_denoising(problem) or is_deblurring(problem))
        ]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        return self._denoise(problem) if is_denoising(problem) else self._deblur(problem)

    def _denoise(self, problem: Problem) -> Iterator[Iterate]:
        f, g = cast(SquaredDistance, problem.loss), cast(TotalVariation, problem.regulariser)
        D, x = g.differences, problem.x0
        ahead, q, tau = x, np.zeros_like(D @ x), self.balance
        while True:
            q = g.project_dual(q + D @ ahead / (tau * D.squared_norm))
            previous, x = x, g.box.project(f.prox(x - tau * D.adjoint(q), tau))
            problem.meter.charge(prox=1)
            yield Iterate(x, tau, dual=q)
            theta = 1 / math.sqrt(1 + tau)
            ahead, tau = x + theta * (x - previous), theta * tau

    def _deblur(self, problem: Problem) -> Iterator[Iterate]:
        f, g = cast(Poisson, problem.loss), cast(TotalVariation, problem.regulariser)
        K, D, y = f.blur, g.differences, f.counts
        tau = self.balance * natural_primal_step(problem)
        sigma_v, sigma_q = 1 / (2 * tau * K.norm**2), 1 / (2 * tau * D.squared_norm)
        x = in_domain = problem.x0
        blurred, v, q = K @ x, np.sign(y), np.zeros_like(D @ x)
        while True:
            previous, x = x, np.maximum(x - tau * (K.norm - K.adjoint @ v + D.adjoint(q)), 0)
            previous_blurred, blurred = blurred, K @ x
            v = np.sign(y) * positive_root(v - sigma_v * (2 * blurred - previous_blurred + f.background), sigma_v * y)
            q = g.project_dual(q + sigma_q * (D @ (2 * x - previous)))
            problem.meter.charge(grad=1, prox=2)  # K and its adjoint, as in a gradient; a primal and a dual prox
            # With no background, x may pass outside the domain of f; the last point inside then stands.
            if f.background or blurred.min(initial=1.0, where=y > 0) > 0:
                in_domain = x
            yield Iterate(in_domain, tau, dual=np.concatenate([v[None], q]))


@dataclass(frozen=True)
class DualFista:
    """Projected FISTA on the edge duals, with x = P_box(Y − Dᵀq) and the step 1/‖D‖²."""

    restart: bool = False

    def needs(self) -> list[Need]:
        return [Need("TV denoising", is_denoising)]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        Y, g = cast(SquaredDistance, problem.loss).Y, cast(TotalVariation, problem.regulariser)
        D = g.differences
        step, betas = 1 / D.squared_norm, nesterov()
        q = ahead = np.zeros_like(D @ Y)
        while True:
            previous, q = q, g.project_dual(ahead + step * (D @ g.primal_point(Y, 1.0, ahead)))
            problem.meter.charge(grad=1, prox=1)
            yield Iterate(g.primal_point(Y, 1.0, q), step, dual=q)
            if self.restart and dot(ahead - q, q - previous) > 0:
                betas = nesterov()
            ahead = q + next(betas) * (q - previous)
