"""What is proved of Newton's method. Tran-Dinh, Kyrillidis and Cevher (2015); Lee, Sun and Saunders (2014)."""

import math
from typing import cast

from optrun.problems.capabilities import HasSmoothHessian, SelfConcordant
from optrun.problems.core import Array, dot
from optrun.problems.problem import Problem
from optrun.solvers.core import Guarantee, Iterate, QuadraticPhase


def damped_decrease(problem: Problem, optimum: Array) -> Guarantee:
    """A step α with decrement λ lowers F by ω(τ)/m², where τ = mαλ/(1 − mαλ). After an exact solve, τ is mλ."""
    m = cast(SelfConcordant, problem.loss).self_concordance() / 2
    left = problem.objective(problem.x0) - problem.objective(optimum)

    def bound(k: int, iterate: Iterate) -> float:
        nonlocal left
        reach = m * cast(float, iterate.step_size) * cast(float, iterate.decrement)
        tau = reach / (1 - reach)
        left -= (tau - math.log1p(tau)) / m**2
        return left

    return Guarantee("Δ₀ − Σ ω(mλ)/m²", bound)


def self_concordant_phase(f: SelfConcordant, optimum: Array, most_inner: int) -> QuadraticPhase:
    m, hessian = f.self_concordance() / 2, f.hessian(optimum)
    return QuadraticPhase(
        "3.57 m e², once me ≤ 0.08763",
        3.57 * m,
        lambda _, e: m * e <= 0.08763,
        most_inner,
        least_curvature=1.0,
        norm=lambda d: max(dot(d, hessian @ d), 0) ** 0.5,
    )


def classical_phase(f: HasSmoothHessian, most_inner: int) -> QuadraticPhase | None:
    if not (mu := f.strong_convexity()):
        return None
    factor = f.hessian_lipschitz() / (2 * mu)
    return QuadraticPhase("(M/2μ) e²", factor, lambda iterate, _: iterate.step_size == 1, most_inner, mu)
