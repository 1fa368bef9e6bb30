"""Mehrotra's predictor-corrector interior-point method.

The number of its iterations hardly depends on the scaling or the correlation of the columns of the data.

The problem is min Σⱼ φⱼ(zⱼ), where zⱼ is a part of z = (x, Lx) for a matrix L (see `program.py`). Each function is a
maximum over a dual variable, φⱼ(zⱼ) = max { yⱼᵀzⱼ − φⱼ*(yⱼ) }, subject to inequalities on yⱼ that have slacks s and
multipliers λ. Let y₀ be the sum of the dual variables on the rows of x, and y their sum on the rows of Lx. The KKT
conditions, relaxed by the barrier parameter μ > 0, are

    y₀ + Lᵀy = 0                                     stationarity in x,
    zⱼ = ∇φⱼ*(yⱼ) + Σₖ λₖ·∇(inequality k)            stationarity in yⱼ,
    s·λ = μ for each inequality                      complementarity.

Each function's `Barrier` gives its last two conditions in full, linearises them, and eliminates ds and dλ. Summed over
the functions, this leaves dy₀ = W₀·dx + r₀ and dy = W·L·dx + r, with W₀ and W positive definite. The Newton direction
therefore solves the KKT system

    [ W₀    Lᵀ  ] [dx]   [ −(y₀ + Lᵀy) − r₀ ]
    [ L   −W⁻¹  ] [dy] = [ −W⁻¹r            ].

Only r₀ and r depend on μ, so one factorisation serves both directions of an iteration. With N inequalities:

1. Predictor: solve the system for μ = 0. Find the longest step, at most 1, that keeps s and λ non-negative,
   or in the second-order cone for a group norm. Find the gap sᵀλ that this step would leave.
2. Set μ = (predicted gap / gap)³ · gap / N.
3. Corrector: solve the system for this μ, with the predictor's second-order term ds·dλ in the complementarity.
4. Move all variables along the corrector, by 0.995 of the longest step or by 1, whichever is less.

Mehrotra, "On the implementation of a primal-dual interior point method" (1992).
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import project_onto_constraint
from optrun.problems.core import Array, Matrix
from optrun.problems.problem import Problem, finite_objective
from optrun.solvers.core import Iterate, NoProgress
from optrun.solvers.tuned import work
from optrun.solvers.tuned.interior.exact_differences import points_with_exact_differences
from optrun.solvers.tuned.interior.program import Program
from optrun.solvers.tuned.interior.starting_point import initialise
from optrun.solvers.tuned.interior.systems import KKTSystem, Weights

_FRACTION_TO_BOUNDARY = 0.995

# "Relative gap" means the gap sᵀλ divided by its value at the start.
# The KKT matrix is regularised by adding a little curvature to each φⱼ*: this number times the relative gap.
_REGULARISATION = 1e-5
# The regularisation stays above this until the relative gap is smaller. If φⱼ is an equality constraint, its entries of
# W are the inverse of the regularisation, and a smaller one would make the other rows vanish in rounding errors.
_REGULARISATION_FLOOR = 1e-10
_REFINE_BELOW = 1e-7  # the relative gap below which each solve gets a step of iterative refinement
_REDUCTION_WITHOUT_INEQUALITIES = 100  # with no gap to measure, each iteration divides the relative gap by this

# The method stops at any of these limits.
_MAX_ITERATIONS = 150
_MIN_RELATIVE_GAP = 1e-19
_SHORT_STEP, _MAX_SHORT_STEPS = 1e-3, 5  # in a row

# The model of the cost.
_TYPICAL_ITERATIONS = 13
# Beyond this many inequalities, the number of iterations grows with this power of their number.
_TYPICAL_INEQUALITIES, _ITERATION_EXPONENT = 5000, 0.2
_PRODUCTS_PER_ITERATION = 8
_OPERATIONS_PER_ITERATION = 60  # NumPy operations on z, and again on the slacks of each barrier
_OPERATIONS_PER_CONE_BARRIER = 900


def estimated_cost(system: KKTSystem) -> float:
    """Estimate the work of solving a problem with this KKT system, in the units of `work.py`."""
    program = system.program
    products = _PRODUCTS_PER_ITERATION * sum(map(work.of_matrix_product, program.matrices))
    iterations = _TYPICAL_ITERATIONS * max(1.0, program.n_pairs / _TYPICAL_INEQUALITIES) ** _ITERATION_EXPONENT
    return iterations * (system.cost + products + _vector_work(program))


def _vector_work(program: Program) -> float:
    """Estimate the work of one iteration, without its matrix products and its factorisation."""
    on_z = work.of_vector_operations(_OPERATIONS_PER_ITERATION, program.n_rows)
    on_slacks = sum(work.of_vector_operations(_OPERATIONS_PER_ITERATION, each.n_pairs) for each in program.barriers)
    return on_z + on_slacks + len(program.cones) * _OPERATIONS_PER_CONE_BARRIER * work.NUMPY_CALL


def interior_iterates(system: KKTSystem, problem: Problem) -> Iterator[Iterate]:
    """Yield the iterates of the method, each with its dual point. `system` must have been made for this problem."""
    program = system.program
    x, typical_weights = initialise(system, problem.x0.ravel())
    first_gap = gap = program.gap()
    relative_gap = 1.0
    short_steps = 0
    for _ in range(_MAX_ITERATIONS):
        problem.meter.charge(hess=1, inner=1)  # a factorisation counts as one evaluation of the Hessian
        problem.meter.charge(work=_vector_work(program))
        newton = _NewtonEquations(system, x, relative_gap, typical_weights)
        dx, max_step = newton.direction(mu=None)
        if program.n_pairs:
            predicted_gap = program.gap(min(max_step, 1.0))
            dx, max_step = newton.direction(mu=min(predicted_gap / gap, 1.0) ** 3 * gap / program.n_pairs)
        step_size = min(1.0, _FRACTION_TO_BOUNDARY * max_step)
        if not (step_size > 0 and np.isfinite(dx).all()):
            break
        x = x + step_size * dx
        for barrier in program.barriers:
            barrier.advance(step_size)
        gap = program.gap()
        yield Iterate(_point_to_report(problem, program, x, gap), step_size, dual=program.dual_point())

        if program.n_pairs:
            relative_gap = min(gap / first_gap, 1.0)
        else:
            relative_gap /= _REDUCTION_WITHOUT_INEQUALITIES
        short_steps = short_steps + 1 if step_size < _SHORT_STEP else 0
        if not relative_gap > _MIN_RELATIVE_GAP or short_steps >= _MAX_SHORT_STEPS:
            break
    yield from _with_exact_differences(problem, program, x)
    raise NoProgress("the interior-point method cannot reduce its duality gap any further")


def _with_exact_differences(problem: Problem, program: Program, x: Array) -> Iterator[Iterate]:
    """Yield a last iterate if rounding x so that its differences are exact lowers the objective."""
    if program.form.constraints or not np.isfinite(x).all():
        return
    for rounded in points_with_exact_differences(program, x):
        point = rounded.reshape(problem.x0.shape)
        if problem.objective(point) < problem.objective(_point_to_report(problem, program, x, program.gap())):
            yield Iterate(point, dual=program.dual_point())
            return


class _NewtonEquations:
    """The KKT system at one point, factorised once for both the predictor and the corrector.

    Args:
        system: The object that factorises the KKT matrix.
        x: The current point, as a vector.
        relative_gap: The gap divided by its first value, which sets the regularisation.
        typical_weights: The scale of the diagonal of W₀ and W, with an entry for each row of z.
    """

    def __init__(self, system: KKTSystem, x: Array, relative_gap: float, typical_weights: Array) -> None:
        self.program = program = system.program
        regularisation = max(_REGULARISATION * relative_gap, min(relative_gap, _REGULARISATION_FLOOR))
        z = program.z_of(x)
        for barrier in program.barriers:
            barrier.linearise(z[barrier.rows], regularisation)
        diagonal = program.sum_on_rows(barrier.weights for barrier in program.barriers)
        # A row on which no function acts would make the system singular.
        diagonal = np.where(diagonal > 0, diagonal, regularisation * typical_weights)
        low_rank = _low_rank_factor(program)
        self.W0 = _weights_on(slice(x.size), diagonal, low_rank)
        self.W = _weights_on(slice(x.size, None), diagonal, low_rank)
        self.solve_once = system.factorise(self.W0, self.W)
        self.refines = relative_gap < _REFINE_BELOW
        y = program.sum_on_rows(barrier.y for barrier in program.barriers)
        self.stationarity_residual = y[: x.size] + program.apply_transpose(y[x.size :])

    def direction(self, mu: float | None) -> tuple[Array, float]:
        """Compute the predictor if `mu` is None, and otherwise the corrector. Return dx and the longest step size.

        The barriers keep their own parts of the direction.
        """
        barriers, size = self.program.barriers, self.program.n_variables
        offset = self.program.sum_on_rows(barrier.newton_offset(mu) for barrier in barriers)  # (r₀, r)
        top = -self.stationarity_residual - offset[:size]
        bottom = -(self.W.inverse @ offset[size:])
        dx, dy = self._solve(top, bottom)
        dz = np.concatenate([dx, self.W.inverse @ dy + bottom])  # by the second equation, this is (dx, L·dx)
        for barrier in barriers:
            barrier.set_direction(dz[barrier.rows])
        inverse_step = float(np.max([barrier.inverse_max_step() for barrier in barriers]))
        return dx, math.inf if inverse_step <= 0 else 1 / inverse_step

    def _solve(self, top: Array, bottom: Array) -> tuple[Array, Array]:
        """Return (dx, dy) for the right-hand side (top, bottom), with iterative refinement near the solution."""
        dx, dy = self.solve_once(top, bottom)
        if not self.refines:
            return dx, dy
        top_residual = top - self.W0 @ dx - self.program.apply_transpose(dy)
        bottom_residual = bottom - self.program.apply(dx) + self.W.inverse @ dy
        dx_correction, dy_correction = self.solve_once(top_residual, bottom_residual)
        return dx + dx_correction, dy + dy_correction


def _low_rank_factor(program: Program) -> Matrix | None:
    """Return the sparse U, with a column for each group norm, for which the weights on z are a diagonal minus UUᵀ."""
    all_rows = np.arange(program.n_rows)
    blocks = [
        scipy.sparse.csr_array((cone.low_rank, (all_rows[cone.rows], cone.groups)), (program.n_rows, cone.n_pairs))
        for cone in program.cones
    ]
    return scipy.sparse.hstack(blocks, format="csr") if blocks else None


def _weights_on(rows: slice, diagonal: Array, low_rank: Matrix | None) -> Weights:
    """Return the block of diag(diagonal) − low_rank·low_rankᵀ that belongs to these rows."""
    if low_rank is None or not low_rank[rows].size:
        return Weights(diagonal[rows])
    return Weights(diagonal[rows], low_rank[rows])


def _point_to_report(problem: Problem, program: Program, x: Array, gap: float) -> Array:
    """Return x in the problem's shape, projected onto its constraints, and with exact zeros where that is safe.

    An interior point never lies exactly at a kink or a bound. The entries that are converging to one are put there,
    unless that raises the objective by more than the gap.
    """
    proximal_term = program.form.proximal_term

    def project(x: Array) -> Array:
        x = x.reshape(problem.x0.shape)
        return project_onto_constraint(proximal_term, x)

    rounded = x.copy()
    all_rows = np.arange(program.n_rows)
    for barrier in program.barriers:
        rows = all_rows[barrier.rows]
        if rows[0] < x.size:  # the function acts on x itself, and not on Lx
            at_kink = barrier.is_at_kink()
            rounded[rows[at_kink]] = barrier.centre[at_kink]
    if np.array_equal(rounded, x):
        return project(x)
    x, rounded = project(x), project(rounded)
    return rounded if finite_objective(problem, rounded) <= finite_objective(problem, x) + gap else x
