"""This module detects that the user has edited an array in place after making a problem from it.

A term shares an array that already has the format it needs, and then follows later edits. Any other array, such as a
CSR matrix or an array of integers, is converted to a copy, which does not follow them. A packaged problem also derives
values from its data, such as the regularisation weight. `runner.compare` warns when a problem is out of date.

The user's arrays are held by weak references, so they are never kept alive from here.
"""

import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Matrix
from optrun.problems.support.fingerprint import fingerprint
from optrun.problems.support.memo import arrays_in


class _Conversion(NamedTuple):
    """This pairs a user's array with the array that a term holds in its place."""

    description: str
    original: weakref.ref[Matrix]
    converted: weakref.ref[Matrix]


# The conversions whose result is still alive, by the id of that result.
_conversions: dict[int, _Conversion] = {}
# For each packaged problem, the arrays in its argument `data`, each with its fingerprint when the problem was built.
_data_of_problems: weakref.WeakKeyDictionary[object, list[tuple[weakref.ref[Matrix], str]]]
_data_of_problems = weakref.WeakKeyDictionary()


def note_conversion(original: object, converted: Matrix, description: str) -> None:
    """Remember that a term holds `converted` in place of a user's array.

    Args:
        original: The value that the user passed. It is ignored unless it is a dense or sparse array.
        converted: The array that the term holds.
        description: The subject of a warning, such as "The A of LeastSquares".
    """
    if converted is not original and _is_array(original):
        key, forget = id(converted), _conversions.pop
        reference = weakref.ref(converted, lambda _: forget(key, None))
        _conversions[key] = _Conversion(description, weakref.ref(original), reference)


def note_data(problem: object, data: object) -> None:
    """Remember the content of the arrays in the argument `data` from which a packaged problem was built."""
    arrays = filter(_is_array, data if isinstance(data, tuple | list) else [data])
    _data_of_problems[problem] = [(weakref.ref(array), _content_hash(array)) for array in arrays]


def find_edited_input(problem: object) -> str | None:
    """Return the description of an array that was edited after the problem was made from it, or None."""
    for reference, content_hash in _data_of_problems.get(problem, ()):
        array = reference()
        if array is not None and _content_hash(array) != content_hash:
            return "An array in `data`"
    return next(_outdated_conversions(list(arrays_in(problem))), None)


def _outdated_conversions(held_arrays: list[Array]) -> Iterator[str]:
    """Yield the description of each conversion that is among these arrays and differs from its original."""
    for conversion in list(_conversions.values()):
        original, converted = conversion.original(), conversion.converted()
        if original is None or converted is None:
            continue
        entries = converted.data if scipy.sparse.issparse(converted) else converted
        if any(np.may_share_memory(entries, array) for array in held_arrays) and not _are_equal(original, converted):
            yield conversion.description


def _is_array(value: object) -> bool:
    return isinstance(value, np.ndarray) or scipy.sparse.issparse(value)


def _content_hash(array: Matrix) -> str:
    is_row_major = isinstance(array, np.ndarray) and array.flags.c_contiguous
    return fingerprint(array.T if is_row_major else array)  # The transpose is column-major, so is not copied.


def _are_equal(original: Matrix, converted: Matrix) -> bool:
    """Return whether converting the original again would give the same entries."""
    if original.shape != converted.shape:
        return False
    if not scipy.sparse.issparse(original):
        return np.array_equal(np.asarray(original, dtype=float), converted, equal_nan=True)
    if not scipy.sparse.issparse(converted):
        return np.array_equal(original.toarray(), converted, equal_nan=True)
    if original.format == "csc" and np.may_share_memory(original.data, converted.data):
        return True
    return (original.tocsc(copy=True).astype(float, copy=False) != converted).nnz == 0
