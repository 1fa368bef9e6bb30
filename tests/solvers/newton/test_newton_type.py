import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

from catalogue import solver_of
from optrun import problems
from optrun.problems.maps.hessians import Gram, Kronecker
from optrun.problems.regularisers.separable import SymmetricL1
from optrun.runner.measuring.order import observed_order
from optrun.solvers import NewtonType
from optrun.solvers.newton import quasi_newton
from optrun.solvers.newton.inner_stops import Accuracy
from optrun.solvers.newton.model import Model
from optrun.solvers.newton.subsolvers import minimise
from support import reference_of, solve


def as_matrix(apply, size):
    return np.array([apply(unit) for unit in np.eye(size)]).T


def pairs(count, size=6):
    rng = np.random.default_rng(0)
    for _ in range(count):
        root, s = rng.standard_normal((size, size)), rng.standard_normal(size)
        yield s, (root @ root.T / size + np.eye(size)) @ s


def textbook_bfgs(H, s, y):
    return H + np.outer(y, y) / (s @ y) - np.outer(H @ s, H @ s) / (s @ H @ s)


def test_full_memory_updates_match_the_textbook_matrices():
    updates = {
        quasi_newton.bfgs_terms: textbook_bfgs,
        quasi_newton.bfgs_inverse_terms: lambda B, s, y: np.linalg.inv(textbook_bfgs(np.linalg.inv(B), s, y)),
        quasi_newton.dfp_inverse_terms: lambda B, s, y: (
            B + np.outer(s, s) / (s @ y) - np.outer(B @ y, B @ y) / (y @ B @ y)
        ),
        quasi_newton.sr1_inverse_terms: lambda B, s, y: B + np.outer(s - B @ y, s - B @ y) / ((s - B @ y) @ y),
    }
    for terms, formula in updates.items():
        metric, expected = quasi_newton.FullMemory(terms, 1.0, 6, inverse=False), np.eye(6)
        for s, y in pairs(25):  # enough for the vectors to be folded
            metric.update(s, y)
            expected = formula(expected, s, y)
        assert as_matrix(metric.matrix.__matmul__, 6) == pytest.approx(expected, rel=1e-6, abs=1e-8)


def test_limited_memory_is_bfgs_from_the_last_pairs_in_both_forms():
    direct, inverse = (quasi_newton.LimitedMemory(3, 1.0, inverse=flag) for flag in (False, True))
    for s, y in pairs(7):
        direct.update(s, y)
        inverse.update(s, y)
    expected = (y @ y) / (s @ y) * np.eye(6)
    for s, y in list(pairs(7))[-3:]:
        expected = textbook_bfgs(expected, s, y)
    assert as_matrix(direct.at(s, s, 1).__matmul__, 6) == pytest.approx(expected)
    assert as_matrix(inverse.at(s, s, 1).apply_inverse, 6) == pytest.approx(np.linalg.inv(expected))


def metrics():
    rng = np.random.default_rng(2)
    limited, rank_one = quasi_newton.LimitedMemory(3, 1.0, inverse=False), quasi_newton.ZeroMemorySR1(1.0, (6,))
    for s, y in pairs(4):
        limited.update(s, y)
        rank_one.update(s, y)
    assert rank_one.metric @ s == pytest.approx(y)  # the secant equation
    hessian = Gram(np.asfortranarray(rng.standard_normal((4, 6))), rng.random(4), 0.1)
    return {"hessian": hessian, "lbfgs": limited.at(s, s, 1), "sr1": rank_one.metric}


@pytest.mark.parametrize("subsolver", ["auto", "fista"])
@pytest.mark.parametrize("kind", ["l1", "box", "simplex", "zero"])
@pytest.mark.parametrize("name", ["hessian", "lbfgs", "sr1"])
def test_each_scaled_prox_agrees_with_an_independent_solve(name, kind, subsolver):
    rng, metric, z = np.random.default_rng(3), metrics()[name], cp.Variable(6)
    g, penalty, constraints = {
        "l1": (problems.L1(0.8), 0.8 * cp.norm1(z), []),
        "box": (problems.Box(0, 0.4), 0, [z >= 0, z <= 0.4]),
        "simplex": (problems.Simplex(), 0, [z >= 0, cp.sum(z) == 1]),
        "zero": (problems.Zero(), 0, []),
    }[kind]
    x, gradient = np.full(6, 1 / 6), rng.standard_normal(6)
    H = as_matrix(metric.__matmul__, 6)
    objective = gradient @ (z - x) + cp.quad_form(z - x, (H + H.T) / 2) / 2 + penalty
    cp.Problem(cp.Minimize(objective), constraints).solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    model = Model(problems.Problem(None, g, x), x, gradient, metric, 1.0)
    assert minimise(model, Accuracy(1e-12, 5000), subsolver, rng) == pytest.approx(z.value, abs=1e-6)


@pytest.mark.parametrize("subsolver", ["cd", "fista"])
def test_the_kronecker_scaled_prox_agrees_with_an_independent_solve(subsolver):
    rng = np.random.default_rng(4)
    root, gradient = rng.standard_normal((2, 5, 5))
    W, gradient, x = root @ root.T / 5 + np.eye(5), gradient + gradient.T, np.eye(5)
    z, factor = cp.Variable((5, 5), symmetric=True), np.linalg.cholesky(W)
    objective = cp.trace(gradient @ z) + cp.sum_squares(factor.T @ (z - x) @ factor) / 2 + 0.7 * cp.sum(cp.abs(z))
    cp.Problem(cp.Minimize(objective)).solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    model = Model(problems.Problem(None, SymmetricL1(np.full((5, 5), 0.7)), x), x, gradient, Kronecker(W), 1.0)
    assert minimise(model, Accuracy(1e-12, 5000), subsolver, rng) == pytest.approx(z.value, abs=1e-6)


@pytest.mark.parametrize(
    "make", [lambda: problems.logistic(n=200, p=20, rho=0.005), lambda: problems.graphical_lasso(p=15)]
)
def test_exact_proximal_newton_has_a_quadratic_tail(make):
    trace = solve(NewtonType(inner_stop="exact"), make(), tol=0, max_iter=12).trace
    errors = trace.distance[(trace.distance < 0.2) & (trace.distance > 1e-11)].to_numpy()
    assert len(errors) >= 3 and (errors[1:] <= 10 * errors[:-1] ** 2).all()


def test_the_inner_stop_decides_the_order():
    problem = problems.logistic(n=100, p=80, rho=0.002)
    reference = reference_of(problem)

    def order(**keys):
        trace = solve(NewtonType(**keys), problem, reference, tol=1e-12).trace
        return observed_order(trace.iteration.to_numpy(), trace.relative_suboptimality.to_numpy(), reference.width)

    assert order(inner_stop="adaptive") == "superlinear"
    assert order(inner_stop="fixed", inner_iterations=2).startswith("linear")


def test_a_frozen_hessian_is_evaluated_every_so_many_steps():
    trace = solve(NewtonType(refresh=3), problems.logistic(n=100, p=10), tol=0, max_iter=7).trace
    assert trace.n_hess.tolist() == [0, 1, 1, 1, 2, 2, 2, 3]


def test_newton_solves_a_quadratic_in_one_step():
    assert len(solve(solver_of("newton"), problems.quadratic_2d()).trace) == 2


@pytest.mark.parametrize(("name", "most"), [("prox_lbfgs", 100), ("prox_sr1", 400)])
def test_quasi_newton_on_w2a(real_data, name, most):
    real_data("w2a")
    assert solve(solver_of(name), problems.logistic(data="w2a", rho=1e-3), max_iter=most).status == "converged"


@pytest.mark.parametrize("name", ["prox_newton", "prox_bfgs", "prox_lbfgs", "prox_sr1", "block_newton"])
def test_a_large_sparse_problem_needs_no_square_matrix(name):
    problem = problems.logistic(n=500, p=20_000, density=0.002, rho_ratio=0.5)
    reference = reference_of(problem)
    solve(solver_of(name), problem, reference, max_iter=2)  # the compiler's memory is not the solver's
    tracemalloc.start()
    trace = solve(solver_of(name), problem, reference, max_iter=5).trace
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 100 and trace.objective.iloc[-1] < trace.objective[0]


def test_proximal_newton_on_the_unscaled_wdbc(real_data):
    problem = problems.logistic(data=str(real_data("wdbc.data")), target=1)
    assert solve(solver_of("prox_newton"), problem, max_iter=30).status == "converged"


@pytest.mark.parametrize(("name", "regulariser"), [("prox_newton", "l1"), ("prox_newton", "box"), ("newton", "none")])
def test_newton_barely_notices_the_units_and_the_offsets_of_columns(name, regulariser):
    plain = problems.read_samples((problems.logistic(n=200, p=8).loss.A[:, :-1], problems.logistic(n=200, p=8).loss.b))
    data = ((plain.A + 30) * np.logspace(-2, 6, 8), plain.b)
    problem = problems.linear_model(data=data, loss="logistic", regulariser=regulariser, rho=1e-3)
    assert solve(solver_of(name), problem, max_iter=20).status == "converged"


@pytest.mark.parametrize("name", ["newton", "prox_newton", "auto"])
def test_damped_newton_gets_past_a_start_at_which_the_hessian_is_singular(name):
    problem = problems.linear_model(n=40, p=6, loss="huber", regulariser="none", noise=20)
    assert np.linalg.matrix_rank(problem.loss.hessian(problem.x0).explicit()) < 7
    assert solve(solver_of(name), problem, max_iter=100).status == "converged"
