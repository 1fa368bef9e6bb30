"""The pairs that the libraries give, checked against planted KKT points, closed forms and CVXPY."""

import subprocess
import sys
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg

from optrun import problems
from optrun.problems.meter import Meter
from optrun.problems.sums.form import needs_linearisation
from optrun.solvers.core import NoProgress
from optrun.solvers.programs import pair_search
from optrun.solvers.programs.interior_point import Answer, Status, solve_with_piqp
from optrun.solvers.programs.library import (
    InfeasibilityClaim,
    LibrarySolver,
    UnboundednessClaim,
    is_quadratic_program,
    library_applies,
)
from optrun.solvers.programs.refinement import refine_active_set, refine_by_newton
from optrun.solvers.programs.standard_form import Pair, StandardForm


def problem_of(loss, *regularisers, size):
    regulariser = problems.Sum(*regularisers) if regularisers else problems.Zero()
    return problems.Problem(loss=loss, regulariser=regulariser, x0=np.zeros(size))


def run(problem):
    """Return all the iterates, and the exception that ends them."""
    iterates = []
    with pytest.raises(NoProgress) as ending:
        for iterate in LibrarySolver().iterate(problem):
            iterates.append(iterate)
    return iterates, ending.value


class Planted(NamedTuple):
    program: StandardForm
    solution: Pair


def planted(seed, *, size=60, is_linear=False, decades=0.0):
    """Return a program with dependent equations, a singular P and weakly active constraints, and a KKT point."""
    random = np.random.default_rng(seed)
    equations = random.standard_normal((size // 3, size))
    equations = np.vstack([equations, equations[:3] + equations[3:6]])
    A = np.vstack([equations, random.standard_normal((size // 2, size)), -np.eye(size)])
    n_inequalities = len(A) - len(equations)
    kinds = random.choice(["active", "weakly active", "inactive"], n_inequalities, p=[0.5, 0.1, 0.4])
    slack = np.concatenate([np.zeros(len(equations)), np.where(kinds == "inactive", 1.0, 0.0)])
    y = np.concatenate([random.standard_normal(len(equations)), np.where(kinds == "active", 1.0, 0.0)])
    factor = random.standard_normal((0 if is_linear else size // 2, size))
    P, w = factor.T @ factor, random.standard_normal(size)
    q, b = -P @ w - A.T @ y, A @ w + slack
    units = 10 ** random.uniform(-decades, decades, size)
    program = StandardForm(
        P=scipy.sparse.csc_array(P * np.outer(units, units)),
        q=units * q,
        A=scipy.sparse.csr_array(A * units),
        b=b,
        n_equations=len(equations),
        n_inequalities=n_inequalities,
    )
    return Planted(program, Pair(w / units, y))


def as_problem(program):
    lower = np.where(np.arange(len(program.b)) < program.n_equations, program.b, -np.inf)
    constraints = problems.Precomposed(problems.Box(lower, program.b), program.A)
    loss = problems.Quadratic(program.P, program.q) if program.P.nnz else problems.Linear(program.q)
    return problem_of(loss, constraints, size=len(program.q))


def kkt_error(program, pair):
    """Return the greatest violation of a KKT condition."""
    slack = program.b - program.A @ pair.w
    dual_residual = program.P @ pair.w + program.q + program.A.T @ pair.y
    complementarity = np.minimum(slack, pair.y)[program.inequalities]
    return np.abs(np.concatenate([dual_residual, slack[program.equations], complementarity])).max()


@pytest.mark.parametrize("decades", [0, 5])
@pytest.mark.parametrize("is_linear", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_degenerate_program_is_solved_in_any_units(seed, is_linear, decades):
    program, solution = planted(seed, is_linear=is_linear, decades=decades)
    problem = as_problem(program)
    iterates, ending = run(problem)
    x = iterates[-1].x
    assert type(ending) is NoProgress
    assert program.objective(x) == pytest.approx(program.objective(solution.w), rel=1e-11)
    assert (program.A @ x - program.b).max() < 1e-10 * np.abs(program.b).max()

    form = problem.form()
    duals = form.unpacked(iterates[-1].dual)
    dual_residual = program.P @ x + program.q + form.composite_terms[0].map.adjoint(duals[0])
    assert np.abs(dual_residual / scipy.sparse.linalg.norm(program.A, axis=0)).max() < 1e-11


def test_the_first_point_is_exact_where_a_constraint_is_weakly_active():
    problem = problem_of(problems.Quadratic(np.eye(2), [0.0, -1.0]), problems.Box(0.0, 5.0), size=2)
    assert next(LibrarySolver().iterate(problem)).x == pytest.approx([0.0, 1.0], abs=1e-13)


@pytest.mark.parametrize("refinement", [refine_active_set, refine_by_newton])
def test_refinement_removes_a_perturbation(refinement):
    program, solution = planted(0)
    random = np.random.default_rng(1)
    start = Pair(*(part + 1e-6 * random.standard_normal(part.size) for part in solution))
    assert kkt_error(program, start) > 1e-6
    assert min(kkt_error(program, pair) for pair in refinement(program, start)) < 1e-11


def test_piqp_reads_a_matrix_with_unsorted_indices():
    P = scipy.sparse.csc_array(([1.0, 2.0, 2.0, 1.0], [1, 0, 1, 0], [0, 2, 4]))
    program = StandardForm(P, np.array([-3.0, -3.0]), scipy.sparse.csr_array((0, 2)), np.empty(0), 0, 0)
    assert solve_with_piqp(program, Meter()).pair.w == pytest.approx([1.0, 1.0])


_RANDOM = np.random.default_rng(5)
_M, _C = _RANDOM.standard_normal((4, 6)), _RANDOM.standard_normal(4)
_FACTOR, _Q = _RANDOM.standard_normal((8, 6)), 4 * _RANDOM.standard_normal(6)
_TERMS = {
    "l1": (problems.L1(0.7), lambda x: (0.7 * cp.norm1(x), [])),
    "scaled l1 of a product": (
        problems.Scaled(problems.Precomposed(problems.L1(0.5), _M), 3.0),
        lambda x: (1.5 * cp.norm1(_M @ x), []),
    ),
    "squares": (problems.LeastSquares(_M, _C), lambda x: (cp.sum_squares(_M @ x - _C) / 2, [])),
    "huber": (problems.HuberLoss(_M, _C, 0.5), lambda x: (cp.sum(cp.huber(_M @ x - _C, 0.5)) / 8, [])),
    "hinge": (problems.Hinge(_M, np.ones(4)), lambda x: (cp.sum(cp.pos(1 - _M @ x)) / 4, [])),
    "ranges": (problems.Precomposed(problems.Box(-0.1, 0.2), _M), lambda x: (0, [_M @ x >= -0.1, _M @ x <= 0.2])),
    "simplex": (problems.Simplex(), lambda x: (0, [x >= 0, cp.sum(x) == 1])),
    "affine set": (problems.AffineSet(_M, _C), lambda x: (0, [_M @ x == _C])),
    "linear": (problems.Scaled(problems.Linear(_Q), 2.0), lambda x: (2 * _Q @ x, [])),
    "quadratic of a product": (
        problems.Precomposed(problems.Quadratic(np.eye(4), _C), _M),
        lambda x: (cp.sum_squares(_M @ x) / 2 + _C @ _M @ x, []),
    ),
    "group norms": (
        problems.Precomposed(problems.GroupL1(0.9, np.array([0, 1, 0, 1])), _M),
        lambda x: (0.9 * (cp.norm2(_M[::2] @ x) + cp.norm2(_M[1::2] @ x)), []),
    ),
}


@pytest.mark.parametrize("name", _TERMS)
def test_each_kind_of_term_gives_the_optimum_and_a_dual_point_that_proves_it(name):
    term, in_cvxpy = _TERMS[name]
    x = cp.Variable(6)
    cost, constraints = in_cvxpy(x)
    objective = cp.sum_squares(_FACTOR @ x) / 2 + _Q @ x + cost
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve(solver="SCS", eps=1e-10)

    problem = problem_of(problems.Quadratic(_FACTOR.T @ _FACTOR, _Q), term, size=6)
    assert is_quadratic_program(problem)
    last = run(problem)[0][-1]
    assert last.x == pytest.approx(x.value, abs=1e-5)
    form = problem.form()
    assert np.isfinite(form.proximal_term.value(last.x))

    # The pair is optimal if yᵢ is a subgradient of hᵢ at Lᵢx, and −Σ Lᵢᵀyᵢ is one of g at x. The proxes test both.
    total = np.zeros(6)
    for part, y in zip(form.composite_terms, form.unpacked(last.dual), strict=True):
        z = part.map.apply(last.x)
        if needs_linearisation(part.function):
            assert y == pytest.approx(z)
            y = part.function.gradient(z)
        assert part.function.prox(z + y, 1.0) == pytest.approx(z, abs=1e-6)
        total += part.map.adjoint(y)
    assert form.proximal_term.prox(last.x - total, 1.0) == pytest.approx(last.x, abs=1e-6)
    x.value = last.x
    assert objective.value == pytest.approx(optimum, rel=1e-8)


def test_an_infeasible_program_gives_a_farkas_direction():
    A = np.array([[1.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
    constraints = problems.Precomposed(problems.Box([3.0, -np.inf, -np.inf], [np.inf, 1.0, 1.0]), A)
    problem = problem_of(problems.Linear([1.0, 2.0]), constraints, size=2)
    _, claim = run(problem)
    assert isinstance(claim, InfeasibilityClaim)
    term, y = problem.form().composite_terms[0], problem.form().unpacked(claim.direction)[0]
    assert np.abs(term.map.adjoint(y)).max() < 1e-9 * np.abs(y).max()
    assert term.function.conjugate(y) < -0.1 * np.abs(y).max()


def test_an_unbounded_program_gives_a_direction_of_descent():
    loss = problems.Quadratic(np.diag([1.0, 0.0]), [1.0, -1.0])
    _, claim = run(problem_of(loss, problems.Box(0.0, np.inf), size=2))
    assert isinstance(claim, UnboundednessClaim)
    assert claim.direction / np.linalg.norm(claim.direction) == pytest.approx([0.0, 1.0], abs=1e-6)


def test_a_claim_is_dropped_if_another_attempt_solves_the_program(monkeypatch):
    def claim_infeasibility(program, meter):
        return Answer(Status.INFEASIBLE, Pair(np.ones_like(program.q), np.ones_like(program.b)))

    monkeypatch.setattr(pair_search, "solve_with_clarabel", claim_infeasibility)
    assert type(run(as_problem(planted(0).program))[1]) is NoProgress


@pytest.mark.parametrize("broken", ["solve_with_piqp", "solve_with_clarabel", "factorisation_seconds"])
@pytest.mark.parametrize("error", [ValueError, type("PanicException", (BaseException,), {})])
def test_the_search_goes_on_when_a_library_fails(monkeypatch, broken, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(pair_search, broken, fail)
    program, solution = planted(0)
    x = run(as_problem(program))[0][-1].x
    assert program.objective(x) == pytest.approx(program.objective(solution.w), rel=1e-10)


class CountdownMeter(Meter):
    """A meter that loses one second each time that it is asked."""

    def __init__(self, seconds):
        super().__init__()
        self.seconds = seconds

    def seconds_left(self):
        self.seconds = max(self.seconds - 1.0, 0.0)
        return self.seconds


def test_the_time_limit_shortens_piqp_and_ends_the_search():
    program = planted(0).program
    assert solve_with_piqp(program, CountdownMeter(1000)).status is Status.SOLVED
    assert solve_with_piqp(program, CountdownMeter(3)).status is Status.UNFINISHED
    assert list(pair_search.PairSearch(program, CountdownMeter(0)).improving_pairs()) == []


def test_a_run_is_silent_and_repeatable(capfd):
    program = planted(1, decades=3).program
    first, second = (run(as_problem(program))[0] for _ in range(2))
    assert [iterate.dual.tobytes() for iterate in first] == [iterate.dual.tobytes() for iterate in second]
    assert capfd.readouterr() == ("", "")


def test_which_problems_the_libraries_accept():
    lasso = problem_of(problems.LeastSquares(_M, _C), problems.L1(0.1), size=6)
    assert library_applies(lasso)
    assert not is_quadratic_program(lasso)

    operator = problems.Quadratic(scipy.sparse.linalg.aslinearoperator(np.eye(6)))
    logistic = problems.Logistic(_M, np.sign(_C))
    for loss in (operator, logistic):
        problem = problem_of(loss, problems.Linear(np.ones(6)), size=6)
        assert not library_applies(problem)
        assert not is_quadratic_program(problem)
        assert run(problem)[0] == []


def test_the_libraries_are_imported_only_when_they_are_called():
    code = "import sys, optrun.solvers.programs.library; print({'piqp', 'clarabel', 'qdldl'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
