"""What a user sees of constraints behind maps, of matrix variables, and of products."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import LogisticRegression, MultiTaskLasso

from catalogue import SOLVERS, solver_of
from optrun import problems, runner
from optrun.problems import L1, LeastSquares, Precomposed, Problem, Sum
from optrun.runner.checks.findings import check_problem
from optrun.runner.config.schema import ReferenceBudget
from optrun.solvers.core import FunctionSolver, unmet_need
from support import ROOT, command, reference_of, run, solve

PURSUIT = ("problem=basis_pursuit", "problem.n=20", "problem.p=50", "problem.s=4")


def pursuit():
    return problems.basis_pursuit(n=20, p=50, s=4)


def test_infeasible_iterates_are_recorded_and_convergence_needs_both():
    result, problem = run("solver=pdhg", *PURSUIT, "stop.tol=1e-6"), pursuit()
    trace, constraint = result.trace, problem.regulariser.terms[1]
    residual = np.linalg.norm(constraint.L @ result.solution["x"] - constraint.h.lower)
    assert result.status == "converged" and trace.infeasibility[0] == pytest.approx(1)
    assert trace.infeasibility.iloc[-1] == pytest.approx(residual / np.linalg.norm(constraint.h.lower))
    assert trace.objective[0] == 0 and (trace.suboptimality >= 0).all()
    assert max(trace.infeasibility.iloc[-1], trace.relative_suboptimality.iloc[-1]) <= 1e-6


def test_the_right_value_at_an_infeasible_point_is_not_convergence():
    problem = pursuit()
    reference = reference_of(problem)

    def shuffled(problem, record):
        while True:
            record(np.roll(reference.evidence.x, 1))

    result = solve(FunctionSolver(shuffled), problem, reference, max_iter=5, tol=1e-6)
    assert result.status == "max_iter" and result.trace.relative_suboptimality.iloc[-1] < 1e-8


def test_a_correct_admm_on_basis_pursuit_converges():
    def admm(problem, record):
        constraint = problem.regulariser.terms[1]
        A, b, z, u = constraint.L, constraint.h.lower, problem.x0, problem.x0
        inverse = np.linalg.pinv(A)
        while True:
            x = z - u - inverse @ (A @ (z - u) - b)
            z = L1(1.0).prox(x + u, 0.3)
            u = u + x - z
            record(z)

    assert solve(FunctionSolver(admm), pursuit(), tol=1e-8, max_iter=5000).status == "converged"


def test_figures_show_the_infeasibility_beside_the_error():
    figure = runner.compare(pursuit(), ["pdhg"], "stop.max_iter=50").plot(x="iteration")
    assert [axes.get_ylabel() for axes in figure.axes] == ["|F(xᵏ) − F*| / |F*|", "infeasibility"]


def test_a_solver_for_two_terms_is_refused_with_the_reason(capsys):
    status, printed = command(capsys, "solver=fista", *PURSUIT)
    assert status and "a constraint applies to Lx" in printed and "pdhg" in printed


@pytest.mark.parametrize("name", ["auto", "pdhg"])
def test_a_kink_or_a_constraint_may_be_in_the_loss(name):
    equations = pursuit().regulariser.terms[1]
    A, b = equations.L, equations.h.lower
    for loss, twin in [
        (equations, pursuit()),
        (Precomposed(L1(1.0), A, -b), Problem(problems.AbsoluteDeviation(A, b), L1(1.0), np.zeros(50))),
    ]:
        result = solve(solver_of(name), Problem(loss, L1(1.0), np.zeros(50)), tol=1e-6, max_iter=20_000)
        assert result.status == "converged" and result.recorder.reference.certified
        assert result.trace.objective.iloc[-1] == pytest.approx(reference_of(twin).value, rel=2e-6)


def test_a_regulariser_with_a_gradient_is_used_through_its_prox_if_it_has_one():
    class Smooth(problems.ElasticNet):
        def value(self, x):
            return float(x @ x) / 2

        def gradient(self, x):
            return x

    plain = problems.lasso(n=20, p=5)
    assert not Problem(plain.loss, Precomposed(Smooth(0.0, 1.0), 2.0), plain.x0).split().L.size
    without = Problem(plain.loss, Sum(L1(1.0), problems.LogSumExp()), plain.x0)
    assert "has only a gradient" in unmet_need(solver_of("fista"), without)
    assert solve(solver_of("auto"), without, tol=1e-8).status == "converged"


def fused_lasso():
    rng = np.random.default_rng(0)
    g = Sum(L1(0.1), Precomposed(L1(0.5), np.diff(np.eye(10), axis=0)))
    return Problem(LeastSquares(rng.standard_normal((30, 10)), rng.standard_normal(30)), g, np.zeros(10))


def test_the_documented_condat_vu_has_exact_counts():
    method = runpy.run_path(str(ROOT / "examples/condat_vu.py"))["condat_vu"]
    result = solve(FunctionSolver(method), fused_lasso(), tol=1e-9, max_iter=5000)
    last = result.trace.iloc[-1]
    assert result.status == "converged"
    assert (last.n_grad, last.n_prox, last.n_product) == (last.iteration, 2 * last.iteration, 4 * last.iteration)


@pytest.mark.parametrize("name", ["fista", "pdhg", "condat_vu", "pd3o", "linearised_admm"])
def test_products_are_those_that_the_operator_itself_sees(name):
    plain, calls = fused_lasso(), []

    def seen(matrix):
        return lambda v: calls.append(1) or matrix @ v

    def counting(matrix):
        return LinearOperator(matrix.shape, seen(matrix), seen(matrix.T), dtype=float)

    g = Sum(L1(0.1), Precomposed(L1(0.5), counting(plain.regulariser.terms[1].L)))
    problem, spent = Problem(LeastSquares(counting(plain.loss.A), plain.loss.b), g, plain.x0), []

    def watched(problem, record):
        iterates = solver_of(name).iterate(problem)
        while True:
            before = len(calls)
            x = next(iterates).x
            spent.append(len(calls) - before)
            record(x)

    trace = solve(FunctionSolver(watched), problem, max_iter=12, tol=0).trace
    assert np.diff(trace.n_product)[1:].tolist() == spent[1:]  # the first step also estimates norms


def test_the_documented_inpainting_is_certified_on_trust_and_drawn_as_an_image(capsys):
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    status, printed = command(capsys, "problem=inpainting", "problem.size=24", "solver=auto", "hydra.run.dir=out")
    assert status == 0 and "if the operator can be trusted" in printed and Path("out/solution.png").exists()
    assert runner.load_run("out").info["reference"]["width"] <= 1e-7


@pytest.mark.parametrize(
    ("forward", "back", "failing"),
    [
        (np.cumsum, lambda y: np.cumsum(y[::-1])[::-1], set()),
        (np.cumsum, np.cumsum, {"adjoint"}),
        (lambda x: x + 1, lambda y: y, {"linearity"}),
        (lambda x: x.astype(np.float32), lambda y: y, {"linearity", "adjoint"}),
    ],
)
def test_check_finds_what_is_wrong_with_an_operator(forward, back, failing):
    plain, L = fused_lasso(), LinearOperator((10, 10), forward, back, dtype=float)
    findings = check_problem(
        Problem(plain.loss, Sum(L1(0.1), Precomposed(L1(0.1), L)), plain.x0), 0, ReferenceBudget(1e-9, 1)
    )
    failed = {finding.name.split()[0] for finding in findings if finding.verdict == "FAILED"}
    assert failing <= failed and bool(failed) == bool(failing)


def table(rng):
    frame = pd.DataFrame(rng.standard_normal((90, 3)) * [1, 10, 100] + 5, columns=["u", "v", "w"])
    frame["a"], frame["b"] = frame.u + rng.standard_normal(90), 0.1 * frame.v + rng.standard_normal(90)
    return frame


def test_classes_in_a_file_against_scikit_learn():
    frame = table(np.random.default_rng(0))
    frame["kind"] = np.array(["ash", "elm", "oak"])[np.digitize(frame.pop("a") + frame.pop("b"), [5, 6])]
    frame.to_csv("trees.csv", index=False)
    keys = ("problem=linear_model", "problem.data=trees.csv", "problem.loss=multinomial", "solver=auto")
    result = run(*keys, "problem.regulariser=squared_l2", "problem.rho=0.01", "stop.tol=1e-12")
    model = LogisticRegression(C=1 / 0.9, tol=1e-12, solver="newton-cholesky").fit(frame[["u", "v", "w"]], frame.kind)
    ours = pd.read_csv(result.folder / "coefficients.csv", index_col="name")
    assert list(ours.columns) == ["ash", "elm", "oak"]
    assert pytest.approx(model.coef_, abs=1e-4) == ours.to_numpy()[:3].T
    held_out = run(*keys, "problem.standardise=true", "problem.test_fraction=0.3", "metrics=[test_error]").trace
    assert held_out.test_error[0] == pytest.approx(2 / 3) and held_out.test_error.iloc[-1] < 0.6


def test_several_targets_against_scikit_learn():
    frame = table(np.random.default_rng(1))
    frame.to_csv("two.csv", index=False)
    keys = ("problem.target=[a,b]", "problem.regulariser=group_l1", "problem.rho=0.1", "problem.standardise=true")
    result = run("problem=linear_model", "problem.data=two.csv", *keys, "solver=auto", "stop.tol=1e-12")
    X = frame[["u", "v", "w"]].to_numpy()
    model = MultiTaskLasso(alpha=0.1, tol=1e-14).fit((X - X.mean(0)) / X.std(0), frame[["a", "b"]])
    ours = pd.read_csv(result.folder / "coefficients.csv", index_col="name")
    predicted = X @ ours.to_numpy()[:3] + ours.loc["(intercept)"].to_numpy()
    assert list(ours.columns) == ["a", "b"]
    assert predicted == pytest.approx(model.predict((X - X.mean(0)) / X.std(0)), abs=1e-4)


class Lopsided(L1):
    """A positive entry costs three times as much, which nothing that it inherits knows."""

    def value(self, x):
        return float(np.sum(self.weights * np.maximum(3 * x, -x)))

    def prox(self, v, t):
        return v - np.clip(v, -t * self.weights, 3 * t * self.weights)


@pytest.mark.slow
def test_a_subclass_with_its_own_value_and_prox_works_with_every_solver_that_accepts_it():
    plain = problems.lasso(n=30, p=8, s=8)
    problem = Problem(plain.loss, Lopsided(2.0), plain.x0)
    x = np.zeros(8)
    for _ in range(3000):
        x = problem.regulariser.prox(x - problem.loss.gradient(x) / 100, 1 / 100)
    reference, optimum = reference_of(problem), problem.objective(x)
    assert reference.value == pytest.approx(optimum, rel=1e-10) and reference.lower_bound <= optimum
    fitting = [words for words in SOLVERS if not unmet_need(solver_of(words), problem)]
    assert len(fitting) > 30
    for words in fitting:
        result = solve(solver_of(words), problem, reference, tol=1e-6, max_iter=2000)
        is_slow = words.startswith(("sgd", "pogm", "peaceman", "sc_gradient average"))
        assert result.status == "converged" or (is_slow and result.trace.relative_suboptimality.min() < 0.05), words
