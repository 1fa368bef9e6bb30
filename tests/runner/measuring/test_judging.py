"""The status of a run is true of the run."""

from dataclasses import replace

import numpy as np
import pytest

from catalogue import solver_of
from optrun import problems
from optrun.problems import Box, LogSumExp, Precomposed, Problem
from optrun.runner.measuring.reference import Evidence, from_evidence
from support import reference_of, solve


def test_a_run_does_not_converge_when_the_proof_from_a_dual_point_fails():
    """The minimum is near −48.96, at x₃ = −5e10. Near the start, F is log 2 and almost flat."""
    scores = np.array([[1, 1, 1e-9], [-1, -1, 1e-9], [0, 0, -1e-9]])
    equation = Precomposed(Box(1.0, 1.0), np.array([[1.0, -1, 0]]))
    problem = Problem(Precomposed(LogSumExp(1.0), scores, np.array([0, 0, -100.0])), equation, np.zeros(3))
    nearly_stationary = np.array([0.5, -0.5, 0])
    reference = from_evidence(problem, Evidence(nearly_stationary, problem.x0))
    result = solve(solver_of("auto"), problem, reference, tol=1e-6, max_iter=200)
    assert result.trace.combined_error.min() < 1e-6 and result.status != "converged"


@pytest.mark.parametrize("useless_value", [-np.inf, np.nan])
@pytest.mark.parametrize("name", ["lower_bound", "dual_bound"])
def test_a_run_does_not_converge_when_the_users_bound_proves_nothing(name, useless_value):
    bounds = {"lower_bound": None, name: lambda point: useless_value}
    problem = replace(problems.lasso(n=20, p=10), **bounds)
    assert solve(solver_of("fista"), problem, tol=1e-6).status == "stalled"


def test_without_any_bound_a_run_converges_only_if_the_reference_search_finished():
    problem = replace(problems.lasso(n=20, p=10), lower_bound=None)
    finished = reference_of(problem)
    unfinished = from_evidence(problem, replace(finished.evidence, cut_short_at=1.0))
    result = solve(solver_of("fista"), problem, finished, tol=1e-6)
    assert result.status == "converged" and "not certified" in result.message
    assert solve(solver_of("fista"), problem, unfinished, tol=1e-6).status == "stalled"
