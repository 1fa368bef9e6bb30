"""optrun check key=value …: test a problem before trusting its curves."""

from collections.abc import Sequence

from optrun.problems.core import InputError
from optrun.runner.checks.findings import CheckResult, check_problem
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.job import Job
from optrun.runner.config.planning import Plan, make_plan
from optrun.runner.console import Console
from optrun.runner.instance import Instance


def check(composer: Composer, overrides: Sequence[str], console: Console) -> bool:
    """Whether no test failed."""
    job = only_job(make_plan(composer, overrides))
    result = check_job(job, console)
    console.table(f"problem={job.problem_name}", ["test", "verdict", ""], result.findings, text_columns=3)
    return bool(result)


def only_job(plan: Plan) -> Job:
    if len(plan.jobs) > 1:
        raise InputError("optrun check takes one problem, not a sweep.")
    return next(iter(plan.jobs.values()))


def check_job(job: Job, console: Console) -> CheckResult:
    return CheckResult(check_problem(Instance(job, console).problem, job.settings.seed, job.settings.reference))
