"""List the numeric variables of a MATLAB .mat file.

Only the header of each variable is read at first. A variable is decoded when it is used, and after a check that it fits
in memory, so other variables in the file cannot cause an error.
"""

import contextlib
import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from optrun.problems.core import InputError, Matrix
from optrun.problems.support.limits import WORK_VECTORS, require_memory

# These are constants of the format of version 5.
_FILE_HEADER_BYTES = 128
_COMPRESSED = 15  # a type of element
_SPARSE, _NUMERIC = 5, range(5, 16)  # classes of array, which are in the lowest byte of the flags
# Version 7.3 gives the class of an array by name.
_NUMERIC_NAMES = (
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)


class StoredArray(NamedTuple):
    """This is an array in a file, with its shape and a function that reads it."""

    shape: tuple[int, ...]
    read: Callable[[], Matrix]


def matlab_arrays(path: Path, content: bytes) -> dict[str, StoredArray]:
    """Return the numeric variables by name, given the content of a file of version 4, 5 or 7.3."""
    if content[512:516] == b"\x89HDF":
        return dict(_version_7_3(path, content))
    if scipy.io.matlab.matfile_version(io.BytesIO(content))[0]:  # this is 0 for version 4
        return dict(_version_5(path, content))
    listing = scipy.io.whosmat(io.BytesIO(content))
    return {
        name: StoredArray(shape, partial(_load, path, content, name, len(content) / 8 + WORK_VECTORS * sum(shape)))
        for name, shape, kind in listing
        if kind != "char"
    }


def _load(path: Path, content: bytes, name: str, n_floats: float) -> Matrix:
    """Decode one variable, which needs memory for about this many floats."""
    require_memory(n_floats, f"{path}: {name}")
    return scipy.io.loadmat(io.BytesIO(content), variable_names=[name], spmatrix=False)[name]


def _version_5(path: Path, content: bytes) -> Iterator[tuple[str, StoredArray]]:
    """Yield the numeric variables of a file of version 5.

    After the file's header, each variable is an element that starts with a tag of 8 bytes, which gives its type and
    length. Its content, which may be compressed, starts with its flags, its shape and its name.
    """
    order, start = "<" if content[126:128] == b"IM" else ">", _FILE_HEADER_BYTES
    while start + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        element, start = memoryview(content)[start : start + 8 + length], start + 8 + length
        head = zlib.decompressobj().decompress(element[8:8192], 4096) if kind == _COMPRESSED else bytes(element[:4096])
        # `size` is the length of the uncompressed variable in bytes.
        _, size, _, _, flags, _, _, shape_bytes = struct.unpack_from(f"{order}8I", head)
        if flags & 0xFF not in _NUMERIC:
            continue
        shape = struct.unpack_from(f"{order}{shape_bytes // 4}i", head, 32)
        name = _name_at(head, 32 + 8 * math.ceil(shape_bytes / 8), order)
        n_floats = size / 4 + WORK_VECTORS * sum(shape) if flags & 0xFF == _SPARSE else max(math.prod(shape), size / 8)

        def read(element: memoryview = element, name: str = name, n_floats: float = n_floats) -> Matrix:
            return _load(path, content[:_FILE_HEADER_BYTES] + element, name, n_floats)

        if name:  # a variable without a name holds the internal data of strings and tables
            yield name, StoredArray(shape, read)


def _name_at(head: bytes, offset: int, order: str) -> str:
    """Return the name whose tag is at this offset. A name of up to 4 bytes is stored inside its tag."""
    first_word, length = struct.unpack_from(f"{order}II", head, offset)
    short_length = first_word >> 16
    name = head[offset + 4 :][:short_length] if short_length > 0 else head[offset + 8 :][:length]
    return name.decode("latin-1")


def _version_7_3(path: Path, content: bytes) -> Iterator[tuple[str, StoredArray]]:
    """Yield the numeric variables of a file of version 7.3, which is HDF5 with the axes of each array reversed."""
    import h5py

    def member_of(group: Any, name: str) -> Any:
        """Return a member of an HDF5 group. Refuse links and external storage, which refer to other files."""
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
            raise InputError(f"{path}: {name} is a link to data outside the file, which optrun does not read.")
        return item

    def values(item: Any) -> Matrix:
        require_memory(
            item.size + math.prod(item.chunks or ()), f"{path}: {item.name[1:]}, of shape {item.shape[::-1]},"
        )
        return item[()].T

    def sparse(group: Any, shape: tuple[int, int]) -> Matrix:
        """Return a sparse matrix, which is stored as a group of its three CSC arrays."""
        require_memory(WORK_VECTORS * sum(shape), f"{path}: {group.name[1:]}, of shape {shape},")
        data, rows, starts = (
            values(member_of(group, part)) if part in group else np.empty(0) for part in ("data", "ir", "jc")
        )
        return scipy.sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)

    file = h5py.File(io.BytesIO(content))
    for name in file:
        with contextlib.suppress(InputError):
            item = member_of(file, name)
            kind = item.attrs.get("MATLAB_class", b"")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if kind not in _NUMERIC_NAMES or item.attrs.get("MATLAB_empty"):
                continue
            if "MATLAB_sparse" in item.attrs:
                shape = int(item.attrs["MATLAB_sparse"]), member_of(item, "jc").size - 1
                yield name, StoredArray(shape, partial(sparse, item, shape))
            else:
                yield name, StoredArray(item.shape[::-1], partial(values, item))
