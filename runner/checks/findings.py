"""All the tests of a problem, and what each found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from optrun.problems import capabilities as can
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.runner.checks.maps import tests_of_maps
from optrun.runner.checks.terms import Result, TermChecks
from optrun.runner.config.schema import ReferenceBudget
from optrun.runner.config.targets import describe_exception


class Finding(NamedTuple):
    name: str
    verdict: Literal["ok", "FAILED", "skipped"]
    evidence: str


@dataclass(frozen=True, repr=False)
class CheckResult:
    """What `check` returns. It prints as a table, and is false if a test failed.

    Args:
        findings: For each test its `name`, its `verdict` (`ok`, `FAILED` or `skipped`) and the `evidence`.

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


def check_problem(problem: Problem, seed: int, budget: ReferenceBudget) -> list[Finding]:
    return list(findings_on(problem, seed, budget))


def findings_on(
    problem: Problem, seed: int, budget: ReferenceBudget, only: tuple[str, ...] = ("",), *, gross: bool = False
) -> Iterator[Finding]:
    """Of the tests whose names start with one of `only`. Each runs when its finding is asked for."""
    checks = TermChecks(isolated(problem), np.random.default_rng(seed), budget, gross)
    tests: dict[str, Callable[[], Result]] = {
        "gradient": checks.gradient,
        "convexity": checks.convexity,
        "Hessian": checks.hessian,
        "Lipschitz constant": checks.lipschitz,
        "strong convexity": checks.strong_convexity,
        "prox of g": lambda: checks.of_each_term(lambda each: each.prox(each.g)),
        "prox of f": lambda: checks.prox(checks.f) if can.has(checks.f, can.HasProx) else "the loss has none",
        "norm": lambda: checks.of_each_term(TermChecks.is_norm),
        "conjugate of g": lambda: checks.of_each_term(TermChecks.conjugate_of_g),
        "conjugate of f": checks.conjugate_of_f,
        **tests_of_maps(checks.problem, checks.rng, gross),
        "lower bound": checks.lower_bound,
    }
    if not can.is_convex(problem.loss):
        tests["convexity"] = lambda: "the loss says that it is not convex"
    for name, test in tests.items():
        if not name.startswith(only):
            continue
        try:
            with np.errstate(all="ignore"):
                result = test()
        except MemoryError:  # which says nothing about the term that is being checked
            raise
        except Exception as error:
            result = (False, describe_exception(error))
        if isinstance(result, str):
            yield Finding(name, "skipped", result)
        else:
            yield Finding(name, "ok" if result[0] else "FAILED", result[1])
