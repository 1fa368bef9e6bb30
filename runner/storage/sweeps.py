"""sweep.json: every job of a sweep, written before the first starts, so that the sweep can be resumed."""

import contextlib
from pathlib import Path

from optrun.problems.core import InputError
from optrun.runner.config.job import Job, is_inside
from optrun.runner.storage import files
from optrun.runner.storage.migrations import current_config


def write_sweep(folder: Path, jobs: dict[str, Job]) -> None:
    entries = {
        name: {"config": job.config, "overrides": job.overrides, "code_folders": job.code_folders, "unset": job.unset}
        for name, job in jobs.items()
    }
    files.write_json(folder / files.SWEEP_FILE, {"jobs": entries})


def read_sweep(folder: Path) -> dict[str, Job]:
    path = folder / files.SWEEP_FILE
    if not path.is_file():
        raise InputError(f"{folder} is not a sweep: it holds no {files.SWEEP_FILE}.")
    content = files.read_json(path, {"jobs": dict})
    version, entries = int(content["format_version"]), content["jobs"]
    try:
        jobs = {
            name: Job(
                current_config(entry["config"], version),
                entry["overrides"],
                entry["code_folders"],
                unset=entry.get("unset", {}),
            )
            for name, entry in entries.items()
        }
        whole = all(is_inside(name) and job.solver_name and job.problem_name for name, job in jobs.items())
    except (KeyError, TypeError, AttributeError):
        whole = False
    if not (whole and jobs):
        raise InputError(f"{path} is damaged: its jobs are incomplete, or lie outside the sweep.")
    return jobs


def make_room(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds a result; or, if asked, remove that result and leave the user's own files."""
    if not overwrite:
        files.refuse_to_overwrite(folder)
        return
    with files.writing_to(folder):
        for name in read_sweep(folder) if (folder / files.SWEEP_FILE).exists() else ():
            files.remove_results(folder / name)
            with contextlib.suppress(OSError):
                (folder / name).rmdir()
        for path in files.figures_in(folder / "figures"):
            path.unlink()
    files.remove_results(folder)
