"""Convergence theorems of the proximal Newton method, in the form in which the runner checks and draws them.

For a self-concordant loss f, 2m is its self-concordance constant, λ is the Newton decrement, and ω(τ) = τ − log(1 + τ).
The distance to the minimiser x* is e before a step and e⁺ after it, and Δ₀ = F(x⁰) − F*. A step whose subsolver takes
all `max_inner` iterations is inexact, so it is not checked for quadratic convergence.

Tran-Dinh, Kyrillidis and Cevher, "Composite self-concordant minimization" (2015).
Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite functions" (2014).
"""

import math
from typing import cast

from optrun.problems.capabilities import HasSmoothHessian, SelfConcordant, require
from optrun.problems.core import Array, dot
from optrun.problems.problem import Problem
from optrun.solvers.core import Guarantee, Iterate, QuadraticPhase

# For a self-concordant f, me ≤ _QUADRATIC_RADIUS implies e⁺ ≤ _QUADRATIC_FACTOR·me².
_QUADRATIC_RADIUS = 0.08763
_QUADRATIC_FACTOR = 3.57


def damped_decrease(problem: Problem, optimum: Array) -> Guarantee:
    """Return the bound on F − F* that subtracts the guaranteed decrease of each damped step from Δ₀.

    A step of size α decreases F by at least ω(τ)/m², where τ = mαλ/(1 − mαλ). After an exact inner solve, τ = mλ.
    """
    m = require(problem.loss, SelfConcordant).self_concordance() / 2
    remaining_gap = problem.objective(problem.x0) - problem.objective(optimum)

    def bound(k: int, iterate: Iterate) -> float:
        nonlocal remaining_gap
        length = m * cast(float, iterate.step_size) * cast(float, iterate.decrement)
        tau = length / (1 - length)
        remaining_gap -= (tau - math.log1p(tau)) / m**2
        return remaining_gap

    return Guarantee("Δ₀ − Σ ω(mλ)/m²", bound)


def self_concordant_phase(f: SelfConcordant, optimum: Array, max_inner: int) -> QuadraticPhase:
    """Return the theorem of quadratic convergence for a self-concordant f, with e in the norm of ∇²f(x*)."""
    m, hessian = f.self_concordance() / 2, f.hessian(optimum)
    return QuadraticPhase(
        f"{_QUADRATIC_FACTOR} m·e², once m·e ≤ {_QUADRATIC_RADIUS}",
        factor=_QUADRATIC_FACTOR * m,
        covers=lambda _, e: m * e <= _QUADRATIC_RADIUS,
        max_inner=max_inner,
        least_curvature=1.0,
        norm=lambda d: max(dot(d, hessian @ d), 0) ** 0.5,
    )


def classical_phase(f: HasSmoothHessian, max_inner: int) -> QuadraticPhase | None:
    """Return the theorem for full steps on a μ-strongly convex f with an M-Lipschitz Hessian, or None if μ = 0."""
    mu = f.strong_convexity()
    if mu == 0:
        return None
    return QuadraticPhase(
        "(M/2μ) e²",
        factor=f.hessian_lipschitz() / (2 * mu),
        covers=lambda iterate, _: iterate.step_size == 1,
        max_inner=max_inner,
        least_curvature=mu,
    )
