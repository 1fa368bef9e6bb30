"""Decide which job starts from the solution of which, in a sweep with `warm_start=true`.

A path is a sequence of jobs that differ in one key only, such as the regularisation weight ρ. The jobs of a path keep
the order of the sweep, and each starts from the solution of the previous one.
"""

import json
from dataclasses import replace
from typing import Any, NamedTuple

from optrun.problems.core import InputError
from optrun.runner.config.job import Job
from optrun.runner.config.overrides import flattened

_REGULARISATION_KEYS = ("problem.rho", "problem.rho_ratio")
# The key of a path along which several keys of the problem change together.
_WHOLE_PROBLEM = "problem"


class _Paths(NamedTuple):
    """The paths of a sweep are given by the key that varies along them, and the previous job of each job by name."""

    key: str
    previous: dict[str, str]


def previous_jobs(jobs: dict[str, Job]) -> dict[str, str]:
    """Map the name of each job to the name of the previous job on its path. The first job of a path is left out."""
    return _find_paths(jobs).previous


def prepare_warm_starts(jobs: dict[str, Job]) -> dict[str, Job]:
    """Return the jobs with `plot.against` set to the key that varies along their paths, if any job starts warm.

    The jobs are returned unchanged if no single key varies along the paths.

    Raises:
        InputError: If `warm_start` is set but no job has a previous job, unless `extend` is set too.
    """
    if not any(job.settings.warm_start for job in jobs.values()):
        return jobs
    paths = _find_paths(jobs)
    extends_a_sweep = any(job.settings.extend for job in jobs.values())  # the previous jobs may then be on disk
    if not paths.previous and not extends_a_sweep:
        raise InputError(
            "warm_start=true needs at least two jobs that differ only in the problem, so that one can start from the "
            "solution of the other. Sweep a key of the problem, as in -m problem.rho_ratio=0.5,0.2,0.1. To start a "
            "single run from a stored run, set problem.x0 to that run's folder."
        )
    if paths.key == _WHOLE_PROBLEM:
        return jobs
    return {
        name: replace(job, config=job.config | {"plot": job.config["plot"] | {"against": paths.key}})
        for name, job in jobs.items()
    }


def _find_paths(jobs: dict[str, Job]) -> _Paths:
    """Return the paths along the first swept key that links at least two jobs.

    The key that `plot.against` names is tried first, then ρ, then the problem's other keys. If none links two jobs,
    a path consists of jobs that differ only in the section `problem`.
    """
    warm_jobs = {name: job for name, job in jobs.items() if job.settings.warm_start}
    configs = {name: flattened(json.loads(job.identity(but="repeats"))) for name, job in warm_jobs.items()}
    requested_keys = [job.settings.plot.against for job in warm_jobs.values() if job.settings.plot.against]
    problem_keys = [key for config in configs.values() for key in config if key.startswith("problem.")]
    for key in dict.fromkeys([*requested_keys, *_REGULARISATION_KEYS, *problem_keys]):
        is_parameter = not key.endswith(("_", ".name"))  # unlike problem._target_ and problem.name
        is_swept = len({repr(config.get(key)) for config in configs.values()}) > 1
        if is_parameter and is_swept:
            previous = _link_jobs(configs, key)
            if previous:
                return _Paths(key, previous)
    return _Paths(_WHOLE_PROBLEM, _link_jobs(configs, _WHOLE_PROBLEM))


def _link_jobs(configs: dict[str, dict[str, Any]], path_key: str) -> dict[str, str]:
    """Map each job to the latest earlier job whose config differs only in `path_key` and the keys below it."""
    last_job_of_path: dict[str, str] = {}
    previous = {}
    for name, config in configs.items():
        fixed = {key: value for key, value in config.items() if not f"{key}.".startswith(f"{path_key}.")}
        fixed.pop("problem._object_", None)  # the hash of a problem made in Python, which changes with any of its keys
        path = json.dumps(fixed, sort_keys=True)
        if path in last_job_of_path:
            previous[name] = last_job_of_path[path]
        last_job_of_path[path] = name
    return previous
