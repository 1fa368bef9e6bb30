"""Write the files of a run folder safely.

A file appears under its name only when it is complete. A stored result is replaced only if the user asks for that, and
two processes never write to one folder at the same time.
"""

import contextlib
import fnmatch
import json
import math
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from filelock import FileLock, Timeout

from optrun.problems.core import InputError
from optrun.problems.data.renaming import rename

# The version of the layout of run folders and sweeps. `migrations` converts older versions as they are read.
FORMAT_VERSION = 4

RUN_FILE = "run.json"
SWEEP_FILE = "sweep.json"
TRACE_FILE = "trace.parquet"
TRACE_SEGMENTS = "trace.[0-9]*.parquet"  # the continuation of a long trace that is still being written
SOLUTION_FILE = "solution.npz"
START_FILE = "start.npz"
COEFFICIENTS_FILE = "coefficients.csv"
PICTURES_FILE = "pictures.npz"

# The names of the kinds of figures in `figures/kinds`. A test checks that the two agree.
FIGURE_NAMES = ("convergence", "distance", "solution", "path", "profiles", "against", "coefficients", "grid")
_FIGURE_ENDINGS = (".png", ".pdf", ".svg", "-caption.txt", "-caption.tex")
_FIGURES = [f"{name}{ending}" for name in FIGURE_NAMES for ending in _FIGURE_ENDINGS]
# Glob patterns for every file that optrun writes directly into the folder of a run, a sweep or a report.
_RESULTS = (
    TRACE_FILE,
    TRACE_SEGMENTS,
    SOLUTION_FILE,
    START_FILE,
    COEFFICIENTS_FILE,
    PICTURES_FILE,
    "times.npz",
    "table.csv",
    "table.tex",
    *_FIGURES,
    "traces.parquet",
    "summary.parquet",
    "report.html",
    RUN_FILE,
    SWEEP_FILE,
)
_NO_TIMEOUT = -1  # filelock's value for waiting without a limit


class StorageError(Exception):
    """A file could not be written, for example because the disk is full or read-only."""


@contextlib.contextmanager
def reporting_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into a StorageError that names the path."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}.") from error


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Yield a hidden temporary file, and rename that file to `path` if the block ends without an error."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with reporting_write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with temporary.open("wb") as file:
                yield file
            rename(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink(missing_ok=True)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write named arrays to an .npz file."""
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a JSON object, with the entry `format_version` added. NaN and infinity are written as null."""
    text = json.dumps({"format_version": FORMAT_VERSION, **as_strict_json(content)}, indent=2, ensure_ascii=False)
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace") + b"\n")


def as_strict_json(content: Any) -> Any:
    """Return a copy of nested data in which NumPy values are Python values, and NaN and infinity are None."""
    if content is None or type(content) in (str, int, bool):  # most values are of these types
        return content
    if isinstance(content, Mapping):
        return {key: as_strict_json(value) for key, value in content.items()}
    if isinstance(content, list | tuple | np.ndarray):
        return [as_strict_json(value) for value in content]
    if isinstance(content, np.generic):
        content = content.item()
    if isinstance(content, float) and not math.isfinite(content):
        return None
    return content


def read_json(path: Path) -> dict[str, Any]:
    """Return the content of a file written by `write_json`. Raise InputError if it is damaged or of a newer format."""
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or cannot be read ({type(error).__name__}: {error}).") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, but this version of optrun reads only formats up to {FORMAT_VERSION}. "
            "Upgrade optrun."
        )
    return content


def matching_files(folder: Path, patterns: Sequence[str]) -> list[Path]:
    """Return the files directly in the folder that match the glob patterns, ordered by pattern and then by name."""
    try:
        names = sorted(os.listdir(folder))  # noqa: PTH208  (only the matching names become paths)
    except OSError:  # the folder does not exist, or cannot be read
        return []
    return [folder / name for pattern in patterns for name in fnmatch.filter(names, pattern)]


def results_in(folder: Path) -> list[Path]:
    """Return the files that optrun wrote directly into the folder."""
    return matching_files(folder, _RESULTS)


def figures_in(folder: Path) -> list[Path]:
    """Return optrun's figures in the folder, including those whose names have the name of a problem as a prefix."""
    return matching_files(folder, [pattern for name in _FIGURES for pattern in (name, f"*-{name}")])


def remove_figure(path: Path) -> None:
    """Remove the files of one figure, given its path without a suffix: the figure in each format, and its captions."""
    for ending in _FIGURE_ENDINGS:
        path.with_name(path.name + ending).unlink(missing_ok=True)


def remove_results(folder: Path) -> None:
    """Remove the files that optrun wrote directly into the folder, and leave the user's files."""
    with reporting_write_errors(folder):
        for path in matching_files(folder, [*_RESULTS, ".*.partial"]):
            path.unlink()


def refuse_to_overwrite(folder: Path, option: str | None = "overwrite=true") -> None:
    """Raise InputError if the folder holds a result. The message suggests `option` for replacing that result."""
    if found := results_in(folder):
        alternative = f", or add {option} to replace it" if option else ""
        raise InputError(f"{folder} already holds a result ({found[-1].name}). Choose another folder{alternative}.")


@contextlib.contextmanager
def file_lock(path: Path, seconds: float) -> Iterator[bool]:
    """Hold a lock on a file during the block, waiting at most `seconds` for another process to release it.

    Yields:
        False if another process still holds the lock, and otherwise True. On a file system that has no locks, the block
        runs without a lock and the result is True.
    """
    lock = FileLock(path, timeout=seconds)
    may_proceed = True
    try:
        _require_native_locks(path.parent)
        lock.acquire()
    except Timeout:
        may_proceed = False
    except (OSError, NotImplementedError):
        pass
    try:
        yield may_proceed
    finally:
        with contextlib.suppress(OSError):
            lock.release()


def _require_native_locks(folder: Path) -> None:
    """Raise OSError if the folder's file system does not support `flock`.

    On such a file system, filelock would use a marker file, which stays behind and blocks later runs if the process is
    killed.
    """
    if sys.platform == "win32":
        return
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def exclusive_access(folder: Path, *, wait: bool = False) -> Iterator[None]:
    """Create the folder, and keep other optrun processes from writing to it during the block.

    If another process is writing to the folder, wait for it if `wait` is true, and otherwise raise InputError.
    """
    with reporting_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    lock_path = folder / ".lock"
    with file_lock(lock_path, _NO_TIMEOUT if wait else 0) as may_proceed:
        if not may_proceed:
            raise InputError(f"Another optrun is writing to {folder}. Wait for it to end, or choose another folder.")
        try:
            yield
        finally:
            if os.name == "posix":  # Windows cannot remove a file that is open
                with contextlib.suppress(OSError):
                    lock_path.unlink()
