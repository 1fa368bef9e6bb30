import numpy as np
import pytest

from catalogue import solver_of
from optrun import problems, runner
from optrun.problems import L1, Precomposed, Problem, Sum
from optrun.solvers.core import FunctionSolver, unmet_need
from support import command, reference_of, run, solve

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
            record(np.roll(reference.x, 1))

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
    result = runner.compare(pursuit(), ["pdhg"], "stop.max_iter=50")
    figure = result.plot(x="iteration", y="suboptimality")
    assert [axes.get_ylabel() for axes in figure.axes] == ["|F(xᵏ) − F*|", "infeasibility"]
    figure = result.plot(x="iteration", y=["relative_suboptimality", "infeasibility"])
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
