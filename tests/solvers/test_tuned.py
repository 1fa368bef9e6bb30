"""Each fast path against the plain thing that it stands for."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

from optrun import problems
from optrun.problems import kernels as problem_kernels
from optrun.problems.isolation import isolated
from optrun.problems.kernels.threads import with_momentum
from optrun.problems.linalg import by_columns, dense
from optrun.problems.maps.factors import SparseFactor, factorise
from optrun.solvers import Auto, NewtonType, kernels
from optrun.solvers.newton.graphical_model import GraphicalModel
from optrun.solvers.newton.model import Model
from optrun.solvers.tuned.penalties import ColumnModel, GroupPenalty, unbounded_l1
from optrun.solvers.tuned.subproblems import minimise_by_columns
from optrun.solvers.tuned.working_hessian import WorkingHessian
from support import reference_of, solve


def sparse_definite(rng, size, neighbours):
    links = rng.standard_normal((size, size)) * (rng.random((size, size)) < neighbours / size / 2)
    links = links + links.T
    return links + (0.1 - np.linalg.eigvalsh(links)[0]) * np.eye(size)


@pytest.mark.parametrize("neighbours", [0, 0.7, 3, 10])
def test_a_sparse_factor_has_the_dense_determinant_and_inverse(neighbours):
    matrix = sparse_definite(np.random.default_rng(0), 300, neighbours)
    factor = factorise(matrix)
    assert isinstance(factor, SparseFactor)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    inverse = factor.inverse()
    assert np.abs(inverse - np.linalg.inv(matrix)).max() < 1e-12 and (inverse == inverse.T).all()

    assert factorise(matrix - 0.0999 * np.eye(300)) and not factorise(matrix - 0.1001 * np.eye(300))
    for spoilt in (np.nan, np.inf):
        matrix[5, 7] = matrix[7, 5] = spoilt
        assert factorise(matrix) is None


@pytest.mark.parametrize(("size", "neighbours"), [(12, 8), (150, 1), (150, 60)])
def test_the_graphical_model_is_the_general_one(size, neighbours):
    rng, problem = np.random.default_rng(1), problems.graphical_lasso(n=200, p=size, rho=0.2)
    x, z = sparse_definite(rng, size, neighbours), sparse_definite(rng, size, neighbours)
    f = problem.loss
    for block in (None, np.tri(size, k=3) * np.tri(size, k=3).T):
        tuned, plain = (kind(problem, x, f.gradient(x), f.hessian(x), 0.3, block) for kind in (GraphicalModel, Model))
        assert tuned.curvature(z) == pytest.approx(plain.curvature(z), rel=1e-12)
        assert np.abs(tuned.residual(z) - plain.residual(z)).max() < 1e-10
        assert np.abs(tuned.gradient_map(z, f.S) - plain.gradient_map(z, f.S)).max() < 1e-12


def test_the_graphical_model_finds_the_few_entries_that_would_move(monkeypatch):
    problem = problems.graphical_lasso(n=400, p=200, rho=0.25, standardise=True)
    x, z = (each.x for each in itertools.islice(NewtonType().iterate(isolated(problem)), 2, 4))
    monkeypatch.delattr(kernels.kronecker, "whole_gradient_map")
    f = problem.loss
    tuned, plain = (kind(problem, x, f.gradient(x), f.hessian(x), 0.5) for kind in (GraphicalModel, Model))
    for point in (z, x + 3 * (z - x)):
        assert 0 < np.mean(plain.residual(point) != 0) < 0.1
        assert np.abs(tuned.residual(point) - plain.residual(point)).max() < 1e-12


@pytest.mark.parametrize("layout", [by_columns, scipy.sparse.csc_array])
def test_a_working_hessian_stays_right_as_columns_join_and_weights_change(layout):
    rng = np.random.default_rng(2)
    A = layout(rng.standard_normal((1500, 30)) * (rng.random((1500, 30)) < 0.3))
    hessian = WorkingHessian(A, np.float64, weights := rng.random(1500))
    for joining, share in zip(np.split(rng.permutation(30), [1, 5, 5, 20]), (0.1, 1, 0.5, 0, 0.2), strict=True):
        hessian.add(joining)
        new, rows = rng.random(1500), rng.random(1500) < share
        hessian.update_weights(new, rows)
        weights, columns = np.where(rows, new, weights), dense(A)[:, hessian.members]
        size = len(hessian.members)
        assert np.abs(hessian.matrix[:size, :size] - columns.T @ (weights[:, None] * columns)).max() < 1e-11


@pytest.mark.parametrize("layout", [by_columns, scipy.sparse.csc_array])
@pytest.mark.parametrize("grouped", [False, True])
def test_sweeping_the_columns_finds_the_minimiser_of_the_model(layout, grouped):
    rng = np.random.default_rng(5)
    A = rng.standard_normal((30, 50)) * (rng.random((30, 50)) < 0.4) * (np.arange(50) != 7)
    weights, shift, gradient, x = rng.random(30) * (rng.random(30) < 0.9), rng.random(50), *rng.normal(size=(2, 50))
    groups = rng.permutation(np.r_[0:12, rng.integers(0, 12, 38)]) if grouped else np.arange(50)
    rho, wanted = 2 * rng.random(groups.max() + 1) * (np.arange(groups.max() + 1) != 1), groups != 3
    model = ColumnModel(kernels.columns.pack(layout(A)), weights, shift, gradient, x)
    found = minimise_by_columns(
        problems.lasso(n=5, p=50), model, GroupPenalty(rho, groups) if grouped else unbounded_l1(rho), wanted, 1e-9
    )

    z, H = cp.Variable(50), A.T @ (weights[:, None] * A) + np.diag(shift)
    norms = sum(each * cp.norm(z[groups == group]) for group, each in enumerate(rho))
    value = gradient @ z + cp.quad_form(z - x, H) / 2 + norms
    cp.Problem(cp.Minimize(value), [z[~wanted] == x[~wanted]]).solve(solver=cp.CLARABEL)
    assert np.abs(found - z.value).max() < 1e-3


def swept(Y, rho, sweeps):
    q, down = np.zeros((2, *Y.shape)), np.zeros(Y.shape[::-1])
    with_momentum(kernels.lines.sweeps, Y, rho, q, down, down.copy(), np.zeros(Y.shape), age=0, steps=sweeps, work=1)
    return Y + np.diff(q[0], axis=0, prepend=0) + np.diff(q[1], axis=1, prepend=0)


@pytest.mark.parametrize("seed", range(20))
def test_a_sweep_solves_a_single_line_exactly(seed):
    rng = np.random.default_rng(seed)
    line = np.repeat(rng.standard_normal(30), rng.integers(1, 20, 30))[: rng.integers(2, 300)]
    line = (line + rng.choice([0, 0.3]) * rng.standard_normal(len(line))).round(rng.choice([0, 9]))  # with ties
    rho = 10 ** rng.uniform(-2, 2)
    exact = problem_kernels.chain.denoise(line, rho)
    for shape in ((1, -1), (-1, 1)):
        assert np.abs(swept(line.reshape(shape), rho, 1).ravel() - exact).max() < 1e-10


def test_sweeps_denoise_an_image_of_any_shape():
    Y, x = np.random.default_rng(3).random((11, 19)), cp.Variable((11, 19))
    variation = cp.sum(cp.abs(cp.diff(x, axis=0))) + cp.sum(cp.abs(cp.diff(x, axis=1)))
    cp.Problem(cp.Minimize(cp.sum_squares(x - Y) / 2 + 0.15 * variation)).solve(solver=cp.CLARABEL)
    assert np.abs(swept(Y, 0.15, 500) - x.value).max() < 1e-4


@pytest.mark.parametrize("box", [False, True])
def test_auto_turns_to_sweeps_for_large_flat_regions_and_proves_its_answer(box, monkeypatch):
    problem = problems.tv_denoise(size=45, rho=1.0, noise=0.3, box=box)
    reference = reference_of(problem, 1e-10)
    result = solve(Auto(), problem, reference, tol=1e-9)
    assert reference.width <= 1e-10 and result.status == "converged"
    monkeypatch.setattr("optrun.solvers.tuned.imaging._FEW_JUMPS", 0.0)
    without_sweeps = solve(Auto(), problem, reference, tol=1e-9)
    assert result.trace.n_inner.iloc[-1] < without_sweeps.trace.n_inner.iloc[-1] / 2


MODELS = {
    "lasso": {"rho_ratio": 0.01},
    "ridge logistic": {"loss": "logistic", "regulariser": "squared_l2", "rho": 1e-3},
    "sparse logistic": {"loss": "logistic", "rho_ratio": 0.01},
    "group lasso": {"regulariser": "group_l1", "group_size": 4, "rho_ratio": 0.02},
    "group logistic": {"loss": "logistic", "regulariser": "group_l1", "group_size": 4, "rho_ratio": 0.02},
    "Huber lasso": {"loss": "huber", "loss_width": 0.05, "rho_ratio": 0.02},
}
DESIGNS = {
    "tall": lambda A: A,
    "wide": lambda A: A.T.copy(),
    "sparse": lambda A: scipy.sparse.csc_array(A * (np.abs(A) > 1)),
    "of many scales": lambda A: A * np.logspace(-3, 3, A.shape[1]),
    "nearly collinear": lambda A: A[:, :1] + 1e-3 * A,
    "twice over, with zeros": lambda A: np.c_[A, A, 0 * A[:, :4]],
    "beyond single precision": lambda A: 1e-25 * A,
}


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("model", MODELS)
def test_auto_gets_to_a_proved_optimum_on_awkward_designs(model, design):
    rng, keys = np.random.default_rng(4), MODELS[model]
    A = DESIGNS[design](rng.standard_normal((240, 24)))
    b = dense(A)[:, :6] @ (1 / np.abs(dense(A)[:, :6]).max(axis=0)) + 0.3 * rng.standard_t(2, A.shape[0])
    b = np.sign(b) if keys.get("loss") == "logistic" else b
    problem = problems.linear_model(data=(A, b), **keys)
    reference = reference_of(problem)
    assert reference.certified and reference.width <= 1e-10
    elsewhere = replace(problem, x0=reference.evidence.x * rng.uniform(-1, 2, problem.x0.size))
    for start in (problem, elsewhere):
        assert solve(Auto(), start, reference, tol=1e-9, max_iter=150).status == "converged"


@pytest.mark.parametrize(
    "keys",
    [
        {"regulariser": "group_l1", "group_size": 20},
        {"regulariser": "group_l1", "group_size": 20, "loss": "logistic"},
        {"regulariser": "group_l1", "group_size": 250},
        {"regulariser": "elastic_net", "l1_ratio": 0.001},
    ],
)
def test_auto_keeps_many_more_entries_than_there_are_samples(keys):
    problem = problems.linear_model(n=60, p=1000, correlation=0.5, rho_ratio=0.02, **keys)
    reference = reference_of(problem)
    assert reference.certified and reference.width <= 1e-10 and np.count_nonzero(reference.evidence.x) > 250
    assert solve(Auto(), problem, reference, tol=1e-9, max_iter=25).status == "converged"


def test_auto_turns_from_sweeps_to_a_hessian_on_wide_uncentred_data():
    A = np.random.default_rng(6).standard_normal((60, 500))
    keys = {"loss": "logistic", "regulariser": "group_l1", "group_size": 10, "rho_ratio": 0.01}
    problem = problems.linear_model(data=(A + 20, np.sign(A[:, :40].sum(axis=1))), **keys)
    assert solve(Auto(), problem, max_iter=30).status == "converged"


@pytest.mark.parametrize(("loss", "most"), [("squared_hinge", 30), ("logistic", 150)])
def test_auto_does_not_crawl_on_separable_data_with_a_tiny_ridge(loss, most):
    problem = problems.linear_model(loss=loss, regulariser="squared_l2", rho=1e-8, n=100, p=600, intercept=False)
    assert solve(Auto(), problem, max_iter=most).status == "converged"
