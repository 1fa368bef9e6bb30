"""A mistake in the way that a solver delivers its iterates is explained, with the solver's own line."""

import pytest

from optrun import problems, runner
from support import line_of, own_solver, run


@pytest.mark.parametrize(
    ("body", "place", "words"),
    [
        ("return Iterate(problem.x0)", "def iterate", "in place of `return`"),
        ("return problem.x0", "def iterate", "in place of `return`"),
        ("pass", "def iterate", "returned None"),
        ("yield Iterate(problem.x0, problem.x0)", "yield", "as step_size, which must be one number"),
        ("yield Iterate(problem.x0, nnz='few')", "yield", "as nnz"),
        ("yield Iterate(problem.x0 + 1j)", "yield", "not an array of real numbers"),
        ("yield problem.x0, 0.1", "yield", "not an Iterate"),
    ],
)
def test_mistakes_in_a_solver_point_at_its_own_line(body, place, words):
    own_solver("mine", body)
    message = run("solver=mine", "problem=quadratic_2d").info["message"]
    assert words in message and line_of("mine", place) in message


@pytest.mark.parametrize(
    ("body", "words"), [("yield problem.x0", "not an Iterate"), ("yield Iterate(problem.x0[:1])", "shape")]
)
def test_a_wrong_yield_fails_with_the_reason(body, words):
    own_solver("mine", body)
    result = run("solver=mine", "problem=quadratic_2d")
    assert result.status == "failed" and words in result.info["message"]


@pytest.mark.parametrize(
    ("solve", "words"),
    [
        (lambda problem, record: problem.x0, "without calling record(x)"),
        (lambda problem, record: record(problem.x0[1:]), "shape (49,)"),
        (lambda problem, record: record(problem.x0, time=3), "'time'"),
        (lambda problem, record: record(problem.x0, both=[1, 2]), "one number"),
    ],
)
def test_a_functions_mistakes_are_named(solve, words):
    result = runner.compare(problems.lasso(n=30, p=50), solve, "plot.enabled=false", quiet=True).runs[0]
    assert result.status == "failed" and words in result.info["message"]
