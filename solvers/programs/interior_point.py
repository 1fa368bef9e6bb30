"""Calls to the interior-point methods of the libraries PIQP and Clarabel, for a program in standard form.

PIQP solves quadratic programs. Its proximal regularisation keeps the multipliers moderate when constraints are
redundant. Clarabel also accepts second-order cones, and gives a direction that shows infeasibility or unboundedness.
Both are imported only when they are called.
"""

import math
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse

from optrun.problems.core import Matrix
from optrun.problems.meter import Meter
from optrun.solvers.programs.standard_form import Pair, StandardForm

if TYPE_CHECKING:
    import clarabel
    import piqp

# These tolerances are for the residuals and the duality gap, both absolute and relative.
_PIQP_TOLERANCE = 1e-11  # with a smaller one, PIQP often moves away from the solution again
_CLARABEL_TOLERANCE = 1e-13  # Clarabel stops by itself when it makes no more progress
_PIQP_INFEASIBILITY_TOLERANCE = 1e-14  # with its default, PIQP takes some feasible programs for infeasible
_SECONDS_PER_OPERATION = 6e-10
_MAX_ITERATIONS = 250


class Status(Enum):
    """What a library says about a program. `UNFINISHED` means that it stopped short of its tolerance."""

    SOLVED = auto()
    UNFINISHED = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()


class Answer(NamedTuple):
    """A library's last pair. Its y is a direction if the status is `INFEASIBLE`, and its w is if it is `UNBOUNDED`."""

    status: Status
    pair: Pair


def solve_with_piqp(program: StandardForm, meter: Meter) -> Answer:
    """Return PIQP's answer for a program without second-order cones. Its status is `SOLVED` or `UNFINISHED`."""
    import piqp

    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.num_threads = 1
    settings.eps_abs = settings.eps_rel = _PIQP_TOLERANCE
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = _PIQP_TOLERANCE
    settings.eps_primal_inf = settings.eps_dual_inf = _PIQP_INFEASIBILITY_TOLERANCE
    solver.setup(
        P=_canonical(program.P),
        c=program.q,
        A=_canonical(program.A[program.equations]),
        b=program.b[program.equations],
        G=_canonical(program.A[program.inequalities]),
        h_l=np.full(program.n_inequalities, -np.inf),
        h_u=program.b[program.inequalities],
    )
    max_iterations = _MAX_ITERATIONS
    seconds_before = meter.seconds_left()
    if math.isfinite(seconds_before):
        # PIQP has no time limit, so a trial of one iteration measures how many fit. It starts afresh on each call.
        settings.max_iter = 1
        solver.solve()
        seconds_left = meter.seconds_left()
        seconds_per_iteration = (seconds_before - seconds_left) / 2  # the starting point takes a factorisation too
        if seconds_per_iteration * _MAX_ITERATIONS > seconds_left:
            if seconds_left < 2 * seconds_per_iteration:
                return _answer_of_piqp(solver, is_solved=False)
            max_iterations = int(seconds_left / seconds_per_iteration) - 1
    settings.max_iter = max_iterations
    status = solver.solve()
    return _answer_of_piqp(solver, is_solved=status == piqp.Status.PIQP_SOLVED)


def _answer_of_piqp(solver: "piqp.SparseSolver", *, is_solved: bool) -> Answer:
    """Return a copy of the pair at which a PIQP solver has stopped."""
    result = solver.result
    pair = Pair(np.array(result.x), np.concatenate([result.y, result.z_u]))
    return Answer(Status.SOLVED if is_solved else Status.UNFINISHED, pair)


def solve_with_clarabel(program: StandardForm, meter: Meter) -> Answer:
    """Return Clarabel's answer for any program in standard form."""
    solution = _set_up_clarabel(program, meter.seconds_left()).solve()
    statuses = {
        "Solved": Status.SOLVED,
        "PrimalInfeasible": Status.INFEASIBLE,
        "AlmostPrimalInfeasible": Status.INFEASIBLE,
        "DualInfeasible": Status.UNBOUNDED,
        "AlmostDualInfeasible": Status.UNBOUNDED,
    }
    status = statuses.get(str(solution.status), Status.UNFINISHED)
    return Answer(status, Pair(np.array(solution.x), np.array(solution.z)))


def factorisation_seconds(program: StandardForm) -> float:
    """Return a rough estimate of the time that PIQP or QDLDL takes to factorise the KKT matrix [[P, Aᵀ], [A, 0]].

    The estimate uses no clock. It follows from the number of non-zeros in the factor, which Clarabel finds by a
    symbolic analysis. A factor with n columns and k non-zeros takes about k²/n operations if these are spread evenly,
    and k^1.5 if they form one dense block. The estimate is the geometric mean of the two.
    """
    n_nonzeros = _set_up_clarabel(program, math.inf).get_info().linsolver.nnzL
    n_columns = len(program.q) + len(program.b)
    return _SECONDS_PER_OPERATION * math.sqrt(n_nonzeros**2 / n_columns * n_nonzeros**1.5)


def _set_up_clarabel(program: StandardForm, seconds: float) -> "clarabel.DefaultSolver":
    """Return a Clarabel solver that holds the program and has this time limit."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.max_iter = _MAX_ITERATIONS
    settings.time_limit = max(seconds, 0.0)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _CLARABEL_TOLERANCE
    settings.tol_infeas_abs = settings.tol_infeas_rel = _CLARABEL_TOLERANCE
    cones = [clarabel.ZeroConeT(program.n_equations), clarabel.NonnegativeConeT(program.n_inequalities)]
    cones += [clarabel.SecondOrderConeT(size) for size in program.cone_sizes]
    upper_triangle = _canonical(scipy.sparse.triu(program.P))
    return clarabel.DefaultSolver(upper_triangle, program.q, _canonical(program.A), program.b, cones, settings)


def _canonical(matrix: Matrix) -> scipy.sparse.csc_matrix:
    """Return a CSC copy with sorted indices and no duplicates. PIQP misreads a P whose indices are unsorted."""
    copy = scipy.sparse.csc_matrix(matrix, dtype=float, copy=True)
    copy.sum_duplicates()
    return copy
