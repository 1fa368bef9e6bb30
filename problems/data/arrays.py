"""Read and check the arrays in .npy, .npz, .mat and MatrixMarket files.

The size of an array is compared with the available memory before the array is read. Nothing is ever unpickled, so a
file cannot run code.
"""

import inspect
import io
import itertools
import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from optrun.problems.core import Array, InputError, Matrix, Shape
from optrun.problems.data.matlab import StoredArray, matlab_arrays
from optrun.problems.data.matrix_market import read_matrix_market
from optrun.problems.data.text import Text, plain_suffix, read_bytes
from optrun.problems.linalg import by_columns, dense
from optrun.problems.support.limits import WORK_VECTORS, require_memory

NAMED_ARRAYS = (".npz", ".mat")  # the suffixes of files that hold arrays under names
SINGLE_ARRAY = (".npy", ".mtx", ".mm")  # the suffixes of files that hold one array

ShapeTest = Callable[..., bool]
"""A function that takes one shape for each required array, and returns whether arrays of these shapes fit together."""

# scipy.sparse.save_npz stores one matrix under several of these names. optrun lists it under one name.
_SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array")
_SPARSE_MATRIX_NAME = "sparse"
_SPARSE_CLASSES = {name: getattr(scipy.sparse, f"{name}_array") for name in ("csr", "csc", "bsr", "coo", "dia")}
_MAX_ARRAYS_SEARCHED = 200  # limits the search for arrays whose shapes fit


@contextmanager
def reporting_read_errors(path: Path) -> Iterator[None]:
    """Convert any exception other than MemoryError, such as NumPy's for a damaged file, into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"Cannot read {path} as a {plain_suffix(path)} file: {error}") from error


def read_named_arrays(
    path: Path,
    roles: Sequence[str],
    given: Sequence[str] | None,
    fits: ShapeTest,
    notes: list[str],
    *,
    allow_nonfinite: bool = False,
) -> dict[str, Matrix]:
    """Return the arrays that a problem needs from a .npz or .mat file, by role.

    Args:
        path: The file.
        roles: The problem's names for the arrays, such as ["A", "b"]. The first k are required, where k is the number
            of parameters of `fits`. The others are optional.
        given: The file's names for the arrays, in the order of the roles, from `problem.arrays`. Without them, arrays
            that are named like the roles are taken, or else the arrays whose shapes fit, if there is just one choice.
        fits: The test of the shapes of the required arrays.
        notes: The list that gets a note for each array that is not named like its role.
        allow_nonfinite: Whether the arrays may contain NaN and ±∞.
    """
    required = roles[: len(inspect.signature(fits).parameters)]
    with reporting_read_errors(path):
        stored = stored_arrays(path)
        if not given and not set(required) <= set(stored):
            given = _only_fitting_names(stored, len(required), fits)
        given = given or ()
        names = dict(zip(roles, given, strict=False))
        for role in roles:
            if role not in names and role in stored and role not in given:
                names[role] = role
        if len(given) > len(roles) or not set(required) <= set(names) or not set(given) <= set(stored):
            raise _ambiguous_arrays_error(path, stored, required)
        result = {}
        for role, name in names.items():
            if name not in (role, _SPARSE_MATRIX_NAME):
                notes.append(f"{name} is taken for {role}")
            result[role] = checked_array(stored[name].read(), f"{path}: {name}", allow_nonfinite=allow_nonfinite)
        return result


def _only_fitting_names(stored: dict[str, StoredArray], count: int, fits: ShapeTest) -> Sequence[str] | None:
    """Return the names of `count` arrays whose shapes fit, or None unless there is exactly one such choice."""
    choices = itertools.permutations(itertools.islice(stored, _MAX_ARRAYS_SEARCHED), count)
    fitting = [names for names in choices if fits(*(stored[name].shape for name in names))]
    return fitting[0] if len(fitting) == 1 else None


def _ambiguous_arrays_error(path: Path, stored: dict[str, StoredArray], required: Sequence[str]) -> InputError:
    listing = ", ".join(f"{name} ({' × '.join(map(str, each.shape)) or 'a number'})" for name, each in stored.items())
    return InputError(
        f"{path} holds {listing or 'no array of numbers'}. Say which to take for {' and '.join(required)}, "
        f"as in problem.arrays=[{','.join(f'NAME_OF_{role}' for role in required)}]."
    )


def stored_arrays(path: Path) -> dict[str, StoredArray]:
    """Return the arrays of a .npz or .mat file by name, without reading their entries yet."""
    with reporting_read_errors(path):
        content = read_bytes(path)
        return _npz_arrays(path, content) if plain_suffix(path) == ".npz" else matlab_arrays(path, content)


def read_npz(path: Path) -> dict[str, Array]:
    """Return every array of a .npz file by name, with the type that it was stored with."""
    with reporting_read_errors(path), zipfile.ZipFile(path) as archive:
        return {name.removesuffix(".npy"): _read_member(archive, name, path) for name in archive.namelist()}


def read_single_array(path: Path, notes: list[str], *, allow_nonfinite: bool = False) -> Matrix:
    """Return the array in a .npy or MatrixMarket file, as float64."""
    with reporting_read_errors(path):
        if plain_suffix(path) == ".npy":
            array = _read_npy(io.BytesIO(read_bytes(path)), str(path))
        else:
            array = read_matrix_market(Text(path), notes)
        return checked_array(array, str(path), allow_nonfinite=allow_nonfinite)


def _read_npy_header(file: IO[bytes]) -> tuple[Shape, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return shape, dtype


def _read_npy(file: IO[bytes], subject: str) -> Array:
    shape, dtype = _read_npy_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{subject} holds pickled Python objects, which optrun never loads. Save plain numeric arrays."
        )
    require_memory(math.prod(shape) * max(1, dtype.itemsize / 8), f"{subject}, of shape {shape},")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _read_member(archive: zipfile.ZipFile, name: str, path: Path) -> Array:
    with archive.open(name) as member:
        return _read_npy(member, f"{path}: {name.removesuffix('.npy')}")


def _npz_arrays(path: Path, content: bytes) -> dict[str, StoredArray]:
    """Return the arrays of a .npz file by name. The parts of a SciPy sparse matrix are listed as one array."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    stored = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            shape, _ = _read_npy_header(archive.open(name))
            stored[name.removesuffix(".npy")] = StoredArray(shape, partial(_read_member, archive, name, path))
    if not {"format", "shape", "data"} <= set(stored):
        return stored
    parts = {name: stored.pop(name) for name in _SPARSE_PARTS if name in stored}
    shape = tuple(parts["shape"].read().tolist())
    return {_SPARSE_MATRIX_NAME: StoredArray(shape, partial(_assemble_sparse, parts, shape, path)), **stored}


def _assemble_sparse(stored_parts: dict[str, StoredArray], shape: Shape, path: Path) -> Matrix:
    """Return the matrix whose parts scipy.sparse.save_npz wrote."""
    require_memory(WORK_VECTORS * sum(shape), f"The sparse matrix in {path}, of shape {shape},")
    parts = {name: part.read() for name, part in stored_parts.items()}
    sparse_format = parts["format"].astype(str).item()
    if sparse_format == "coo":
        indices = [tuple(parts["coords"]) if "coords" in parts else (parts["row"], parts["col"])]
    elif sparse_format == "dia":
        indices = [parts["offsets"]]
    else:
        indices = [parts["indices"], parts["indptr"]]
    return _SPARSE_CLASSES[sparse_format]((parts["data"], *indices), shape=shape)


def checked_array(array: Matrix, subject: str, *, allow_nonfinite: bool = False, remedy_for_nan: str = "") -> Matrix:
    """Return a dense or sparse array as float64, or raise InputError if it is empty or does not hold real numbers.

    A vector of strings is accepted and stays text, because it may hold class labels.

    Args:
        array: The array. If it is sparse, the result is in CSC format.
        subject: The start of an error message, such as "data.npz: A".
        allow_nonfinite: Whether NaN and ±∞ are accepted.
        remedy_for_nan: A sentence that is added to the message about a NaN.
    """
    if array.dtype.kind in "US" and array.ndim == 1:
        return array.astype(str)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{subject} holds {array.dtype} values, not real numbers.")
    if 0 in array.shape:
        raise InputError(f"{subject} is empty.")
    if hasattr(array, "check_format"):
        try:
            array.check_format()  # compiled loops do not check the indices of a sparse matrix
        except ValueError as error:
            raise InputError(f"{subject} is a damaged sparse matrix: {error}.") from error
    array = by_columns(array) if scipy.sparse.issparse(array) else array.astype(float, copy=False)
    if not allow_nonfinite:
        _require_finite(array, subject, remedy_for_nan)
    return array


def _require_finite(array: Matrix, subject: str, remedy_for_nan: str) -> None:
    is_sparse = scipy.sparse.issparse(array)
    is_finite = np.isfinite(array.data if is_sparse else array)
    if is_finite.all():
        return
    if is_sparse:
        index = [int(axis[np.argmin(is_finite)]) for axis in array.tocoo().coords]
    else:
        index = np.argwhere(~is_finite)[0].tolist()
    value = array[tuple(index)]
    remedy = remedy_for_nan if remedy_for_nan and np.isnan(value) else "Replace it with a finite number."
    raise InputError(f"{subject} has {value} at index {index}, counting from 0. {remedy}")


def is_matrix(shape: Shape) -> bool:
    """Return whether the shape has two axes, each longer than 1. MATLAB stores even a vector with two axes."""
    return len(shape) == 2 and min(shape) > 1


def as_matrix(array: Matrix, subject: str) -> Array:
    """Return the array as a dense matrix in row order, or raise InputError if it does not have two axes."""
    if array.ndim != 2:
        raise InputError(f"{subject} must be a matrix of numbers, but its shape is {array.shape}.")
    require_memory(math.prod(array.shape), f"{subject}, of shape {array.shape},")
    return np.ascontiguousarray(dense(array))


def as_vector(array: Matrix, subject: str) -> Array:
    """Return the array as a dense vector, or raise InputError if more than one of its axes is longer than 1."""
    if sum(length > 1 for length in array.shape) > 1:
        raise InputError(f"{subject} must be a vector, but its shape is {array.shape}.")
    return dense(array).ravel()


def fill_masked(values: Matrix) -> Array:
    """Return the values as a plain NumPy array, with NaN for each masked number."""
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        return values.astype(float).filled(np.nan)
    return np.asarray(values)


def to_numpy(values: ArrayLike, subject: str, *, keep_mask: bool = False) -> Array:
    """Return an array or nested list as a NumPy array. A masked number becomes NaN, unless `keep_mask` is true."""
    try:
        return values if keep_mask and isinstance(values, np.ma.MaskedArray) else fill_masked(values)
    except ValueError:
        raise InputError(f"{subject} must have rows of equal length.") from None
