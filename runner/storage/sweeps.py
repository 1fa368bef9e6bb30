"""Write and read sweep.json, which lists the jobs of a sweep.

The file is written before the first job starts, so that an interrupted sweep can be resumed.
"""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from optrun.problems.core import InputError
from optrun.runner.config.job import Job, is_subfolder_name
from optrun.runner.storage import files
from optrun.runner.storage.migrations import migrate_config


def write_sweep(folder: Path, jobs: dict[str, Job], commands: Sequence[Sequence[str]] = ()) -> None:
    """Write the sweep.json of a folder. Each job's key is the name of its own folder within the sweep.

    `commands` holds the arguments of the command that started the sweep, and of each command that extended it.
    """
    entries = {
        name: {"config": job.config, "overrides": job.overrides, "code_folders": job.code_folders, "unset": job.unset}
        for name, job in jobs.items()
    }
    files.write_json(folder / files.SWEEP_FILE, {"jobs": entries, "commands": commands})


def read_sweep_arguments(folder: Path) -> list[list[str]] | None:
    """Return the arguments of each command that made a sweep, [] if they are unknown, or None if there is no sweep."""
    path = folder / files.SWEEP_FILE
    if not path.is_file():
        return None
    try:
        return [list(map(str, arguments)) for arguments in files.read_json(path).get("commands", [])]
    except (InputError, TypeError):  # the runs can be reported without this file
        return []


def read_sweep(folder: Path) -> dict[str, Job]:
    """Return the jobs of a stored sweep, each under the name of its own folder within the sweep."""
    path = folder / files.SWEEP_FILE
    if not path.is_file():
        raise InputError(f"{folder} is not a sweep: it holds no {files.SWEEP_FILE}.")
    content = files.read_json(path)
    version = int(content["format_version"])
    try:
        jobs = {name: _job_from(entry, version) for name, entry in content["jobs"].items()}
        is_valid = all(is_subfolder_name(name) and job.solver_name and job.problem_name for name, job in jobs.items())
    except (KeyError, TypeError, AttributeError):
        is_valid = False
    if not (is_valid and jobs):
        raise InputError(f"{path} is damaged: its jobs are incomplete, or their folders lie outside the sweep.")
    return jobs


def _job_from(entry: dict[str, Any], version: int) -> Job:
    config = migrate_config(entry["config"], version)
    return Job(config, entry["overrides"], entry["code_folders"], unset=entry.get("unset", {}))


def prepare_folder(folder: Path, overwrite: bool) -> None:
    """Make sure that a folder holds no earlier result.

    If `overwrite` is true, remove the run, sweep or report that is stored there, and leave the user's own files.
    Otherwise raise InputError if there is a result.
    """
    if not overwrite:
        files.refuse_to_overwrite(folder)
        return
    job_names = list(read_sweep(folder)) if (folder / files.SWEEP_FILE).exists() else []
    with files.reporting_write_errors(folder):
        for name in job_names:
            files.remove_results(folder / name)
            with contextlib.suppress(OSError):  # the job's folder stays if it holds other files
                (folder / name).rmdir()
        for path in files.figures_in(folder / "figures"):
            path.unlink()
    files.remove_results(folder)
