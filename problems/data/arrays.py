"""Files of arrays: .npz, .npy, .mat and MatrixMarket. Sizes are checked first, and nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from optrun.problems.core import Array, InputError, Matrix
from optrun.problems.data.text import plain_suffix, read_bytes
from optrun.problems.limits import VECTORS, require_memory
from optrun.problems.linalg import by_columns, dense

NAMED_ARRAYS = (".npz", ".mat")
SINGLE_ARRAY = (".npy", ".mtx", ".mm")
_SPARSE_FORMATS = {"csr": scipy.sparse.csr_array, "csc": scipy.sparse.csc_array}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Libraries report a damaged file by many kinds of exception. To the user they are all one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except NotImplementedError as error:
        hint = "save it with MATLAB's -v7 flag" if plain_suffix(path) == ".mat" else error
        raise InputError(f"{path} is in a version of its format that cannot be read: {hint}.") from error
    except Exception as error:
        raise InputError(f"Cannot read {path} as a {plain_suffix(path)} file: {error}") from error


def read_named_arrays(path: Path, wanted: Iterable[str], *, gaps: bool = False) -> dict[str, Matrix]:
    """Those of the wanted arrays that a .npz or .mat file has; at least one."""
    wanted = list(wanted)
    with reading(path):
        content = io.BytesIO(read_bytes(path))
        present, arrays = (_read_npz if plain_suffix(path) == ".npz" else _read_mat)(path, content, wanted)
    if not arrays:
        raise InputError(f"{path} holds {', '.join(present) or 'nothing'}, and none of {', '.join(wanted)}.")
    return {name: checked(array, f"{path}: {name}", gaps=gaps) for name, array in arrays.items()}


def read_npz(path: Path) -> dict[str, Array]:
    """Every array of a .npz file, as it is."""
    with reading(path), zipfile.ZipFile(path) as archive:
        return {name.removesuffix(".npy"): _read_member(archive, name, path) for name in archive.namelist()}


def required(arrays: dict[str, Matrix], name: str, path: object) -> Matrix:
    if name not in arrays:
        raise InputError(f"{path} has {', '.join(arrays)}, but no array named {name}.")
    return arrays[name]


def read_single_array(path: Path, *, gaps: bool = False) -> Matrix:
    with reading(path):
        content = read_bytes(path)
        if plain_suffix(path) == ".npy":
            return checked(_read_npy(io.BytesIO(content), str(path)), str(path), gaps=gaps)
        rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(content))
        require_memory(2 * entries + VECTORS * (rows + columns), f"The {rows:,} × {columns:,} matrix in {path}")
        matrix = scipy.io.mmread(io.BytesIO(content), spmatrix=False)
        if scipy.sparse.issparse(matrix) and matrix.tocsc().nnz < matrix.nnz:
            places, counts = np.unique(np.column_stack(matrix.coords) + 1, axis=0, return_counts=True)
            raise InputError(f"{path}: the entry {tuple(places[counts.argmax()].tolist())} appears twice.")
        return checked(matrix, str(path), gaps=gaps)


def _read_npy(file: IO[bytes], what: str) -> Array:
    header = (
        np.lib.format.read_array_header_1_0
        if np.lib.format.read_magic(file) == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(f"{what} holds pickled Python objects, which optrun never loads. Save plain numeric arrays.")
    require_memory(math.prod(shape) * max(1, dtype.itemsize / 8), f"{what}, of shape {shape},")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_member(archive: zipfile.ZipFile, name: str, path: Path) -> Array:
    with archive.open(name) as member:
        return _read_npy(member, f"{path}: {name.removesuffix('.npy')}")


def _read_npz(path: Path, content: IO[bytes], wanted: list[str]) -> tuple[list[str], dict[str, Matrix]]:
    with zipfile.ZipFile(content) as archive:
        present = [name.removesuffix(".npy") for name in archive.namelist()]

        def read(name: str) -> Array:
            return _read_member(archive, f"{name}.npy", path)

        if not {"format", "shape", "indptr"} <= set(present):
            return present, {name: read(name) for name in wanted if name in present}
        # The members of scipy.sparse.save_npz stand for the first wanted array.
        shape = tuple(read("shape").tolist())
        require_memory(VECTORS * sum(shape), f"The sparse matrix in {path}, of shape {shape},")
        parts = (read("data"), read("indices"), read("indptr"))
        others = {name: read(name) for name in wanted if name in present and name != "data"}
        return present, {
            wanted[0]: _SPARSE_FORMATS[read("format").astype(str).item()](parts, shape=shape),
            **others,
        }


def _read_mat(path: Path, content: IO[bytes], wanted: list[str]) -> tuple[list[str], dict[str, Matrix]]:
    listing = scipy.io.whosmat(content)
    for name, shape, kind in listing:
        if name in wanted:
            size = VECTORS * sum(shape) if kind == "sparse" else math.prod(shape)
            require_memory(size, f"{path}: {name}, of shape {shape},")
    loaded = scipy.io.loadmat(content, variable_names=wanted, spmatrix=False)
    return [name for name, *_ in listing], {name: loaded[name] for name in wanted if name in loaded}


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
