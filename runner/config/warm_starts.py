"""The paths of a sweep with ``warm_start=true``: which job starts from the answer of which."""

import json
from dataclasses import replace

from optrun.problems.core import InputError
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import flattened

_WEIGHTS = ("problem.rho", "problem.rho_ratio")
_WHOLE_PROBLEM = "problem"


def previous_jobs(jobs: dict[str, Job]) -> dict[str, str]:
    """For each job that starts warm, the one before it on its path."""
    return _path(jobs)[1]


def prepare_warm_starts(jobs: dict[str, Job]) -> dict[str, Job]:
    """The jobs, set to be drawn against the key that their paths follow."""
    if not any(job.settings.warm_start for job in jobs.values()):
        return jobs
    key, before = _path(jobs)
    if not before and not any(job.settings.extend for job in jobs.values()):
        raise InputError(
            "warm_start=true starts each job of a solver from the answer of the one before, and here none has one "
            "before it. Sweep a key of the problem, as in -m problem.rho_ratio=0.5,0.2,0.1. To start one run from "
            "another, set problem.x0 to its folder."
        )
    if key == _WHOLE_PROBLEM:
        return jobs
    return {
        name: replace(job, config=job.config | {"plot": job.config["plot"] | {"against": key}})
        for name, job in jobs.items()
    }


def _path(jobs: dict[str, Job]) -> tuple[str, dict[str, str]]:
    """A path follows plot.against, or else ρ, or else another key of the problem. All else stays the same along it."""
    warm = {name: job for name, job in jobs.items() if job.settings.warm_start}
    configs = {name: flattened(json.loads(job.identity(but="repeats"))) for name, job in warm.items()}
    asked = [job.settings.plot.against for job in warm.values() if job.settings.plot.against]
    of_problems = [key for config in configs.values() for key in config if key.startswith("problem.")]
    keys = [key for key in (*asked, *_WEIGHTS, *of_problems) if not key.endswith(("_", ".name"))]
    for key in dict.fromkeys(keys):
        is_swept = len({repr(config.get(key)) for config in configs.values()}) > 1
        if is_swept and (before := _before(configs, key)):
            return key, before
    return _WHOLE_PROBLEM, _before(configs, _WHOLE_PROBLEM)


def _before(configs: dict[str, dict], key: str) -> dict[str, str]:
    last: dict[str, str] = {}
    before = {}
    for name, config in configs.items():
        rest = {each: value for each, value in config.items() if not f"{each}.".startswith(f"{key}.")}
        rest.pop("problem._object_", None)  # the fingerprint of a problem from Python, which changes with any key
        if (path := json.dumps(rest, sort_keys=True)) in last:
            before[name] = last[path]
        last[path] = name
    return before
