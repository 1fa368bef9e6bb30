"""Find the config keys that the user set and that had no effect on a run.

Without a warning, a figure would be labelled with a setting that was never used.

A problem's key is unused if no code read it while the problem was built. A solver can read a key and still not depend
on it. The solver is therefore run again with the key at its default value, until the two runs first differ, which is
usually at the first iteration.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from optrun.problems.core import Array, InputError
from optrun.problems.isolation import isolated
from optrun.runner.arithmetic import arithmetic_for
from optrun.runner.config.job import Job
from optrun.runner.config.keys import format_value
from optrun.runner.config.overrides import flattened, key_of
from optrun.runner.instance import Instance
from optrun.runner.measuring.driver import drive
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.storage import trace
from optrun.runner.storage.runs import Run
from optrun.solvers.core import unmet_need

# The columns of the trace on which two runs are compared, each with its position in a row.
_COMPARED_COLUMNS = {name: trace.COLUMNS.index(name) for name in ("iteration", "objective", "step_size", *trace.COUNTS)}
# The time allowed for each repeated run. If the repeat does not finish, the key is not reported as unused.
_MAX_SECONDS = 10.0


class _RunsDiffer(BaseException):
    """This ends the repeated run. It is a BaseException, so that neither the solver nor the driver catches it."""


def find_unused_keys(job: Job, instance: Instance, folder: Path) -> dict[str, str]:
    """Return the keys that had no effect on a finished run.

    Args:
        job: The job that was run.
        instance: The job's problem and reference.
        folder: The run folder, which holds the trace.

    Returns:
        For each unused key, such as "solver.shrink", the reason why it had no effect.
    """
    return _unused_problem_keys(job, instance) | _unused_solver_keys(job, instance, folder)


def _unused_problem_keys(job: Job, instance: Instance) -> dict[str, str]:
    overridden = set(map(key_of, job.overrides))
    return {
        f"problem.{key}": f"problem={job.problem_name} does not use it, given the values of its other keys"
        for key, differs_from_default in instance.unread_keys.items()
        if differs_from_default or f"problem.{key}" in overridden
    }


def _unused_solver_keys(job: Job, instance: Instance, folder: Path) -> dict[str, str]:
    """Run the solver again for each key in `job.unset`, which maps the overridden solver keys to their defaults."""
    if not job.unset:
        return {}
    stored_rows = np.column_stack(list(trace.read_columns(folder, list(_COMPARED_COLUMNS)).values()))
    if len(stored_rows) <= 1:  # the solver took no step, so no key could have had an effect yet
        return {}
    solver = job.build_solver()
    # A solver's optional method `remark` gives its own explanation of why a key had no effect.
    remark = solver.remark(isolated(instance.problem)) if hasattr(solver, "remark") else None
    reasons = {}
    for key, default in job.unset.items():
        if default == "auto":  # it is no mistake to state the value that would have been chosen anyway
            continue
        if _reproduces_trace(_with_solver_key(job, key, default), instance, stored_rows):
            same_run = f"with its default value, {format_value(default)}, every iterate and count is the same"
            reasons[f"solver.{key}"] = remark or same_run
    return reasons


def _with_solver_key(job: Job, key: str, value: object) -> Job:
    return replace(job, config=job.config | {"solver": job.config["solver"] | {key: value}})


def _reproduces_trace(job: Job, instance: Instance, stored_rows: Array) -> bool:
    """Run the job, and return whether its trace equals the stored rows in all the compared columns."""
    try:
        solver = job.build_solver()
    except InputError:  # the default value is not valid together with the other keys
        return False
    if unmet_need(solver, isolated(instance.problem)):
        return False
    n_matched = 0

    def compare(row: tuple) -> None:
        nonlocal n_matched
        values = [
            np.nan if row[at] is None else trace.stored_value(name, row[at]) for name, at in _COMPARED_COLUMNS.items()
        ]
        if n_matched == len(stored_rows) or not np.array_equal(values, stored_rows[n_matched], equal_nan=True):
            raise _RunsDiffer
        n_matched += 1

    last_iteration = int(stored_rows[-1, 0])
    stop = replace(job.settings.stop, tol=0.0, max_iter=last_iteration, max_seconds=_MAX_SECONDS)
    try:
        with arithmetic_for(job.settings.threads, solver, instance.problem):
            drive(solver, instance.problem, stop, Recorder(instance.problem, instance.reference, None, compare))
    except _RunsDiffer:
        return False
    return n_matched == len(stored_rows)


def unused_key_warnings(runs: list[Run]) -> Iterator[str]:
    """Yield a warning for each setting key=value that had no effect on any of the runs that have it."""
    reasons: dict[str, str] = {}
    used_settings = set()
    for run in runs:
        unused_keys = run.record.unused_keys
        if unused_keys is None:
            continue
        for key, value in flattened(run.record.config).items():
            setting = f"{key}={format_value(value)}"
            if key in unused_keys:
                reasons[setting] = unused_keys[key]
            else:
                used_settings.add(setting)
    for setting, reason in reasons.items():
        if setting not in used_settings:
            yield f"{setting} changed nothing: {reason}."
