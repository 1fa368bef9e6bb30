"""Two ways to take a nearly optimal primal-dual pair of a quadratic program to the accuracy of rounding.

The program is min ½wᵀPw + qᵀw subject to Aw + s = b, where the slack s is zero for equations and non-negative for
inequalities (see `standard_form.py`). It should be equilibrated. Its multipliers are y.

*Active-set refinement* guesses that the equations, and the inequalities whose multiplier exceeds their slack, hold with
equality. With Aₐ and bₐ for these active rows, it solves the KKT system Pw + Aₐᵀyₐ = −q, Aₐw = bₐ. That system is
singular if the program is degenerate, so it is solved by iterative refinement from the given pair, with the regularised
matrix [[P + δI, Aₐᵀ], [Aₐ, −δI]]. This converges to the solution nearest to the pair, whose multipliers and slacks tend
to keep their signs. If the guess is right, the result is exact, even in directions in which the objective is flat.

*Newton refinement* needs no guess. It takes Newton steps on Pw + q + Aᵀy = 0, Aw + s = b and sᵢyᵢ = μ for the
inequalities, while μ falls to zero. It converges more slowly, but from less accurate pairs.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from optrun.problems.core import EPSILON, Array, Matrix, norm
from optrun.solvers.programs.standard_form import Pair, StandardForm

_REGULARISATION = 1e-7  # δ, for a matrix whose entries are near 1
_MAX_ACTIVE_SETS = 6
_MAX_CORRECTIONS = 10  # steps of iterative refinement for one active set
_MIN_REDUCTION = 0.5  # iterative refinement ends when a step does not shrink the residual by this factor
_MAX_PIVOTING_CORRECTIONS = 5  # steps of iterative refinement that make up for the lack of pivoting
_NEWTON_STEPS = 12
_CENTRING = 0.05  # a Newton step aims at this fraction of the present mean of the sᵢyᵢ
_MIN_CENTRALITY = 0.1  # at the start, each sᵢyᵢ is raised to at least this fraction of their mean
_FRACTION_TO_BOUNDARY = 0.995  # how much of the way to zero a slack or a multiplier may go in one step
_TINY = 1e-30  # replaces zero where a positive number is needed


def refine_active_set(program: StandardForm, start: Pair) -> Iterator[Pair]:
    """Yield a pair for each of a few guesses at the active set, at the cost of one factorisation each.

    After each guess, violated inequalities join the set and those with negative multipliers leave it. The next
    solve starts from the last pair, because starting afresh makes the guesses cycle on weakly active constraints. A
    later pair may be worse than an earlier one.
    """
    is_equation = np.arange(len(program.b)) < program.n_equations
    is_active = is_equation | (start.y > program.b - program.A @ start.w)
    w, y = start
    for _ in range(_MAX_ACTIVE_SETS):
        w, y = _solve_kkt_system(program, is_active, Pair(w, y))
        yield Pair(w, y)
        rounding_error = EPSILON * (abs(program.A) @ np.abs(w) + np.abs(program.b))
        is_violated = program.A @ w - program.b > rounding_error
        next_active = is_equation | np.where(is_active, y >= 0, is_violated)
        if np.array_equal(next_active, is_active):
            return
        is_active = next_active


def refine_by_newton(program: StandardForm, start: Pair) -> Iterator[Pair]:
    """Yield the end of each full Newton step, at the cost of one factorisation each.

    The iteration itself goes only as far along each step as keeps the slacks and multipliers positive.
    """
    if not program.n_inequalities:
        return
    rows = program.inequalities
    w, y = start.w, start.y.copy()
    slack, y[rows] = _move_into_interior((program.b - program.A @ w)[rows], y[rows])
    for _ in range(_NEWTON_STEPS):
        target = _CENTRING * np.mean(slack * y[rows])
        diagonal = np.zeros_like(y)
        diagonal[rows] = slack / y[rows]
        primal_residual = program.b - program.A @ w
        primal_residual[rows] -= target / y[rows]
        dual_residual = program.P @ w + program.q + program.A.T @ y
        solve = _factorise(program.P, program.A, diagonal)
        w_step, y_step = np.split(solve(np.concatenate([-dual_residual, primal_residual])), [len(w)])
        slack_step = (target - slack * y_step[rows]) / y[rows] - slack
        yield Pair(w + w_step, y + y_step)

        fastest_decrease = max(np.max(-slack_step / slack), np.max(-y_step[rows] / y[rows]))
        step_size = _FRACTION_TO_BOUNDARY / max(fastest_decrease, _FRACTION_TO_BOUNDARY)
        w, y, slack = w + step_size * w_step, y + step_size * y_step, slack + step_size * slack_step


def _move_into_interior(slack: Array, y: Array) -> tuple[Array, Array]:
    """Return positive slacks and multipliers near the given ones, none of whose products is far below their mean."""
    mean_product = max(float(np.mean(np.abs(slack * y))), _TINY)
    least_product = _MIN_CENTRALITY * mean_product
    y = np.maximum(y, _TINY)
    slack = np.maximum(slack, np.minimum(least_product / y, math.sqrt(mean_product)))
    return slack, np.maximum(y, least_product / slack)


def _solve_kkt_system(program: StandardForm, is_active: Array, start: Pair) -> Pair:
    """Return a solution near `start` of the KKT system of the active rows. The other rows get zero multipliers."""
    A, b = program.A[is_active], program.b[is_active]
    solve = _factorise(program.P, A, np.zeros_like(b))
    w, active_y = start.w, start.y[is_active]
    previous_norm = math.inf
    for _ in range(_MAX_CORRECTIONS):
        residual = np.concatenate([-program.q - program.P @ w - A.T @ active_y, b - A @ w])
        if not norm(residual) < _MIN_REDUCTION * previous_norm:
            break
        previous_norm = norm(residual)
        w_step, y_step = np.split(solve(residual), [len(w)])
        w, active_y = w + w_step, active_y + y_step
    y = np.zeros_like(start.y)
    y[is_active] = active_y
    return Pair(w, y)


def _factorise(P: Matrix, A: Matrix, diagonal: Array) -> Callable[[Array], Array]:
    """Return a function that solves systems with the matrix [[P + δI, Aᵀ], [A, −diag(diagonal) − δI]].

    The matrix is quasi-definite, so it has a sparse LDLᵀ factorisation without pivoting. QDLDL computes one, and raises
    RuntimeError if rounding makes a pivot zero.
    """
    import qdldl

    shifts = np.concatenate([np.full(P.shape[0], _REGULARISATION), -diagonal - _REGULARISATION])
    matrix = (scipy.sparse.block_array([[P, A.T], [A, None]]) + scipy.sparse.diags_array(shifts)).tocsc()
    factors = qdldl.Solver(matrix)

    def solve(right_side: Array) -> Array:
        solution = factors.solve(right_side)
        residual = right_side - matrix @ solution
        for _ in range(_MAX_PIVOTING_CORRECTIONS):
            corrected = solution + factors.solve(residual)
            corrected_residual = right_side - matrix @ corrected
            if not norm(corrected_residual) < norm(residual):
                break
            solution, residual = corrected, corrected_residual
        return solution

    return solve
