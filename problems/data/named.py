"""Find the file that a value of `problem.data` refers to.

The value is a path or the name of a data set. A named set is looked for in the folders that the environment variable
OPTRUN_DATA lists, then in optrun's cache, and is otherwise downloaded.
"""

import difflib
import os
from pathlib import Path

import numpy as np
import scipy.sparse

from optrun.problems.core import InputError, Matrix
from optrun.problems.data.collection import BUNDLED, DATA_SETS, LIBSVM_PREFIX, SHORT_NAMES, DataSet
from optrun.problems.data.downloads import download

# A LIBSVM file with less than this fraction of the published features is taken to be another data set.
_MIN_FRACTION_OF_FEATURES = 0.5


def cache_folder() -> Path:
    """Return the folder in which optrun keeps downloaded data and reference optima."""
    if chosen := os.environ.get("OPTRUN_CACHE"):
        return Path(chosen).expanduser()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "optrun"


def is_named(data: str) -> bool:
    """Return whether a value of `problem.data` names a published data set, as opposed to a path or a bundled set."""
    return data in DATA_SETS or data.startswith(LIBSVM_PREFIX)


def locate(data: str, notes: list[str]) -> Path:
    """Return the file, or folder of parquet files, for a value of `problem.data`. A named set may be downloaded.

    A relative path is tried in the working directory, and then in the folders that OPTRUN_DATA lists.
    """
    if is_named(data):
        notes.append(f"credit: {_data_set(data).credit}")
        return _locate_named(data, _data_set(data))
    if data in BUNDLED:  # these sets have no file, so a problem that can use one does not call this function
        raise InputError(
            f"This problem cannot use the data set {data}. If you mean a file of that name, set problem.data=./{data}."
        )
    for path in (Path(data).expanduser(), *(folder / data for folder in _search_folders())):
        if path.is_dir() and not any(file.suffix in (".parquet", ".pq") for file in path.rglob("*.p*")):
            raise InputError(f"problem.data={data} is a folder, and holds no .parquet file. Give the path of a file.")
        if path.exists():
            return path
    raise InputError(f"problem.data={data} is neither a file nor a named data set. {_suggest_name(data)}")


def _search_folders() -> list[Path]:
    return [Path(folder).expanduser() for folder in os.environ.get("OPTRUN_DATA", "").split(os.pathsep) if folder]


def _suggest_name(data: str) -> str:
    """Return a sentence that suggests the data set with the most similar name, or else lists the names."""
    if LIBSVM_PREFIX + data in (*DATA_SETS, *SHORT_NAMES):
        return f"Did you mean {LIBSVM_PREFIX}{data}?"
    names = [*(name for name in DATA_SETS if not name.startswith(LIBSVM_PREFIX)), *BUNDLED]
    if similar := difflib.get_close_matches(data.lower(), names, n=1):
        return f"Did you mean {similar[0]}?"
    return f"The named sets are {', '.join(names)} and libsvm:NAME."


def _data_set(name: str) -> DataSet:
    """Return the catalogue's entry for a name, or raise InputError if there is no entry."""
    if data_set := DATA_SETS.get(SHORT_NAMES.get(name, name.removesuffix(".bz2"))):
        return data_set
    known = [each.removeprefix(LIBSVM_PREFIX) for each in (*DATA_SETS, *SHORT_NAMES) if each.startswith(LIBSVM_PREFIX)]
    similar = difflib.get_close_matches(name.removeprefix(LIBSVM_PREFIX), known, n=1)
    hint = f"Did you mean {LIBSVM_PREFIX}{similar[0]}? " if similar else ""
    raise InputError(
        f"There is no named data set {name}. {hint}`optrun list` shows the names. To use any other set, download "
        "its file and give the path as problem.data."
    )


def _locate_named(name: str, data_set: DataSet) -> Path:
    """Return a verified copy of a named set. A bad copy is replaced in the cache, and is an error in OPTRUN_DATA."""
    for folder in _search_folders():
        for path in (folder / data_set.file, folder / data_set.file.removesuffix(".bz2")):
            if not path.is_file():
                continue
            if mismatch := data_set.find_mismatch(path):
                raise _wrong_file_error(path, name, mismatch)
            return path
    cached = cache_folder() / "data" / data_set.file
    if cached.is_file() and not data_set.find_mismatch(cached):
        return cached
    return download(name, data_set, cached)


def _wrong_file_error(path: Path, name: str, mismatch: str) -> InputError:
    return InputError(
        f"{path} is not the published {name}: {mismatch}. Replace it with a new copy from "
        f"{_data_set(name).download_urls[0]}, or give its path as problem.data to use it as it is."
    )


def with_published_shape(matrix: Matrix, name: str, path: Path, notes: list[str]) -> Matrix:
    """Check the CSC matrix of a named LIBSVM set against the published shape, and return it with that shape.

    The columns that are appended are those that are zero in every sample, which a LIBSVM file cannot show.
    """
    data_set = _data_set(name)
    n_samples, n_found = matrix.shape
    n_features = data_set.n_features or n_found
    if mismatch := data_set.find_sample_mismatch(n_samples):
        raise _wrong_file_error(path, name, mismatch)
    if not _MIN_FRACTION_OF_FEATURES * n_features <= n_found <= n_features:
        raise _wrong_file_error(path, name, f"it has {n_found:,} features, and should have {n_features:,}")
    if not data_set.expected:
        notes.append("no checksum is known for this set, so only its numbers of samples and features were checked")
    if n_found == n_features:
        return matrix
    notes.append(f"the last {n_features - n_found:,} of its features are zero in every sample")
    column_starts = np.pad(matrix.indptr, (0, n_features - n_found), mode="edge")
    return scipy.sparse.csc_array((matrix.data, matrix.indices, column_starts), shape=(n_samples, n_features))
