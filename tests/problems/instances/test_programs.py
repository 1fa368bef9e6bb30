"""Tests of problem=quadratic_program: its files, its presolve, its generator, and the methods that run on it."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from optrun import problems, runner
from optrun.problems import InputError, quadratic_program
from optrun.problems.linalg import dense
from support import reference_of

# Problem 21 of Hock and Schittkowski, whose optimal value is −99.96 at (2, 0).
HS21 = {
    "P": np.diag([0.02, 2.0]),
    "q": np.zeros(2, dtype=np.uint8),
    "r": np.int16(-100),
    "A": np.array([[10, -1], [1, 0], [0, 1]]),
    "l": np.array([10, 2, -50], dtype=np.int16),
    "u": np.array([1e20, 50, 50]),
}


def test_files_and_arrays_give_the_same_program(tmp_path):
    np.savez(tmp_path / "a.npz", **HS21)
    sparse = {name: scipy.sparse.csc_array(HS21[name].astype(float)) for name in "PA"}
    scipy.io.savemat(tmp_path / "a.mat", HS21 | sparse | {"n": 2, "m": 3})
    for data in (HS21, tmp_path / "a.npz", tmp_path / "a.mat"):
        problem = quadratic_program(data=data)
        box, rows = problem.regulariser.terms
        assert (box.lower.tolist(), box.upper.tolist()) == ([2, -50], [50, 50])
        assert (dense(rows.L).tolist(), rows.h.lower.tolist(), rows.h.upper.tolist()) == ([[10, -1]], [10], [np.inf])
        assert problem.objective(problem.x0) == pytest.approx(-99.96)
        assert problem.source.warnings == ()


def test_only_exact_bounds_become_a_box_and_idle_rows_are_dropped():
    A = [[-2, 0], [0, 3], [0, -3], [0, 0], [1, 1]]
    data = {"q": [1, 1], "A": A, "l": [-1, -np.inf, -np.inf, 0, -1e20], "u": [4, 1, 0, 0, 1e20]}
    box, rows = quadratic_program(data=data).regulariser.terms
    assert (box.lower.tolist(), box.upper.tolist()) == ([-2, 0], [0.5, np.inf])
    assert rows.L.tolist() == [[0, 3]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"l": [10, 60, -50]}, "infeasible: the row of A with the index 1 must be at least 60 and at most 50"),
        ({"l": [600, 2, -50]}, r"infeasible: the row of A with the index 0 .* only values in \[-30, 550\]"),
        ({"A": [[0, 0], [1, 0], [0, 1]]}, "infeasible: the row of A with the index 0"),
        ({"A": [[-1, 0], [1, 0], [0, 1]]}, "infeasible: .* index 1, a variable is at least 2, .* at most -10"),
        ({"P": np.diag([1.0, -3.0])}, "not positive semidefinite: it has the eigenvalue -3"),
        ({"l": [1, np.nan, 1]}, "l has NaN at index 1"),
        ({"u": [1, 2]}, "u has 2 entries"),
        ({"A": np.ones((3, 4))}, "needs 2 columns"),
        ({"lb": [0, 0]}, "lb"),
    ],
)
def test_a_bad_program_is_refused(tmp_path, changes, message):
    np.savez(tmp_path / "a.npz", **HS21 | changes)
    for data in (HS21 | changes, tmp_path / "a.npz"):
        with pytest.raises(InputError, match=message):
            quadratic_program(data=data)


def test_the_generated_matrix_has_the_condition_number():
    eigenvalues = np.linalg.eigvalsh(quadratic_program(n=21, condition=1e4).loss.P.toarray())
    assert eigenvalues[[0, -1]] == pytest.approx([1e-4, 1])


@pytest.mark.parametrize(("m", "linear"), [(8, False), (8, True), (0, False), (0, True)])
def test_the_methods_reach_the_optimum_of_cvxpy(m, linear):
    problem = quadratic_program(n=10, m=m, density=0.5, linear=linear)
    x = cp.Variable(10)
    constraints = [cp.abs(x) <= 1]
    if m > 0:
        rows = problem.regulariser.terms[1]
        constraints += [rows.L @ x <= rows.h.upper, rows.L[:2] @ x >= rows.h.lower[:2]]
    objective = cp.quad_form(x, problem.loss.P.toarray()) / 2 + problem.loss.q @ x
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")
    names = ["pdhg", "condat_vu", "pd3o", "linearised_admm", "auto"]
    if m == 0:
        names += ["admm", "douglas_rachford", "alm", "fista"]
    for run in runner.compare(problem, names, "stop.tol=1e-7", "plot.enabled=false", quiet=True).runs:
        assert run.status == "converged"
        assert problem.loss.value(run.solution["x"]) == pytest.approx(optimum, rel=1e-5)


def test_proximal_gradient_solves_equations_as_the_optimality_conditions_do():
    rng = np.random.default_rng(0)
    P, q, A, b = np.diag(np.arange(1.0, 7)), rng.standard_normal(6), rng.standard_normal((2, 6)), np.ones(2)
    solution = np.linalg.solve(np.block([[P, A.T], [A, np.zeros((2, 2))]]), np.r_[-q, b])[:6]
    equations = problems.AffineSet(A, b)
    problem = problems.Problem(problems.Quadratic(P, q), equations, equations.project(np.zeros(6)))
    for run in runner.compare(problem, ["ista", "fista", "admm", "auto"], "plot.enabled=false", quiet=True).runs:
        assert run.status == "converged"
        assert run.solution["x"] == pytest.approx(solution, abs=1e-3)


def test_the_three_terms_pass_the_checks_of_a_problem():
    rng = np.random.default_rng(0)
    B, A, c = rng.standard_normal((8, 5)), rng.standard_normal((2, 5)), rng.standard_normal(5)
    quadratic, linear, equations = problems.Quadratic(B.T @ B, c), problems.Linear(c), problems.AffineSet(A, 0)
    pairs = [
        (quadratic, equations),
        (quadratic, linear),
        (linear, quadratic),
        (linear, problems.Box(-1, 1)),
        (problems.Sum(problems.Scaled(quadratic, 0.3), linear), problems.Scaled(equations, 2)),
        (problems.Precomposed(quadratic, B[:5], c), problems.L1(0.1)),
    ]
    for loss, regulariser in pairs:
        result = runner.check(problems.Problem(loss, regulariser, np.zeros(5)))
        assert result, result


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"q": [1, 1], "A": [[1, 1], [2, 2]], "l": [1, -np.inf], "u": [np.inf, 1]}, "is infeasible"),
        ({"P": np.eye(2), "A": [[1, 1], [1, -1], [1, 0]], "l": [1, 1, -5], "u": [1, 1, 0]}, "is infeasible"),
        ({"q": [-1, 0], "A": [[1, -1]], "u": [1]}, "unbounded"),
        ({"P": np.diag([1, 0]), "q": [0, 1]}, "unbounded"),
    ],
)
def test_a_program_without_a_solution_is_refused(data, message):
    np.savez("program.npz", **data)
    run = runner.run("problem=quadratic_program", "problem.data=program.npz", "solver=pdhg", "plot.enabled=false")
    assert run.status == "failed"
    assert message in run.record.message


# These optimal values of programs of Maros and Mészáros (1999) were computed with Clarabel, and the last two with PIQP.
KNOWN_OPTIMA = {
    "HS21": -99.96,
    "HS35": 0.11111111111,
    "HS51": 0.0,
    "HS76": -4.6818181818,
    "HS118": 664.82045,
    "GENHS28": 0.92717369377,
    "LOTSCHD": 2398.4158914,
    "QAFIRO": -1.5907817939,
    "QADLITTL": 480318.85854,
    "CVXQP1_S": 11590.718119,
    "DUAL1": 0.035012965733,
    "DUALC1": 6155.2508295,
    "PRIMAL1": -0.035012965733,
    "PRIMALC2": -3551.3076927,
    "QPCBLEND": -0.0078425430742,
    "QSHARE2B": 11703.691722,
    "QSCAGR7": 26865948.589,
    "QSCSD1": 8.6666666743,
    "QFORPLAN": 7456631460.8,
    "QGFRDXPN": 1.0079058487e11,
    "CVXQP3_S": 11943.432202,
    "QISRAEL": 25347837.789,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN_OPTIMA)
def test_the_reference_has_the_known_optimum(real_data, name):
    reference = reference_of(quadratic_program(data=real_data(f"maros_meszaros/{name}.mat")), 1e-9)
    assert reference.value == pytest.approx(KNOWN_OPTIMA[name], rel=3e-9, abs=1e-11)
    assert reference.width <= 1e-8
