"""Choose, adapt and store warm starts.

With `warm_start=true`, the jobs of a sweep that differ in one parameter, such as ρ, form a path, and each job starts
from the solution of the job before it. The config does not determine that starting point, so the run stores the point
in start.npz. The same is done for a starting point that was read from a file.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from optrun.problems.core import Array, InputError
from optrun.problems.instances.given_start import moved_inside, read_start
from optrun.problems.problem import Problem
from optrun.problems.support.fingerprint import fingerprint
from optrun.runner.console import Console
from optrun.runner.storage import files
from optrun.runner.storage.record import WarmStartRecord
from optrun.runner.storage.runs import Run

# The last iterate of a run that diverged or failed is not used, because it would spoil the rest of the path.
_USABLE_STATUSES = ("converged", "max_iter", "max_seconds", "stalled")


class WarmStart(NamedTuple):
    """A starting point x, and the job whose solution it is. A job is named by its folder within the sweep."""

    x: Array
    previous_job: str

    def to_record(self) -> WarmStartRecord:
        return WarmStartRecord(previous_job=self.previous_job, fingerprint=fingerprint(self.x))


def choose_warm_start(earlier_jobs: Iterable[tuple[str, Run | None]]) -> WarmStart | None:
    """Return the solution of the nearest earlier job that has a usable one, or None if no job has.

    Args:
        earlier_jobs: The name and the run of each earlier job on the path, nearest first. The run is None if the job
            has not finished.
    """
    for name, run in earlier_jobs:
        if run and run.status in _USABLE_STATUSES and run.solution:
            return WarmStart(read_start(run.folder), name)  # given a run's folder, this reads its solution
    return None


def adapt_warm_start(warm_start: WarmStart, problem: Problem, console: Console) -> WarmStart | None:
    """Return the warm start moved into the problem's domain, which may be smaller than that of the previous problem.

    If the point has the wrong shape for this problem, warn and return None.
    """
    if warm_start.x.shape != problem.x0.shape:
        console.warn(
            "The shape of x changes along this path of warm starts. Each job at which it changes starts from its "
            "problem's own starting point."
        )
        return None
    return warm_start._replace(x=moved_inside(problem, warm_start.x))


def store_start(folder: Path, x: Array) -> None:
    """Write the starting point into the run folder, for `optrun rerun` and for the key `repeats`."""
    files.write_arrays(folder / files.START_FILE, {"x": x})


def warm_start_of(run: Run) -> WarmStart | None:
    """Return the warm start that a stored run used, or None if the run used its problem's own starting point."""
    if run.record.warm_start is None:
        return None
    path = run.folder / files.START_FILE
    if not path.is_file():
        raise InputError(
            f"{run.folder} cannot be run again: it started from the solution of another job, and the file "
            f"{files.START_FILE}, which held that point, is missing."
        )
    return WarmStart(read_start(path), run.record.warm_start.previous_job)
