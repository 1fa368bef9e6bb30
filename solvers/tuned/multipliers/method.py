"""The proximal method of multipliers, whose subproblems are solved by semismooth Newton steps with a dense Hessian.

It reaches the accuracy of floating point on any sum of terms that are smooth or have a prox, whatever the scaling of
the variables. The problem is written as min Σ h(Mu + c), with one dual variable y and one step size t for each function
h (see `splitting.py`). Let y⁺(z) be the gradient of the smoothed h that `blocks.py` defines. An outer iteration finds
the step s that solves

    Σ Mᵀy⁺(M(u + s) + c) + δs = 0,

and then replaces u by u + s and each y by its y⁺. The left side is the gradient of a strongly convex function of s,
which Newton's method minimises with a line search. The method converges for any δ > 0 and t > 0, and faster as they
shrink. If every h is smooth, it is the proximal point method, and δ damps the Newton steps far from the solution.

Rockafellar, "Augmented Lagrangians and applications of the proximal point algorithm in convex programming" (1976).
"""

import math
from collections.abc import Iterator

import numpy as np

from optrun.problems.capabilities import is_finite_everywhere, project_onto_constraint
from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.linalg import solve_with
from optrun.problems.meter import Meter
from optrun.problems.problem import Problem, finite_objective
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.splitting.scales import natural_step
from optrun.solvers.tuned import work
from optrun.solvers.tuned.grams import regularised_cholesky
from optrun.solvers.tuned.multipliers.blocks import Block
from optrun.solvers.tuned.multipliers.splitting import Splitting, has_jacobian_formula, is_accepted, terms_of

# With κ the typical curvature of the objective, δ = κ·damping, and t is proportional to 1/(κ·penalty). After each
# subproblem that is solved, the damping is divided by _GROWTH, and the penalty is multiplied by it.
_GROWTH, _MIN_DAMPING, _MAX_PENALTY = 5.0, 1e-14, 1e7
_SMALL_RESIDUAL = 1e-14  # below this primal residual the penalty shrinks instead, because it magnifies rounding errors
_MAX_OUTER_ITERATIONS, _MAX_NEWTON_STEPS = 60, 40
_MAX_NEGLIGIBLE_ITERATIONS = 3  # in a row, that change u and y only by rounding
_ROUNDING = 16 * EPSILON  # a relative change that rounding alone can cause
_INNER_ACCURACY = 0.1  # the error of a subproblem's solution, relative to the length of the outer step
_SMALL_GRADIENT = 1e-10  # once ‖gradient‖ ≤ this × Σ ‖M‖‖y⁺‖, a Newton step that fails to halve it is the last
_MAX_LINE_SEARCH_STEPS = 40
_DERIVATIVE_REDUCTION = 0.1  # the line search reduces the directional derivative to this fraction of its first value

_MAX_VARIABLES = 1100
_TYPICAL_NEWTON_STEPS, _TYPICAL_EVALUATIONS_PER_STEP = 80, 4
_PASSES_PER_EVALUATION = 20  # elementwise operations on the argument of a term, to compute its y⁺
_PASSES_PER_DIFFERENCE = 40  # the same in a finite difference, whose function may be a slow prox


def applies_to(problem: Problem) -> bool:
    """Return whether every term is smooth or has an exact prox, and the dense matrices fit in memory."""
    terms, size = terms_of(problem.form()), problem.x0.size
    if not terms or size > _MAX_VARIABLES:
        return False
    return work.fits_in_memory(size * sum(term.size for term in terms), data_entries=0) and all(map(is_accepted, terms))


def estimated_cost(problem: Problem) -> float:
    """Estimate the work of solving the problem, in the units of `work.py`."""
    of_evaluations = _TYPICAL_EVALUATIONS_PER_STEP * _cost_of_evaluation(problem)
    return _TYPICAL_NEWTON_STEPS * (_cost_of_hessian(problem) + work.of_cholesky(problem.x0.size) + of_evaluations)


def _cost_of_evaluation(problem: Problem) -> float:
    """Estimate the work of computing every y⁺ once."""
    return sum(work.of_vector_operations(_PASSES_PER_EVALUATION, term.size) for term in terms_of(problem.form()))


def _cost_of_hessian(problem: Problem) -> float:
    """Estimate the work of forming the matrix of one Newton step."""
    size, cost = problem.x0.size, 0.0
    for term in terms_of(problem.form()):
        cost += 2 * work.of_gram_matrix(np.broadcast_to(0.0, (term.size, size)))
        cost += work.of_vector_operations(_PASSES_PER_EVALUATION, term.size)
        if not has_jacobian_formula(term):
            cost += size * work.of_vector_operations(_PASSES_PER_DIFFERENCE, term.size)
    return cost


def multiplier_iterates(problem: Problem) -> Iterator[Iterate]:
    """Yield an iterate, with its dual point, after each outer iteration."""
    form = problem.form()
    splitting = Splitting(form)
    blocks, scales = splitting.blocks, splitting.scales
    subproblem = _Subproblem(blocks, problem.meter, _cost_of_evaluation(problem), _cost_of_hessian(problem))
    curvature = scales.min() ** 2 / natural_step(problem, form)
    u, reported_x = problem.x0.ravel() / scales, problem.x0
    damping = penalty = 1.0
    n_negligible = 0
    for _ in range(_MAX_OUTER_ITERATIONS):
        for block in blocks:
            block.begin_iteration(u, curvature, penalty)
        step, duals, is_solved = subproblem.solve(curvature * damping)
        u = u + step
        residual = _update_duals(blocks, duals, u)

        x = project_onto_constraint(form.proximal_term, (scales * u).reshape(form.shape))
        if is_finite_everywhere(problem.loss) or math.isfinite(finite_objective(problem, x)):
            reported_x = x
        yield Iterate(reported_x, dual=splitting.dual_point(reported_x))

        is_negligible = residual <= _ROUNDING and norm(step) <= _ROUNDING * norm(u)
        n_negligible = n_negligible + 1 if is_negligible else 0
        if n_negligible >= _MAX_NEGLIGIBLE_ITERATIONS:
            raise NoProgress("the iterates have stalled at machine precision")
        if is_solved:
            damping = max(damping / _GROWTH, _MIN_DAMPING)
            penalty = (
                min(penalty * _GROWTH, _MAX_PENALTY) if residual > _SMALL_RESIDUAL else max(penalty / _GROWTH, 1.0)
            )
    raise NoProgress("the proximal method of multipliers has reached its limit on iterations")


def _update_duals(blocks: list[Block], duals: list[Array], u: Array) -> float:
    """Replace each y by its y⁺, and return the primal residual: the greatest ‖t(y⁺ − y)‖/(‖M‖‖u‖ + ‖z‖)."""
    residual = 0.0
    for block, y in zip(blocks, duals, strict=True):
        size_of_argument = norm(block.M) * norm(u) + norm(block.z)
        if size_of_argument > 0:
            residual = max(residual, norm(block.t * (y - block.y)) / size_of_argument)
        block.y = y
    return residual


class _Subproblem:
    """This solves the equation for the step s of an outer iteration, and charges the work to the meter."""

    def __init__(self, blocks: list[Block], meter: Meter, evaluation_cost: float, hessian_cost: float) -> None:
        self.blocks, self.meter = blocks, meter
        self.evaluation_cost, self.hessian_cost = evaluation_cost, hessian_cost
        self.product_cost = sum(work.of_matrix_product(block.M) for block in blocks)

    def solve(self, delta: float) -> tuple[Array, list[Array], bool]:
        """Return the step s, the y⁺ of each block there, and whether s is as accurate as the outer iteration needs."""
        blocks = self.blocks
        step = np.zeros(blocks[0].M.shape[1])
        images = [np.zeros(len(block.M)) for block in blocks]  # Ms for each block
        duals = self._duals(images)
        previous_norm = math.inf
        for _ in range(_MAX_NEWTON_STEPS):
            summands = [y @ block.M for block, y in zip(blocks, duals, strict=True)]
            gradient = sum(summands, delta * step)
            gradient_norm = norm(gradient)
            if not math.isfinite(gradient_norm):
                raise NoProgress("the Newton steps have overflowed")
            size_of_summands = sum(norm(block.M) * norm(y) for block, y in zip(blocks, duals, strict=True))
            has_stalled = previous_norm / 2 < gradient_norm <= _SMALL_GRADIENT * size_of_summands
            if has_stalled or gradient_norm <= self._tolerance(delta, step, duals):
                return step, duals, True
            previous_norm = gradient_norm

            direction = -solve_with(self._factorised_hessian(delta, images), gradient)
            changes = [block.M @ direction for block in blocks]
            self.meter.charge(hess=1, inner=1, product=2 * len(blocks), work=self.hessian_cost + 3 * self.product_cost)
            alpha, duals = self._line_search(
                images, changes, duals, dot(gradient, direction), delta * norm(direction) ** 2
            )
            if alpha == 0:  # rounding errors hide any further decrease
                return step, duals, True
            step = step + alpha * direction
            images = [image + alpha * change for image, change in zip(images, changes, strict=True)]
        return step, duals, False

    def _duals(self, images: list[Array]) -> list[Array]:
        self.meter.charge(grad=1, prox=1, product=0, work=self.evaluation_cost)
        return [block.updated_dual(image) for block, image in zip(self.blocks, images, strict=True)]

    def _tolerance(self, delta: float, step: Array, duals: list[Array]) -> float:
        """Return the norm of the gradient below which the subproblem's error is small relative to the outer step."""
        squared_length = delta * dot(step, step)
        for block, y in zip(self.blocks, duals, strict=True):
            squared_length += dot(y - block.y, block.t * (y - block.y))
        return _INNER_ACCURACY * math.sqrt(delta * squared_length)

    def _factorised_hessian(self, delta: float, images: list[Array]) -> Array:
        H = delta * np.eye(self.blocks[0].M.shape[1], order="F")
        for block, image in zip(self.blocks, images, strict=True):
            H += block.hessian(image)
        np.fill_diagonal(H, np.maximum(H.diagonal(), delta))  # finite differences can make an entry negative
        return regularised_cholesky(H)

    def _line_search(
        self, images: list[Array], changes: list[Array], duals: list[Array], derivative: float, curvature: float
    ) -> tuple[float, list[Array]]:
        """Return a step size α ≤ 1 near the minimiser along the Newton direction p, and the y⁺ of each block there.

        The search finds a root of the directional derivative, which unlike a function value stays accurate near the
        solution. It alternates between secant steps and bisection.

        Args:
            images: Ms for each block, at α = 0.
            changes: Mp for each block.
            duals: y⁺ for each block, at α = 0.
            derivative: The directional derivative at α = 0, which is negative.
            curvature: δ‖p‖², the second derivative of ½δ‖s + αp‖² in α.
        """
        low, at_low, duals_at_low = 0.0, derivative, duals
        high, at_high = 1.0, math.inf
        alpha = 1.0
        for attempt in range(_MAX_LINE_SEARCH_STEPS):
            trial = self._duals([image + alpha * change for image, change in zip(images, changes, strict=True)])
            increase = sum(dot(new - old, change) for new, old, change in zip(trial, duals, changes, strict=True))
            at_alpha = derivative + alpha * curvature + increase
            if abs(at_alpha) <= -_DERIVATIVE_REDUCTION * derivative and (at_alpha <= 0 or alpha == 1):
                return alpha, trial
            if at_alpha <= 0:
                if alpha == 1:
                    return alpha, trial
                low, at_low, duals_at_low = alpha, at_alpha, trial
            else:
                high, at_high = alpha, at_alpha
            if attempt % 2 == 0 and math.isfinite(at_high):
                alpha = low + (high - low) * at_low / (at_low - at_high)
            elif high > _GROWTH * low > 0:  # the bracket spans orders of magnitude
                alpha = math.sqrt(low * high)
            else:
                alpha = (low + high) / 2
        return low, duals_at_low
