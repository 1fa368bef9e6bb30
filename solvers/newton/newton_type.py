"""The proximal Newton and quasi-Newton methods, for min F(x) = f(x) + g(x) with a smooth f.

They share one loop, which has four interchangeable parts: the matrix H of the quadratic model (the metric), the
subsolver that minimises the model, the subsolver's stopping rule, and the rule for the step size. G(x) is the gradient
mapping (x − prox_{tg}(x − t∇f(x)))/t, which is zero exactly at a minimiser.

Lee, Sun and Saunders, "Proximal Newton-type methods for minimizing composite functions" (2014).
Tseng and Yun, "A coordinate gradient descent method for nonsmooth separable minimization" (2009), for blocks.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Protocol, cast, get_args

import numpy as np

from optrun.problems.capabilities import (
    HasHessian,
    HasSmoothHessian,
    IsSymmetricL1,
    Operator,
    SelfConcordant,
    is_packaged,
    require,
    supports,
)
from optrun.problems.core import Array, InputError, norm
from optrun.problems.problem import Problem
from optrun.problems.support.parameters import Count, NonNegative
from optrun.solvers import needs
from optrun.solvers.core import Guarantee, Iterate, Need, QuadraticPhase
from optrun.solvers.line_search import StepRule, line_to
from optrun.solvers.newton import quasi_newton, theorems
from optrun.solvers.newton.coordinate_subsolver import supports_coordinate_descent
from optrun.solvers.newton.graphical_model import GraphicalModel
from optrun.solvers.newton.hessian import ExactHessian
from optrun.solvers.newton.inner_stops import InnerStop, InnerStopName
from optrun.solvers.newton.model import Model
from optrun.solvers.newton.step_rules import STEP_RULES, SelfConcordantStep, StepName, armijo_away_from_boundary
from optrun.solvers.newton.subsolvers import SubsolverName, minimise
from optrun.solvers.structures import is_graphical_lasso
from optrun.solvers.tools import probe_curvature

_FULL_MEMORY_UPDATES = {
    "bfgs": quasi_newton.bfgs_terms,
    "inverse_bfgs": quasi_newton.bfgs_inverse_terms,
    "inverse_dfp": quasi_newton.dfp_inverse_terms,
    "inverse_sr1": quasi_newton.sr1_inverse_terms,
}


def _hessian_supports_coordinate_descent(problem: Problem) -> bool:
    return supports_coordinate_descent(require(problem.loss, HasHessian).hessian(problem.x0), problem.regulariser)


_COORDINATE_DESCENT_ON_HESSIAN = Need(
    f"the graphical lasso, or a linear model with a data matrix and {needs.COORDINATEWISE.words}, to minimise its "
    "quadratic model by coordinate descent",
    _hessian_supports_coordinate_descent,
)


class Metric(Protocol):
    """A metric supplies the matrix H of the quadratic model at each iteration."""

    def at(self, x: Array, gradient: Array, relative_residual: float) -> Operator | quasi_newton.Inverse:
        """Return H at x, given ∇f(x) and the ratio ‖G(x)‖/‖G(x⁰)‖."""

    def update(self, s: Array, y: Array) -> None:
        """Take the last step s = x⁺ − x and the change y = ∇f(x⁺) − ∇f(x)."""


@dataclass(frozen=True)
class NewtonType:
    """A Newton-type method finds the d that minimises the model ∇f(x)ᵀd + ½dᵀHd + g(x + d), and takes x⁺ = x + αd.

    With the Hessian as H it is the proximal Newton method, which for g = 0 is Newton's method. A quasi-Newton method
    updates H from the step s = x⁺ − x and the change y = ∇f(x⁺) − ∇f(x). BFGS takes H⁺ = H + yyᵀ/(sᵀy) − HssᵀH/(sᵀHs).
    For B = H⁻¹, DFP takes B⁺ = B + ssᵀ/(sᵀy) − ByyᵀB/(yᵀBy), and SR1 takes B⁺ = B + uuᵀ/(uᵀy) with u = s − By.

    Below, λ = √(dᵀHd) is the Newton decrement, and m satisfies |f‴| ≤ 2m(f″)^(3/2) along every line.

    Args:
        metric: The matrix H: the `hessian`; a `bfgs` matrix or its limited-memory form `lbfgs`; or `zero_memory_sr1`,
            which is one SR1 update of a multiple of I, and whose model is minimised exactly. For g = 0, `inverse_bfgs`,
            `inverse_lbfgs`, `inverse_dfp` and `inverse_sr1` update H⁻¹ and take d = −H⁻¹∇f(x).
        subsolver: The method that minimises the model: `cd` for coordinate descent, or `fista`. `auto` takes the first
            that applies of a direct formula, conjugate gradients, coordinate descent and FISTA.
        inner_stop: When the subsolver stops. `adaptive` asks for more accuracy as x nears a minimiser. `exact` reduces
            the model's gradient mapping by a factor of 1e-10. `fixed` runs `inner_iterations` iterations.
        step: The rule for α. `armijo` halves α from 1 until F(x + αd) ≤ F(x) + 0.1α(∇f(x)ᵀd + g(x + d) − g(x)). `full`
            is α = 1, which may diverge. The other rules need a self-concordant f. `damped` is α = 1/(1 + mλ). The
            remaining four take α = 1 once mλ < 0.2. Until then, `analytic` takes the damped step, `backtracking` takes
            Armijo's step, `enhanced` takes Armijo's step if that is longer than the damped step and gives no greater
            F, and `forward` doubles the damped step while F falls.
        inner_iterations: The number of iterations of each inner solve, with `inner_stop=fixed`.
        max_inner: The iteration limit of each inner solve, with the other values of `inner_stop`.
        memory: The number of pairs (s, y) that a limited-memory matrix keeps.
        refresh: The number of steps for which each Hessian is used.
        damping: A multiple of I is added to the Hessian, in case that is singular. The multiple starts as this number
            times the curvature of f at x⁰, and falls to zero with the gradient mapping.
        blocks: With more than 1, the coordinates are split into this many blocks. An iteration takes a step in each
            block in turn, with a new model each time.
        smooth_only: Whether to refuse a problem that has a regulariser.
        seed: The seed for the order of coordinate descent on the graphical lasso. The runner passes the seed of the
            run.
        rescale: When a full-memory H is scaled down before an update, so that sᵀHs ≤ sᵀy: `never`, before the `first`
            update, or `always`.

    Example:
        >>> result = runner.compare("lasso n=40 p=20", solvers.NewtonType(metric="lbfgs"), quiet=True)
    """

    metric: Literal[
        "hessian",
        "bfgs",
        "lbfgs",
        "zero_memory_sr1",
        "inverse_bfgs",
        "inverse_lbfgs",
        "inverse_dfp",
        "inverse_sr1",
    ] = "hessian"
    subsolver: SubsolverName = "auto"
    inner_stop: InnerStopName = "adaptive"
    step: StepName = "armijo"
    inner_iterations: Count = 10
    max_inner: Count = 1000
    memory: Count = 50
    refresh: Count = 1
    damping: NonNegative = 1e-3
    blocks: Count = 1
    smooth_only: bool = False
    seed: int = 0
    rescale: quasi_newton.Rescale = "never"

    def __post_init__(self) -> None:
        if self._stores_inverse and self.subsolver != "auto":
            raise InputError(
                f"solver.metric={self.metric} computes its direction by a formula, so it takes no subsolver. "
                "Set solver.subsolver=auto."
            )
        if self.blocks > 1 and (self.metric != "hessian" or self.subsolver == "fista"):
            raise InputError(
                f"solver.blocks={self.blocks} is implemented only for solver.metric=hessian with solver.subsolver=auto "
                "or cd. Choose those, or set solver.blocks=1."
            )
        if self._has_self_concordant_step and (self.metric != "hessian" or self.refresh > 1):
            raise InputError(
                f"solver.step={self.step} needs the exact Hessian at every iterate, which means solver.metric=hessian "
                "and solver.refresh=1. Choose those, or set solver.step=armijo or full."
            )

    @property
    def _stores_inverse(self) -> bool:
        return self.metric.startswith("inverse")

    @property
    def _has_self_concordant_step(self) -> bool:
        return self.step in get_args(SelfConcordantStep)

    @property
    def _has_inner_solve(self) -> bool:
        """Whether the model is minimised iteratively. If it is not, G(x) is not computed, which avoids a prox."""
        return self.metric in ("hessian", "bfgs", "lbfgs") or self.subsolver != "auto"

    def needs(self) -> Iterator[Need]:
        yield needs.SMOOTH_LOSS
        if self.smooth_only or self._stores_inverse:
            yield needs.NO_REGULARISER
        if self._has_self_concordant_step:
            yield needs.SELF_CONCORDANT
        if self.metric == "hessian":
            yield needs.HESSIAN
        if self.metric == "zero_memory_sr1":
            yield needs.EXACT_PROX
        if self.subsolver == "cd" or self.blocks > 1:
            yield Need(
                "solver.metric=hessian, bfgs or lbfgs for solver.subsolver=cd",
                lambda _: self.metric != "zero_memory_sr1",
            )
            yield _COORDINATE_DESCENT_ON_HESSIAN if self.metric == "hessian" else needs.COORDINATEWISE

    def iterate(self, problem: Problem) -> Iterator[Iterate]:
        f, x = problem.loss, problem.x0
        gradient = f.gradient(x)
        metric, curvature = self._metric(problem, gradient)
        t = 1 / curvature
        scale = metric.scale if isinstance(metric, ExactHessian) else 1.0
        model_class = GraphicalModel if self.metric == "hessian" and is_graphical_lasso(problem) else Model
        inner_stop_name = self.inner_stop if self._has_inner_solve else "exact"
        inner_stop = InnerStop(inner_stop_name, self.inner_iterations, self.max_inner)
        step_rule, blocks, rng = self._step_rule(problem), self._blocks(x.shape), np.random.default_rng(self.seed)
        first_residual_norm = 0.0
        known_values: dict[float, float] = {}  # what the last line search already knows of the objective at x
        for block in itertools.cycle(blocks):
            residual = gradient
            if self._has_inner_solve:
                residual = model_class.full_gradient_map(problem, x, gradient, t, scale)
            if first_residual_norm == 0:
                first_residual_norm = norm(residual)
            relative_residual = min(1.0, norm(residual) / first_residual_norm) if first_residual_norm > 0 else 1.0
            H = cast(Operator, metric.at(x, gradient, relative_residual))
            model = model_class(problem, x, gradient, H, t, block, scale)

            accuracy = inner_stop.accuracy(model, model.within_block(residual), relative_residual)
            z = minimise(model, accuracy, self.subsolver, rng)
            line = line_to(problem, x, z, gradient, model.curvature(z), known_values)
            alpha = step_rule(line)
            x, known_values = line.point(alpha), line.values_for_next_line(alpha)
            if block is blocks[-1]:
                yield Iterate(x, alpha, line.decrement)

            gradient = f.gradient(x)
            metric.update(x - model.x, gradient - model.gradient)

    def _metric(self, problem: Problem, gradient: Array) -> tuple[Metric, float]:
        """Return the metric, and the curvature of f along its gradient at x⁰."""
        x = problem.x0
        if self.metric == "hessian":
            hessian = ExactHessian(problem, gradient, self.refresh, self.damping)
            return hessian, hessian.curvature
        curvature = probe_curvature(problem.loss, x, gradient)
        if self.metric == "zero_memory_sr1":
            return quasi_newton.ZeroMemorySR1(curvature, x.shape), curvature
        if self.metric.endswith("lbfgs"):
            return quasi_newton.LimitedMemory(self.memory, curvature, inverse=self._stores_inverse), curvature
        update = _FULL_MEMORY_UPDATES[self.metric]
        return quasi_newton.FullMemory(update, curvature, x.size, self.rescale, inverse=self._stores_inverse), curvature

    def _step_rule(self, problem: Problem) -> StepRule:
        if self.step == "armijo" and self.metric == "hessian" and supports(problem.loss, SelfConcordant):
            # This also halves a step longer than 1/(mλ) while F decreases, to stay away from the edge of the domain.
            return armijo_away_from_boundary
        return STEP_RULES[self.step]

    def _blocks(self, shape: tuple[int, ...]) -> list[Array | None]:
        """Return a Boolean mask for each block of consecutive coordinates, or [None] if there is only one block.

        For a symmetric matrix, a block is some consecutive rows of the upper triangle together with their transpose.
        """
        if self.blocks == 1:
            return [None]
        n_blocks = min(self.blocks, shape[0])
        block_numbers = np.arange(shape[0]) * n_blocks // shape[0]
        if len(shape) == 2:
            block_numbers = np.minimum.outer(block_numbers, block_numbers)
        return [block_numbers == number for number in range(n_blocks)]

    def guarantee(self, problem: Problem, optimum: Array) -> Guarantee | None:
        """Return the theorems that apply. They all need the exact Hessian at every iterate, and a single block."""
        if self.metric != "hessian" or self.refresh > 1 or self.blocks > 1:
            return None
        phase = self._quadratic_phase(problem, optimum)
        if self.step == "damped":
            return theorems.damped_decrease(problem, optimum)._replace(quadratic=phase)
        # The other step rules have no global bound, and only the local quadratic one.
        return None if phase is None else Guarantee("", None, quadratic=phase)

    def _quadratic_phase(self, problem: Problem, optimum: Array) -> QuadraticPhase | None:
        """Return the theorem of local quadratic convergence, which needs each model to be minimised exactly."""
        f = problem.loss
        if self.inner_stop != "exact" or self.damping > 0 or not needs.EXACT_PROX.holds(problem):
            return None
        if self._has_self_concordant_step:
            return theorems.self_concordant_phase(require(f, SelfConcordant), optimum, self.max_inner)
        if supports(f, HasSmoothHessian) and is_packaged(type(f)):
            return theorems.classical_phase(f, self.max_inner)
        return None

    def uses_seed(self, problem: Problem) -> bool:
        """Return whether the seed may affect the run. Only the graphical lasso has a random subsolver."""
        return supports(problem.regulariser, IsSymmetricL1)

    def diagnose(self, problem: Problem) -> str | None:
        """Return a likely cause of divergence."""
        if self.step == "full":
            return "full steps are certain to converge only near a minimiser. Set solver.step=armijo"
        return None
