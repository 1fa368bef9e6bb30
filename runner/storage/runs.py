"""Find and load stored runs. Loading a run executes no code and unpickles nothing, so it is safe for any folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from optrun.problems.core import Array, InputError
from optrun.problems.data.arrays import read_npz
from optrun.runner.storage import trace
from optrun.runner.storage.files import RUN_FILE, SOLUTION_FILE, SWEEP_FILE
from optrun.runner.storage.record import RunRecord, parse_record, read_content

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_PADDED_DIGITS = 20  # job numbers are padded with zeros to this length, so that "2" sorts before "10"


@dataclass(frozen=True, eq=False)
class Run:
    """One stored run, as returned by `run`, `sweep` and `load_run`.

    Args:
        folder: The folder that holds the run's files.
        info: The content of the run's `run.json`. For example, `info["reference"]["value"]` is the optimal value F*.

    Example:
        >>> runner.run("problem.n=40", "problem.p=20").solution["x"].shape
        (20,)
    """

    folder: Path
    info: dict[str, Any] = field(repr=False)
    record: RunRecord = field(init=False, repr=False)
    """The content of `info` as typed fields. optrun's own code reads only this."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "record", parse_record(self.folder, self.info))

    @property
    def status(self) -> str:
        """Return how the run ended, such as `converged`, `max_iter` or `diverged`."""
        return self.record.status

    @property
    def trace(self) -> "pd.DataFrame":
        """Return a DataFrame with one row for each iteration. It has no rows if the solver never started."""
        schema = trace.schema_of([self.folder])
        batches = [batch.cast(schema) for batch in trace.read_batches(self.folder, schema.names)]
        return pa.concat_tables([schema.empty_table(), *batches]).to_pandas()

    @property
    def solution(self) -> dict[str, Array]:
        """Return a dict that holds the last iterate as `"x"`, and the intercept, if there is one, as `"intercept"`.

        The dict is empty if the run stored no solution.
        """
        return stored_arrays(self, SOLUTION_FILE)


def stored_arrays(run: Run, file_name: str) -> dict[str, Array]:
    """Return the arrays in one of the run's .npz files, or an empty dict if the run has no such file."""
    path = run.folder / file_name
    return read_npz(path) if path.exists() else {}


def load_run(folder: PathLike) -> Run:
    """Load one stored run.

    Args:
        folder: The folder of a single run, or of one job of a sweep.

    Returns:
        The `Run`, whose trace and solution are read when they are asked for.
    """
    folder = Path(folder)
    if (folder / RUN_FILE).is_file():
        return Run(folder, read_content(folder))
    if not folder.exists():
        raise InputError(f"{folder} does not exist.")
    if (folder / SWEEP_FILE).exists():
        raise InputError(f"{folder} is a sweep, and not a single run. Name the folder of one of its jobs.")
    raise InputError(f"{folder} is not the folder of a run: it holds no {RUN_FILE}.")


def find_runs(folders: Iterable[PathLike]) -> list[Run]:
    """Return every run in or below the folders. Each run is listed once, and numbered jobs are in numerical order."""
    by_real_path: dict[Path, Path] = {}
    for folder in map(Path, folders):
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder.")
        run_folders = [path.parent for path in folder.rglob(RUN_FILE)]
        if not run_folders:
            raise InputError(f"{folder} holds no stored run: there is no {RUN_FILE} in or below it.")
        for path in sorted(run_folders, key=_numerical_order):
            by_real_path.setdefault(path.resolve(), path)
    return [load_run(path) for path in by_real_path.values()]


def _numerical_order(path: Path) -> list[str]:
    return [part.zfill(_PADDED_DIGITS) if part.isdigit() else part for part in path.parts]
