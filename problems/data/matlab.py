"""The numeric variables of a .mat file. Each is found by its header, so that no other variable is ever decoded."""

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

_COMPRESSED, _SPARSE, _NUMERIC = 15, 5, range(5, 16)  # a type of element, and classes of array
_NUMERIC_NAMES = (
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)


class StoredArray(NamedTuple):
    """An array that has not been read yet."""

    shape: tuple[int, ...]
    read: Callable[[], Matrix]


def matlab_arrays(path: Path, content: bytes) -> dict[str, StoredArray]:
    if content[512:516] == b"\x89HDF":
        return dict(_version_7_3(path, content))
    if scipy.io.matlab.matfile_version(io.BytesIO(content))[0]:
        return dict(_version_5(path, content))
    listing = scipy.io.whosmat(io.BytesIO(content))
    return {
        name: StoredArray(shape, partial(_load, path, content, name, len(content) / 8 + WORK_VECTORS * sum(shape)))
        for name, shape, kind in listing
        if kind != "char"
    }


def _load(path: Path, content: bytes, name: str, numbers: float) -> Matrix:
    require_memory(numbers, f"{path}: {name}")
    return scipy.io.loadmat(io.BytesIO(content), variable_names=[name], spmatrix=False)[name]


def _version_5(path: Path, content: bytes) -> Iterator[tuple[str, StoredArray]]:
    """After a header of 128 bytes, each variable is an element with a tag: its flags, shape and name come first."""
    order, start = "<" if content[126:128] == b"IM" else ">", 128
    while start + 8 <= len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        element, start = memoryview(content)[start : start + 8 + length], start + 8 + length
        head = zlib.decompressobj().decompress(element[8:8192], 4096) if kind == _COMPRESSED else bytes(element[:4096])
        _, size, _, _, flags, _, _, in_shape = struct.unpack_from(f"{order}8I", head)
        if flags & 0xFF not in _NUMERIC:
            continue
        shape = struct.unpack_from(f"{order}{in_shape // 4}i", head, 32)
        first, second = struct.unpack_from(f"{order}II", head, at := 32 + 8 * math.ceil(in_shape / 8))
        name = (head[at + 4 :][: first >> 16] if first >> 16 else head[at + 8 :][:second]).decode("latin-1")
        numbers = size / 4 + WORK_VECTORS * sum(shape) if flags & 0xFF == _SPARSE else max(math.prod(shape), size / 8)

        def read(element: memoryview = element, name: str = name, numbers: float = numbers) -> Matrix:
            return _load(path, content[:128] + element, name, numbers)

        if name:  # the one without holds the insides of strings and tables
            yield name, StoredArray(shape, read)


def _version_7_3(path: Path, content: bytes) -> Iterator[tuple[str, StoredArray]]:
    """HDF5, with the axes reversed. A sparse matrix is a group of its parts by columns."""
    import h5py

    def within(group: Any, name: str) -> Any:
        """Links and external storage lead to other files."""
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if item is None or (isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)):
            raise InputError(f"{path}: {name} is not stored in the file itself.")
        return item

    def values(item: Any) -> Matrix:
        require_memory(
            item.size + math.prod(item.chunks or ()), f"{path}: {item.name[1:]}, of shape {item.shape[::-1]},"
        )
        return item[()].T

    def sparse(group: Any, shape: tuple[int, int]) -> Matrix:
        require_memory(WORK_VECTORS * sum(shape), f"{path}: {group.name[1:]}, of shape {shape},")
        data, rows, starts = (
            values(within(group, part)) if part in group else np.empty(0) for part in ("data", "ir", "jc")
        )
        return scipy.sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)

    file = h5py.File(io.BytesIO(content))
    for name in file:
        with contextlib.suppress(InputError):
            item = within(file, name)
            kind = item.attrs.get("MATLAB_class", b"")
            if (kind.decode() if isinstance(kind, bytes) else kind) not in _NUMERIC_NAMES or item.attrs.get(
                "MATLAB_empty"
            ):
                continue
            if "MATLAB_sparse" in item.attrs:
                shape = int(item.attrs["MATLAB_sparse"]), within(item, "jc").size - 1
                yield name, StoredArray(shape, partial(sparse, item, shape))
            else:
                yield name, StoredArray(item.shape[::-1], partial(values, item))
