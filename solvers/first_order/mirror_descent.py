"""Mirror descent, which generalises the projected subgradient method for min F(x) = f(x) + g(x).

Beck and Teboulle, "Mirror descent and nonlinear projected subgradient methods for convex optimization" (2003).
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, cast

from optrun.problems.capabilities import (
    HasSubgradient,
    IsGaussian,
    constraint_of,
    is_finite_everywhere,
    is_indicator,
    require,
    supports,
)
from optrun.problems.core import Array, dot
from optrun.problems.linalg import cholesky
from optrun.problems.problem import Problem, is_linear_model
from optrun.problems.support.parameters import Count, NonNegative, Positive
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need
from optrun.solvers.first_order import mirror_maps
from optrun.solvers.first_order.mirror_maps import MirrorMap, MirrorPoint
from optrun.solvers.line_search import at_most, backtrack
from optrun.solvers.tools import one_if_zero, probe_curvature

_POSITIVE_START = Need(
    "the constraint x ≥ 0 or the simplex, and a starting point whose entries are all positive",
    lambda problem: constraint_of(problem.regulariser) in ("orthant", "simplex") and problem.x0.min() > 0,
)
_DEFINITE_START = Need(
    "a problem over positive semidefinite matrices, and a positive definite starting point",
    lambda problem: (
        (supports(problem.loss, IsGaussian) or constraint_of(problem.regulariser) == "semidefinite")
        and problem.x0.ndim == 2
        and cholesky(problem.x0) is not None
    ),
)
_DATA_MATRIX = Need(
    "a linear model with a data matrix, a loss that is finite everywhere, and no constraint but a box or the simplex",
    lambda problem: (
        is_linear_model(problem)
        and is_finite_everywhere(problem.loss)
        and constraint_of(problem.regulariser) not in ("semidefinite", "other")
    ),
)
_MIRROR_MAPS: dict[str, tuple[type[MirrorMap], Need]] = {  # bregman=auto takes the first whose need is met
    "entropy": (mirror_maps.Entropy, _POSITIVE_START),
    "von_neumann": (mirror_maps.VonNeumann, _DEFINITE_START),
    "euclidean": (mirror_maps.Euclidean, needs.FINITE_LOSS),
    "burg": (mirror_maps.Burg, _POSITIVE_START),
    "log_det": (mirror_maps.LogDeterminant, _DEFINITE_START),
    "mahalanobis": (mirror_maps.Mahalanobis, _DATA_MATRIX),
    "gram": (mirror_maps.FullMahalanobis, _DATA_MATRIX),
}
_ANY_MIRROR_MAP = Need(
    "a loss that is finite everywhere, or else a constraint x ≥ 0, simplex or semidefinite cone with the starting "
    "point strictly inside it",
    lambda problem: any(need.holds(problem) for _, need in _MIRROR_MAPS.values()),
)
_ONLY_A_CONSTRAINT = Need(
    "a problem with no regulariser, apart from a box or the simplex",
    lambda problem: is_indicator(problem.regulariser) and constraint_of(problem.regulariser) != "other",
)


@dataclass(frozen=True)
class MirrorDescent:
    """Mirror descent takes as x⁺ the feasible z that minimises t·vᵀz + D(z, x), where v is a subgradient of F at x.

    D(z, x) = ψ(z) − ψ(x) − ∇ψ(x)ᵀ(z − x) is the Bregman divergence of the mirror map ψ. Without a constraint the step
    is ∇ψ(x⁺) = ∇ψ(x) − tv. With ψ(x) = ½‖x‖² it is the projected subgradient method.

    Args:
        bregman: The mirror map ψ. `euclidean` is ½‖x‖². `gram` is ½xᵀQx, where Q is a multiple of AᵀA for the data
            matrix A, and `mahalanobis` uses only the diagonal of Q. For x ≥ 0, `entropy` is Σ xⱼ log xⱼ and `burg` is
            −Σ log xⱼ. For matrices, `von_neumann` is tr(X log X) and `log_det` is −log det X. `auto` takes the first of
            `entropy`, `von_neumann` and `euclidean` that applies.
        step_size: The constant c of the diminishing step, or the first t of the majorising step. The default c depends
            on ψ: for entropy on the simplex in p dimensions it is √(2 ln p).
        lipschitz: The constant L_f of the diminishing step is this number, or the greatest dual norm of a subgradient
            so far if that is greater.
        horizon: A number that replaces k in the diminishing step, which makes the step size constant.
        step: `diminishing` is t = c/(L_f √k) at iteration k. `majorising`, for a smooth f, doubles the last t and then
            halves it until f(x⁺) ≤ f(x) + ∇f(x)ᵀ(x⁺ − x) + D(x⁺, x)/t.

    Example:
        >>> result = runner.compare("simplex n=20 p=5", solvers.MirrorDescent(step="majorising"), quiet=True)
    """

    bregman: Literal["auto", "euclidean", "mahalanobis", "gram", "entropy", "burg", "von_neumann", "log_det"] = "auto"
    step_size: Positive | None = None
    lipschitz: NonNegative = 0.0
    horizon: Count | None = None
    step: Literal["diminishing", "majorising"] = "diminishing"

    def needs(self) -> Iterator[Need]:
        yield needs.SUBGRADIENT
        if self.bregman == "auto":
            yield _ANY_MIRROR_MAP
        else:
            _, need = _MIRROR_MAPS[self.bregman]
            yield need
        if self.step == "majorising":
            yield from (needs.SMOOTH_LOSS, _ONLY_A_CONSTRAINT)
            yield Need(
                "solver.bregman=euclidean, mahalanobis, gram or burg, or entropy on the simplex, for step=majorising",
                lambda problem: self._mirror_map(problem).divergence(problem.x0, problem.x0) is not None,
            )

    def _mirror_map(self, problem: Problem) -> MirrorMap:
        if self.bregman == "auto":
            map_class = next(map_class for map_class, need in _MIRROR_MAPS.values() if need.holds(problem))
        else:
            map_class, _ = _MIRROR_MAPS[self.bregman]
        return map_class(problem)

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        if self.step == "majorising":
            return self._with_majorising_steps(problem)
        return self._with_diminishing_steps(problem)

    def _with_majorising_steps(self, problem: Problem) -> Iterator[Iterate]:
        f, mirror = problem.loss, self._mirror_map(problem)
        x, theta, value = problem.x0, mirror.to_dual(problem.x0), f.value(problem.x0)
        first_trial = self.step_size
        while True:
            gradient = f.gradient(x)
            if first_trial is None:
                first_trial = 1 / probe_curvature(f, x, gradient)
            for t in backtrack(first_trial, failure="no step size passed the Bregman backtracking test"):
                trial = mirror.to_primal(theta - t * gradient)
                if trial is None:
                    continue
                trial_value = f.value(trial.x)
                model = value + dot(gradient, trial.x - x) + cast(float, mirror.divergence(trial.x, x)) / t
                if at_most(trial_value, model, x, gradient):
                    break
            # If the two sides agree to rounding error, the test is no evidence that a longer step would pass.
            passed_by_rounding = at_most(model, trial_value, x, gradient)
            first_trial = t if passed_by_rounding else 2 * t
            x, theta = cast(MirrorPoint, trial)
            value = trial_value
            yield Iterate(x, t)

    def _with_diminishing_steps(self, problem: Problem) -> Iterator[Iterate]:
        f, g, mirror = problem.loss, require(problem.regulariser, HasSubgradient), self._mirror_map(problem)
        x, theta = problem.x0, mirror.to_dual(problem.x0)
        c, L = self.step_size, self.lipschitz
        for k in itertools.count(1):
            subgradient = f.gradient(x) + g.subgradient(x)
            if c is None:
                c = mirror.step_constant(subgradient)
            L = max(L, mirror.dual_norm(subgradient, x))
            first_trial = c / (one_if_zero(L) * math.sqrt(k if self.horizon is None else self.horizon))
            for t in backtrack(first_trial, failure="no step size kept the iterate in the domain of the mirror map"):
                trial = mirror.to_primal(theta - t * subgradient)
                if trial is not None:
                    x, theta = trial
                    break
            yield Iterate(x, t, slope=L)

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        """Return the bound on F − F*. In it D = D(x*, x⁰), L = L_f, and the sums are over the step sizes so far.

        There is no bound if D is unknown or infinite. The diminishing step also needs a strongly convex ψ and a loss
        that is finite everywhere.
        """
        mirror = self._mirror_map(problem)
        divergence = mirror.divergence(optimum, problem.x0)
        if divergence is None or divergence == math.inf:
            return None
        if self.step == "diminishing" and not (mirror.is_strongly_convex and is_finite_everywhere(problem.loss)):
            return None
        sum_of_steps = sum_of_squares = 0.0

        def bound(k: int, iterate: Iterate) -> float:
            nonlocal sum_of_steps, sum_of_squares
            t = cast(float, iterate.step_size)
            L = 0.0 if iterate.slope is None else iterate.slope
            sum_of_steps += t
            sum_of_squares += t * t
            return (divergence + 0.5 * L * L * sum_of_squares) / sum_of_steps

        if self.step == "majorising":
            return Guarantee("D/Σt", bound)
        return Guarantee("(D + ½L²Σt²)/Σt", bound, on_best=True)
