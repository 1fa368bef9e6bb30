"""A proximal Newton method for the graphical lasso that needs no Cholesky factorisation and no matrix inverse.

The problem is min tr(SΘ) − log det Θ + Σ ρᵢⱼ|Θᵢⱼ| over positive definite Θ, where S is a covariance matrix.

Tran-Dinh, Kyrillidis and Cevher, "A proximal Newton framework for composite minimization: graph learning without
Cholesky decompositions and matrix inversions" (2013).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optrun.problems.capabilities import IsGaussian, IsSymmetricL1, require, supports
from optrun.problems.core import EPSILON, Array, dot
from optrun.problems.linalg import largest_eigenvalue, symmetric_part
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Count, ProperFraction
from optrun.solvers.core import Iterate, Need
from optrun.solvers.line_search import Line
from optrun.solvers.newton.step_rules import STEP_RULES, SelfConcordantStep
from optrun.solvers.newton.subsolvers import quadratic_fista_steps

_GRAPHICAL_LASSO = Need(
    "the graphical lasso",
    lambda problem: supports(problem.loss, IsGaussian) and supports(problem.regulariser, IsSymmetricL1),
)


@dataclass(frozen=True)
class DualNewton:
    """This is the proximal Newton method for the graphical lasso, with each direction found by matrix products alone.

    For the covariance S, the ℓ₁ weights ρ and the iterate Θ, restarted FISTA solves the dual of Newton's subproblem:
    min ½tr((ΘV)²) + tr((ΘSΘ − 2Θ)V) over |Vᵢⱼ| ≤ ρᵢⱼ. With W = Θ(S + V), the direction is d = Θ − WΘ and the Newton
    decrement is λ = √tr((I − W)²). The step is Θ⁺ = Θ + αd. The iterates have no exact zeros, so the trace's column
    `nnz` counts the entries at which |Vᵢⱼ| = ρᵢⱼ.

    Args:
        step: The rule for α, as for `NewtonType`: `analytic`, `damped`, `backtracking`, `enhanced` or `forward`.
        inner_gap: Each dual is solved to a duality gap of this number times min(λ², λ⁴), which keeps the convergence
            quadratic.
        max_inner: The iteration limit for each dual.

    Example:
        >>> result = runner.compare("graphical_lasso p=8", solvers.DualNewton(), quiet=True)
    """

    step: SelfConcordantStep = "analytic"
    inner_gap: ProperFraction = 0.1
    max_inner: Count = 2000

    def needs(self) -> list[Need]:
        return [_GRAPHICAL_LASSO]

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        S, rho = (
            require(problem.loss, IsGaussian).covariance(),
            require(problem.regulariser, IsSymmetricL1).entry_weights(),
        )
        theta = problem.x0
        V = np.clip(-S, -rho, rho)
        np.fill_diagonal(V, rho.diagonal())
        known_values: dict[float, float] = {}
        while True:
            V, z, decrement = self._solve_dual(problem, theta, V)
            # At the subproblem's solution ∇f = −V − Θ⁻¹dΘ⁻¹, which gives ∇fᵀd without an inverse.
            derivative = -dot(V, z - theta) - decrement**2
            # V stands in for ∇f, which `Line` uses only to estimate rounding errors.
            line = Line(problem, theta, z, V, derivative, decrement, known_values)
            alpha = STEP_RULES[self.step](line)
            theta, known_values = line.point(alpha), line.values_for_next_line(alpha)
            yield Iterate(theta, alpha, decrement, nnz=int(np.count_nonzero(np.abs(V) >= rho)))

    def _solve_dual(self, problem: Problem, theta: Array, start: Array) -> tuple[Array, Array, float]:
        """Return the dual solution V, the full step Θ + d, and the decrement λ. FISTA begins at V = `start`."""
        S, rho = (
            require(problem.loss, IsGaussian).covariance(),
            require(problem.regulariser, IsSymmetricL1).entry_weights(),
        )
        L = largest_eigenvalue(theta.__matmul__, (len(theta),)) ** 2
        rounding_error = 8 * EPSILON * len(theta) * dot(rho, np.abs(theta))
        squared_decrement = 0.0

        def gradient_at(V: Array) -> Array:
            """Return the gradient of the dual, which is −(Θ + d), and update λ²."""
            nonlocal squared_decrement
            W_minus_I = theta @ (S + V)
            W_minus_I.flat[:: len(theta) + 1] -= 1  # subtracting I before squaring avoids cancellation
            squared_decrement = max(float(np.einsum("ij,ji", W_minus_I, W_minus_I)), 0.0)
            return symmetric_part(W_minus_I @ theta) - theta

        def projected_step(V: Array, gradient: Array) -> Array:
            return np.clip(V - gradient / L, -rho, rho)

        steps = quadratic_fista_steps(gradient_at, projected_step, start, gradient_at(start))
        for V, gradient, _, _ in itertools.islice(steps, self.max_inner):
            problem.meter.charge(prox=1, inner=1)
            duality_gap = dot(rho, np.abs(gradient)) + dot(V, gradient)
            if duality_gap <= max(self.inner_gap * min(squared_decrement, squared_decrement**2), rounding_error):
                break
        return V, -gradient, squared_decrement**0.5
