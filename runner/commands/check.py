"""Implement `optrun check`, which tests a problem's gradient, prox, constants and lower bound numerically."""

from collections.abc import Sequence

from optrun.problems.core import InputError
from optrun.runner.checks.findings import CheckResult, check_problem
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.job import Job
from optrun.runner.config.planning import Plan, make_plan
from optrun.runner.console import Console
from optrun.runner.instance import Instance


def check(composer: Composer, overrides: Sequence[str], console: Console) -> bool:
    """Print the tests of the problem that the overrides describe, and return whether none of them failed."""
    # Planned as a sweep, so that a key with several values is refused by `only_job` and not with the advice to add -m.
    job = only_job(make_plan(composer, overrides, multirun=True))
    result = check_job(job, console)
    console.table(f"problem={job.problem_name}", ["test", "verdict", "evidence"], result.findings, text_columns=3)
    return bool(result)


def only_job(plan: Plan) -> Job:
    """Return the job of a plan, and raise an InputError if the plan has more than one."""
    if len(plan.jobs) > 1:
        raise InputError(
            f"optrun check takes one problem, not a sweep, but these arguments describe {len(plan.jobs)} jobs. "
            "Give each key a single value."
        )
    return next(iter(plan.jobs.values()))


def check_job(job: Job, console: Console) -> CheckResult:
    """Build a job's problem and return the findings of all tests on it."""
    return CheckResult(check_problem(Instance(job, console).problem, job.settings.seed, job.settings.reference))
