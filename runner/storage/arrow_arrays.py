"""Convert between NumPy arrays and Arrow arrays without importing pandas.

`pyarrow.array` and `Array.to_numpy` import pandas, which takes longer than many runs do. The functions here read and
build Arrow's buffers directly. The first buffer of an Arrow array has one bit for each entry, which is 0 for a null.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

_LARGEST_EXACT_INTEGER = 2**53  # float64 cannot represent every integer above this


def numbers_to_arrow(values: np.ndarray, *, prefer_integers: bool) -> pa.Array:
    """Return a float64 vector as an Arrow array in which NaN is null.

    The result has the type int64 if `prefer_integers` is true and all the values are whole, and otherwise float64.
    """
    is_present = ~np.isnan(values)
    arrow_type = pa.float64()
    if prefer_integers and _are_integers(values[is_present]):
        values = np.where(is_present, values, 0).astype(np.int64)
        arrow_type = pa.int64()
    buffers = [_validity_buffer(is_present), pa.py_buffer(np.ascontiguousarray(values))]
    return pa.Array.from_buffers(arrow_type, len(values), buffers)


def strings_to_arrow(strings: Sequence[str | None]) -> pa.Array:
    """Return the strings as an Arrow array in which None is null."""
    is_present = np.array([string is not None for string in strings], dtype=bool)
    encoded = [(string or "").encode(errors="backslashreplace") for string in strings]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [_validity_buffer(is_present), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(strings), buffers)


def numbers_from_arrow(array: pa.Array) -> np.ndarray:
    """Return an Arrow array of type int64 or float64 as a float64 vector in which null is NaN."""
    validity, data = array.buffers()
    entries = slice(array.offset, array.offset + len(array))
    stored_type = np.int64 if array.type == pa.int64() else np.float64
    values = np.frombuffer(data or b"", stored_type)[entries].astype(float)
    if array.null_count:
        is_present = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[entries]
        values[is_present == 0] = np.nan
    return values


def _are_integers(values: np.ndarray) -> bool:
    return bool((np.abs(values) < _LARGEST_EXACT_INTEGER).all() and (values % 1 == 0).all())


def _validity_buffer(is_present: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(is_present, bitorder="little"))
