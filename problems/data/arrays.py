"""Files of arrays: .npz, .npy, .mat and MatrixMarket. Sizes are checked first, and nothing is unpickled."""

import inspect
import io
import itertools
import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data.matlab import Stored, matlab_arrays
from optrun.problems.data.matrix_market import read_matrix_market
from optrun.problems.data.text import Text, plain_suffix, read_bytes
from optrun.problems.linalg import by_columns, dense
from optrun.problems.support.limits import WORK_VECTORS, require_memory

NAMED_ARRAYS = (".npz", ".mat")
SINGLE_ARRAY = (".npy", ".mtx", ".mm")
_SPARSE_FORMATS = {name: getattr(scipy.sparse, f"{name}_array") for name in ("csr", "csc", "bsr", "coo", "dia")}
_SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array")
_WHOLE_FILE = "sparse"
_MOST_ARRAYS = 200  # among which a pair is looked for

Fit = Callable[..., bool]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Libraries report a damaged file by many kinds of exception. To the user they are all one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"Cannot read {path} as a {plain_suffix(path)} file: {error}") from error


def read_named_arrays(
    path: Path, roles: Sequence[str], given: Sequence[str] | None, fits: Fit, notes: list[str], *, gaps: bool = False
) -> dict[str, Matrix]:
    """The arrays of a .npz or .mat file, by role. The first roles are needed, as many as `fits` takes shapes.

    They go by the `given` names, or else by those of the roles, or else by the only choice whose shapes fit.
    """
    needed = roles[: len(inspect.signature(fits).parameters)]
    with reading(path):
        stored = stored_arrays(path)
        listing = ", ".join(
            f"{name} ({' × '.join(map(str, each.shape)) or 'a number'})" for name, each in stored.items()
        )
        choices = (
            names
            for names in itertools.permutations(itertools.islice(stored, _MOST_ARRAYS), len(needed))
            if fits(*(stored[name].shape for name in names))
        )
        if not given and not set(needed) <= set(stored) and len(fitting := list(choices)) == 1:
            given = fitting[0]
        names = dict(zip(roles, given, strict=False)) if given else {}
        names |= {role: role for role in roles if role not in names and role in stored and role not in names.values()}
        if not (set(needed) <= set(names) and set(names.values()) <= set(stored) and len(given or ()) <= len(roles)):
            raise InputError(
                f"{path} holds {listing or 'no array of numbers'}. Say which to take for {' and '.join(needed)}, "
                f"as in problem.arrays=[{','.join(f'NAME_OF_{role}' for role in needed)}]."
            )
        notes += [f"{name} is taken for {role}" for role, name in names.items() if name not in (role, _WHOLE_FILE)]
        return {role: checked(stored[name].read(), f"{path}: {name}", gaps=gaps) for role, name in names.items()}


def stored_arrays(path: Path) -> dict[str, Stored]:
    with reading(path):
        content = read_bytes(path)
        return _npz_arrays(path, content) if plain_suffix(path) == ".npz" else matlab_arrays(path, content)


def is_matrix(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and min(shape) > 1


def read_npz(path: Path) -> dict[str, Array]:
    """Every array of a .npz file, as it is."""
    with reading(path), zipfile.ZipFile(path) as archive:
        return {name.removesuffix(".npy"): _read_member(archive, name, path) for name in archive.namelist()}


def read_single_array(path: Path, notes: list[str], *, gaps: bool = False) -> Matrix:
    with reading(path):
        if plain_suffix(path) == ".npy":
            return checked(_read_npy(io.BytesIO(read_bytes(path)), str(path)), str(path), gaps=gaps)
        return checked(read_matrix_market(Text(path), notes), str(path), gaps=gaps)


def _npy_header(file: IO[bytes]) -> tuple[Any, ...]:
    is_first = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(file)


def _read_npy(file: IO[bytes], what: str) -> Array:
    shape, _, dtype = _npy_header(file)
    if dtype.hasobject:
        raise InputError(f"{what} holds pickled Python objects, which optrun never loads. Save plain numeric arrays.")
    require_memory(math.prod(shape) * max(1, dtype.itemsize / 8), f"{what}, of shape {shape},")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_member(archive: zipfile.ZipFile, name: str, path: Path) -> Array:
    with archive.open(name) as member:
        return _read_npy(member, f"{path}: {name.removesuffix('.npy')}")


def _npz_arrays(path: Path, content: bytes) -> dict[str, Stored]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    stored = {
        name.removesuffix(".npy"): Stored(
            _npy_header(archive.open(name))[0], partial(_read_member, archive, name, path)
        )
        for name in archive.namelist()
        if name.endswith(".npy")
    }
    if not {"format", "shape", "data"} <= set(stored):
        return stored
    parts = {name: stored.pop(name) for name in _SPARSE_PARTS if name in stored}
    shape = tuple(parts["shape"].read().tolist())

    def read() -> Matrix:
        """The members of scipy.sparse.save_npz are one matrix."""
        require_memory(WORK_VECTORS * sum(shape), f"The sparse matrix in {path}, of shape {shape},")
        part = {name: each.read() for name, each in parts.items()}
        layout = part["format"].astype(str).item()
        if layout == "coo":
            places = [tuple(part["coords"]) if "coords" in part else (part["row"], part["col"])]
        else:
            places = [part["offsets"]] if layout == "dia" else [part["indices"], part["indptr"]]
        return _SPARSE_FORMATS[layout]((part["data"], *places), shape=shape)

    return {_WHOLE_FILE: Stored(shape, read), **stored}


def checked(array: Any, what: str, *, gaps: bool = False) -> Matrix:
    """The array as float64 numbers, all finite unless `gaps` are allowed. Words in a vector may be labels, and pass."""
    if array.dtype.kind in "US" and array.ndim == 1:
        return array.astype(str)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} holds {array.dtype} values, not real numbers.")
    if 0 in array.shape:
        raise InputError(f"{what} is empty.")
    if scipy.sparse.issparse(array):
        if hasattr(array, "check_format"):
            try:
                array.check_format()  # compiled loops trust these indices
            except ValueError as error:
                raise InputError(f"{what} is a damaged sparse matrix: {error}.") from error
        array = by_columns(array)
        if gaps or np.isfinite(array.data).all():
            return array
        entries = array.tocoo()
        first = np.argmin(np.isfinite(entries.data))
        place, value = [int(axis[first]) for axis in entries.coords], entries.data[first]
    elif gaps or np.isfinite(array).all():
        return array.astype(float, copy=False)
    else:
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        value = array[tuple(place)]
    remedy = " To leave such rows of samples out, set problem.missing=drop." * bool(np.isnan(value))
    raise InputError(f"{what} has {value} at index {place}, counting from 0.{remedy}")


def as_matrix(array: Matrix, what: str) -> Array:
    if array.ndim != 2:
        raise InputError(f"{what} must be a matrix of numbers, but its shape is {array.shape}.")
    require_memory(math.prod(array.shape), f"{what}, of shape {array.shape},")
    return np.ascontiguousarray(dense(array))


def as_vector(array: Matrix, what: str) -> Array:
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{what} must be a vector, but its shape is {array.shape}.")
    return dense(array).ravel()


def unmasked(values: Any) -> Array:
    """An array, with NaN for whatever a mask hides."""
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        return values.astype(float).filled(np.nan)
    return np.asarray(values)
