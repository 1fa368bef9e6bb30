"""List the checks that apply to a problem min f(x) + g(x), run them, and collect what each check finds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from optrun.problems.capabilities import HasVertex, supports
from optrun.problems.certificates.choice import users_classes
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.runner.checks import losses, operators, regularisers
from optrun.runner.checks.bound import check_lower_bound
from optrun.runner.checks.precision import single_precision_fault
from optrun.runner.checks.results import Result, Verdict, failed
from optrun.runner.checks.sampling import Sampler
from optrun.runner.checks.sets import check_vertex
from optrun.runner.config.schema import ReferenceBudget
from optrun.runner.config.targets import describe_exception
from optrun.runner.references.finding import find_reference
from optrun.runner.references.goal import Goal

_MAX_SOLVING_SECONDS = 20.0  # for the checks that need a minimiser


class Finding(NamedTuple):
    """One row of the table that `optrun check` prints."""

    name: str
    verdict: Verdict
    evidence: str


@dataclass(frozen=True, repr=False)
class CheckResult:
    """The result of `check`. It prints as a table, and it is false if any check failed.

    Args:
        findings: One entry for each check, with its `name`, its `verdict` (`ok`, `FAILED` or `skipped`), and as
            `evidence` what was measured or why the check was skipped.

    Example:
        >>> runner.check(problems.lasso(n=20, p=10)).findings[0].name
        'gradient'
    """

    findings: list[Finding]

    def __bool__(self) -> bool:
        return all(finding.verdict != "FAILED" for finding in self.findings)

    def __repr__(self) -> str:
        width = max(len(finding.name) for finding in self.findings)
        return "\n".join(f"{name:<{width}}  {verdict:<7}  {evidence}" for name, verdict, evidence in self.findings)


class Check(NamedTuple):
    """A check that is ready to run on one problem."""

    kind: str
    """What is checked, such as "gradient" or "adjoint of the operator"."""
    name: str
    """The name that is shown. It differs from `kind` only by the number of an operator, if there are several."""
    function: Callable[[], Result]

    def run(self) -> Finding:
        """Run the check. An exception in the problem's own code is reported as a failure."""
        try:
            with np.errstate(all="ignore"):
                result = self.function()
        except MemoryError:  # which says nothing about the term that is being checked
            raise
        except Exception as error:
            result = failed(describe_exception(error))
        return Finding(self.name, *result)


def check_problem(problem: Problem, seed: int, budget: ReferenceBudget) -> list[Finding]:
    """Run every check on the problem. `seed` chooses the random points, and `budget` limits the search for x*.

    A problem that computes in single precision gets that finding alone, as rounding would fail its correct formulas.
    """
    fault = single_precision_fault(problem)
    if fault:
        return [Finding("precision", "FAILED", fault)]
    return [check.run() for check in list_checks(problem, seed, budget)]


def list_checks(problem: Problem, seed: int, budget: ReferenceBudget, *, loose: bool = False) -> list[Check]:
    """Return all the checks of a problem, without running them.

    With `loose`, the checks of formulas use a tolerance that an inexact formula meets and only a wrong one misses.
    """
    # The checks use a copy of the problem, so that they leave its caches and its counts unchanged.
    sampler = Sampler(isolated(problem), np.random.default_rng(seed))
    budget = replace(budget, max_seconds=min(budget.max_seconds, _MAX_SOLVING_SECONDS))
    solve = cache(partial(find_reference, sampler.problem, Goal(target=budget.tol, max_seconds=budget.max_seconds)))
    check_each_term = partial(regularisers.check_each_term, sampler)
    term_checks: dict[str, Callable[[], Result]] = {
        "gradient": partial(losses.check_gradient, sampler, loose),
        "convexity": partial(losses.check_convexity, sampler, loose),
        "Hessian": partial(losses.check_hessian, sampler, loose),
        "Lipschitz constant": partial(losses.check_lipschitz, sampler),
        "strong convexity": partial(losses.check_strong_convexity, sampler),
        "prox of g": partial(check_each_term, partial(regularisers.check_regulariser_prox, loose=loose)),
        "prox of f": partial(regularisers.check_loss_prox, sampler, loose),
        "norm": partial(check_each_term, regularisers.check_norm),
        "conjugate of g": partial(check_each_term, regularisers.check_regulariser_conjugate),
        "conjugate of f": partial(losses.check_loss_conjugate, sampler, lambda: solve().x),
    }
    if users_classes(problem.regulariser) and supports(problem.regulariser, HasVertex):
        term_checks["vertex"] = partial(check_vertex, sampler, loose)
    return [
        *(Check(kind, kind, function) for kind, function in term_checks.items()),
        *_operator_checks(sampler, loose),
        Check("lower bound", "lower bound", partial(check_lower_bound, sampler, solve)),
    ]


def _operator_checks(sampler: Sampler, loose: bool) -> list[Check]:
    """Return the checks of each linear operator that the user wrote."""
    terms = operators.terms_with_user_operators(sampler.problem)
    checks = []
    for number, term in enumerate(terms, start=1):
        operator_name = f"operator {number}" if len(terms) > 1 else "the operator"
        functions = {
            "linearity": partial(operators.check_linearity, sampler, term, loose),
            "adjoint": partial(operators.check_adjoint, sampler, term, loose),
            "norm": partial(operators.check_operator_norm, sampler, term),
        }
        for claim, function in functions.items():
            checks.append(Check(f"{claim} of the operator", f"{claim} of {operator_name}", function))
    return checks
