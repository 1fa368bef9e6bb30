"""optrun check key=value …: test a problem before trusting its curves."""

from collections.abc import Sequence

from optrun.problems.core import InputError
from optrun.runner.config.hydra_bridge import Composer
from optrun.runner.config.planning import make_plan
from optrun.runner.console import Console
from optrun.runner.instance import Instance
from optrun.runner.problem_checks import check_problem


def check(composer: Composer, overrides: Sequence[str], console: Console) -> bool:
    """Whether no test failed."""
    plan = make_plan(composer, overrides)
    if plan.is_sweep:
        raise InputError("optrun check takes one problem, not a sweep.")
    job = plan.jobs["."]
    findings = check_problem(Instance(job, console).problem, job.settings.seed, job.settings.reference)
    rows = [[finding.name, finding.verdict, finding.evidence] for finding in findings]
    console.table(f"problem={job.problem_name}", ["test", "verdict", ""], rows, text_columns=3)
    return all(finding.verdict != "FAILED" for finding in findings)
