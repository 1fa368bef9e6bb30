"""The command lines that made stored runs, quoted so that they can be pasted into a POSIX shell."""

import itertools
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from optrun.runner.results.identity import is_warm, partition
from optrun.runner.storage.runs import Run
from optrun.runner.storage.sweeps import read_sweep_arguments


@dataclass(frozen=True)
class StoredJob:
    """One run, with the place where it is stored and the way to make it again."""

    run: Run
    folder: Path
    command: str | None
    """A command that runs this job alone, or None if the job needs objects that were made in Python."""


def stored_job(run: Run) -> StoredJob:
    """Return the folder of a run and the command that repeats it."""
    if run.record.not_stored:
        return StoredJob(run, run.folder, None)
    # An experiment's overrides would start its whole sweep, and a warm start needs the x⁰ stored in the run's folder.
    if _is_described_by_overrides(run) and not is_warm(run):
        return StoredJob(run, run.folder, _command(run.record.overrides))
    return StoredJob(run, run.folder, _command(["rerun", str(run.folder)]))


def sweep_commands(runs: Sequence[Run]) -> list[str]:
    """Return the commands that made the runs: one for each sweep, each extension of a sweep, and each single run.

    A sweep whose arguments were not stored gets an equivalent command. Runs that need Python objects get none.
    """
    commands = []
    for folder, jobs in partition(runs, lambda run: run.folder.parent).items():
        stored = read_sweep_arguments(folder)
        if stored is None:  # these are single runs, which merely share a parent folder
            commands += [stored_job(run).command for run in jobs]
        elif stored:  # an empty list means a sweep whose arguments are unknown
            commands += [_command(arguments) for arguments in stored]
        elif not any(run.record.not_stored for run in jobs):
            commands.append(_command(_grid_arguments(jobs) or ["rerun", str(folder)]))
    return [command for command in dict.fromkeys(commands) if command]


def _command(arguments: Sequence[str]) -> str:
    return shlex.join(["optrun", *arguments])


def _is_described_by_overrides(run: Run) -> bool:
    """Return whether the run's overrides alone give its config, with no experiment and nothing passed from Python."""
    config = run.record.config
    from_python = any(key in config[section] for section in ("problem", "solver") for key in ("_object_", "_label_"))
    return not (config.get("experiment") or from_python)


def _grid_arguments(runs: Sequence[Run]) -> list[str] | None:
    """Return the arguments of a sweep over exactly these jobs, or None unless they are all combinations of values."""
    if not all(map(_is_described_by_overrides, runs)):
        return None
    overrides = dict.fromkeys(override for run in runs for override in run.record.overrides)
    by_key = partition(overrides, lambda override: override.partition("=")[0])
    jobs = {frozenset(run.record.overrides) for run in runs}
    # One combination more than there are jobs is enough to show that the grid is too large.
    combinations = itertools.islice(itertools.product(*by_key.values()), len(jobs) + 1)
    if set(map(frozenset, combinations)) != jobs:
        return None
    return [
        "-m",
        *(",".join([first, *(other.partition("=")[2] for other in rest)]) for first, *rest in by_key.values()),
    ]
