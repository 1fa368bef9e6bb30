"""The status of a run is true of the run."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from catalogue import solver_of
from optrun import problems
from optrun.problems import L1, Box, LeastSquares, LogSumExp, Precomposed, Problem, Sum, Zero, lasso
from optrun.runner.references.incumbent import Incumbent
from optrun.solvers import GradientDescent, Iterate, NewtonType, NoProgress, ProximalGradient
from support import SMALL, command, reference_of, solve, write
from users_code import Scripted, SoftMaximum


def test_a_run_does_not_converge_when_the_proof_from_a_dual_point_fails():
    """The minimum is near −48.96, at x₃ = −5e10. Near the start, F is log 2 and almost flat."""
    scores = np.array([[1, 1, 1e-9], [-1, -1, 1e-9], [0, 0, -1e-9]])
    equation = Precomposed(Box(1.0, 1.0), np.array([[1.0, -1, 0]]))
    problem = Problem(Precomposed(LogSumExp(1.0), scores, np.array([0, 0, -100.0])), equation, np.zeros(3))
    nearly_stationary = np.array([0.5, -0.5, 0])
    incumbent = Incumbent(problem, nearly_stationary)
    incumbent.prove_locally(nearly_stationary, np.array([0.5, 0.5, 0, 0]))
    reference = incumbent.reference(1e-6)
    result = solve(Replay([nearly_stationary] * 3), problem, reference, tol=1e-6)
    assert reference.kind == "none"
    assert result.trace.combined_error.min() < 1e-6 and result.status != "converged"


@pytest.mark.parametrize("useless_value", [-np.inf, np.nan])
@pytest.mark.parametrize("name", ["lower_bound", "dual_bound"])
def test_the_local_bound_replaces_a_users_bound_that_proves_nothing(name, useless_value):
    bounds = {"lower_bound": None, name: lambda point: useless_value}
    problem = replace(problems.lasso(n=20, p=10), **bounds)
    result = solve(solver_of("fista"), problem, tol=1e-6)
    assert result.status == "converged" and "locally certified" in result.message


def test_without_any_bound_no_run_converges():
    problem = problems.lasso(n=20, p=10)
    unproved = replace(reference_of(problem), kind="none")
    assert solve(solver_of("fista"), problem, unproved, tol=1e-6).status == "stalled"


@dataclass
class Replay:
    """A solver that yields the given points."""

    points: list
    dual: object = None

    def iterate(self, problem):
        return (Iterate(np.atleast_1d(point), dual=self.dual) for point in self.points)


def test_a_reference_that_is_far_too_high_sets_no_scale_for_convergence():
    problem = problems.lasso(n=20, p=10)
    true = reference_of(problem)
    useless = replace(true, value=1e12 * true.value, global_bound=true.value / 2)
    assert solve(Replay([problem.x0]), problem, useless, tol=1e-6, max_iter=1).status == "max_iter"
    tight_bound = replace(useless, global_bound=true.lower_bound)
    assert solve(Replay([true.x]), problem, tight_bound, tol=1e-6).status == "converged"


def statuses(solver, problem, budgets):
    reference = reference_of(problem)
    return {solve(solver, problem, reference, max_iter=budget).status for budget in budgets}


PARABOLA = Problem(LeastSquares(np.eye(1), np.zeros(1)), Zero(), np.ones(1))
K = np.arange(1, 301)


@pytest.mark.parametrize("lowest", [0.1, 1.1], ids=["falls below the start", "never falls below the start"])
def test_an_oscillation_is_not_divergence_in_any_of_its_phases(lowest):
    oscillation = lowest + 5 * np.sin(np.pi * K / 60) ** 2
    assert statuses(Replay(oscillation), PARABOLA, range(60, 240, 7)) == {"max_iter"}


def test_the_first_rise_of_a_method_with_a_dual_variable_is_not_divergence():
    assert statuses(Replay(1 + K / 10), PARABOLA, [25, 300]) == {"diverged"}
    assert statuses(Replay(1 + K / 10, dual=np.zeros(1)), PARABOLA, [25, 300]) == {"max_iter"}
    assert statuses(Replay(2.0**K, dual=np.zeros(1)), PARABOLA, [25, 300]) == {"diverged"}


def test_pdhg_is_not_diverged_at_any_budget_when_it_circles_the_saddle_point():
    """From a nearly optimal x and a zero multiplier, the error rises for dozens of iterations at a time."""
    A, b = np.array([[1.0, 0.0], [0.0, 0.02]]), np.array([1.0, 0.02])
    problem = Problem(Zero(), Sum(L1(1.0), Precomposed(Box(b, b), A)), np.array([1.0, 1.001]))
    errors = solve(solver_of("pdhg"), problem, max_iter=400).trace.combined_error
    is_rising = (errors.diff() > 0).rolling(20).sum() == 20
    budgets = errors.index[is_rising & (errors > errors[0])]
    assert len(budgets) > 10 and statuses(solver_of("pdhg"), problem, budgets[::10].tolist()) == {"max_iter"}


def test_a_run_that_never_gains_is_no_mere_spent_budget(capsys):
    problem = Problem(SoftMaximum(), Zero(), np.zeros(3))
    assert solve(GradientDescent(step_size=1e6), problem, max_iter=300).status == "diverged"
    write("conf/solver/still.yaml", "_target_: optrun.solvers.ProximalGradient\nstep_size: 1.0e-300\n")
    printed = command(capsys, "solver=still", *SMALL, "stop.max_iter=200", "plot.enabled=false")[1]
    assert "warning: still used up stop.max_iter=200 without once improving on the starting point" in printed


def test_a_poor_reference_stops_no_solver_and_its_bound_can_still_prove_convergence():
    problem = lasso(n=30, p=50, rho_ratio=0.1)
    true = reference_of(problem)
    result = solve(NewtonType(), problem, replace(true, value=1.5 * true.value))
    assert result.status == "converged" and result.trace.objective.iloc[-1] == pytest.approx(true.value, rel=1e-9)


def test_an_objective_below_the_lower_bound_stops_the_run():
    problem = lasso(n=10, p=20)
    true = reference_of(problem)
    result = solve(ProximalGradient(), problem, replace(true, value=2 * true.value, global_bound=2 * true.value), tol=0)
    assert result.status == "failed" and "below the proved lower bound" in result.message


def test_giving_up_is_a_failure_unless_rounding_explains_it():
    problem = lasso(n=10, p=20)
    reference = reference_of(problem)

    def giving_up_at(x):
        def script(problem):
            yield Iterate(x)
            raise NoProgress("the search failed")

        return solve(Scripted(script), problem, reference, tol=0).status

    assert (giving_up_at(problem.x0), giving_up_at(reference.x)) == ("failed", "stalled")
