"""The base class of the packaged losses and regularisers, which converts and checks their parameters.

A term does this once, when it is made. All later code may then assume real, finite data in float64, and a mistake is
reported where it was made.
"""

import dataclasses
import functools
import math
import numbers
import reprlib
from typing import ClassVar, Protocol

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import capability, is_packaged, supports
from optrun.problems.core import Array, Function, InputError, Matrix, Shape
from optrun.problems.maps.matrices import as_matrix_or_operator, is_matrix
from optrun.problems.support.array_libraries import to_numpy
from optrun.problems.support.edited_inputs import note_conversion
from optrun.problems.support.memo import read_only
from optrun.problems.support.signatures import annotated_names

_ARRAY_ANNOTATIONS = (Array, Array | float)
_NUMBER_ANNOTATIONS = (float, int)


@capability(internal=True)
class HasShapeCheck(Protocol):
    def check_shape(self, shape: Shape) -> None:
        """Raise InputError if the term is not defined for an x of this shape."""


@capability(depends_on=(), internal=True)
class HasWrappedTerms(Protocol):
    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        """The terms that this one is built from."""


class Term:
    """A dataclass that derives from this class has each field converted according to its annotation.

    - `float` or `int`: one real number.
    - `Array` or `Array | float`: anything that NumPy reads as real numbers. It becomes an array of float64.
    - Any other field, and any field that a user's subclass adds, only has its floats widened to float64, because it may
      hold indices.
    """

    fields_that_may_be_nonfinite: ClassVar[tuple[str, ...]] = ()
    """The array fields in which NaN or ±∞ can be valid, such as the bounds of a box. The class checks these itself."""

    def __post_init__(self) -> None:
        term_class: type = type(self)
        for name, annotation in _declared_fields(term_class).items():
            value, description = getattr(self, name), f"The {name} of {type(self).__name__}"
            if annotation in _NUMBER_ANNOTATIONS:
                value = real_number(value, description)
            elif annotation in _ARRAY_ANNOTATIONS:
                value = real_array(value, description)
                if name not in self.fields_that_may_be_nonfinite:
                    require_finite(value, description)
            else:
                value = _with_floats_widened(value, description)
            vars(self)[name] = value
        self.check_parameters()

    def check_parameters(self) -> None:
        """Raise InputError if the parameters do not define the convex function that the class describes."""

    def check_shape(self, shape: Shape) -> None:
        """Raise InputError if the term is not defined for an x of this shape."""


@functools.lru_cache(maxsize=256)
def _declared_fields(term_class: type) -> dict[str, object]:
    """Return the annotation of each argument of a term's constructor, or None where a user's class declares it."""
    annotations: dict[str, object] = {}
    for field in dataclasses.fields(term_class):
        if field.init:
            declaring_class = next(base for base in term_class.__mro__ if field.name in annotated_names(base))
            annotations[field.name] = field.type if is_packaged(declaring_class) else None
    return annotations


def real_number(value: object, description: str) -> float:
    """Return the value as a Python number, or raise InputError with a sentence that begins with `description`."""
    if isinstance(value, int | np.integer):
        return int(value)  # a problem's fingerprint distinguishes 1 from 1.0
    array = _as_float64(value, description)
    if array.size != 1:
        raise InputError(f"{description} must be one number, not an array of shape {array.shape}.")
    number = array.item()
    if math.isnan(number):
        raise InputError(f"{description} is NaN.")
    return number


def real_array(value: object, description: str) -> Array | float:
    """Return the value as an array of float64, or as a Python number if it is a scalar.

    Args:
        value: A number, a nested list, an array of any real type, a sparse matrix, or a column or table of pandas.
        description: The subject of an error message, such as "The weights of L1".

    Returns:
        The converted value. An array of float64 is not copied.
    """
    if isinstance(value, numbers.Real):
        return real_number(value, description)
    array = _as_float64(value, description)
    if array.ndim == 0:
        return real_number(array, description)
    note_conversion(value, array, description)
    return array


def real_matrix(value: object, description: str) -> Matrix:
    """Return the value as a read-only matrix of float64, dense or CSC. A linear operator is returned unchanged."""
    try:
        matrix = as_matrix_or_operator(value)
    except (TypeError, ValueError):
        raise _not_numbers(value, description) from None
    if is_matrix(matrix):
        entries = matrix.data if scipy.sparse.issparse(matrix) else matrix
        if entries.flags.writeable:  # a read-only matrix is assumed to come from another term, which has checked it
            require_finite(matrix, description)
    view = read_only(matrix)
    note_conversion(value, view if scipy.sparse.issparse(matrix) else matrix, description)
    return view


def require_finite(array: Matrix, description: str, *, allow_infinity: bool = False) -> None:
    """Raise InputError, naming the first bad entry, if an array holds NaN, or holds ±∞ without `allow_infinity`."""
    if np.ndim(array) == 0:
        return  # a scalar parameter has its own range, which `check_parameters` checks
    entries = array.data if scipy.sparse.issparse(array) else array
    with np.errstate(all="ignore"):
        if math.isfinite(entries.sum()):  # one pass, and no temporary array
            return
    is_invalid = np.isnan(entries) if allow_infinity else ~np.isfinite(entries)
    if not is_invalid.any():
        return
    if scipy.sparse.issparse(array):
        coordinates = [axis[is_invalid] for axis in array.tocoo().coords]
    else:
        coordinates = list(np.nonzero(is_invalid))
    index, entry = [int(axis[0]) for axis in coordinates], entries[is_invalid][0]
    raise InputError(
        f"{description} holds {'NaN' if np.isnan(entry) else entry} at the index {index}. Remove or fill that entry."
    )


def _as_float64(value: object, description: str) -> Array:
    value = to_numpy(value)
    _require_real_and_unmasked(value, description)
    try:
        array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
        _require_real_and_unmasked(array, description)
        if array.dtype.kind in "biufO" and value is not None:
            return array.astype(float, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise _not_numbers(value, description)


def _not_numbers(value: object, description: str) -> InputError:
    return InputError(f"{description} must be real numbers, in rows of equal length, not {reprlib.repr(value)}.")


def _require_real_and_unmasked(value: object, description: str) -> None:
    if isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c":
        raise InputError(f"{description} is complex, and must be real.")
    if np.ma.is_masked(value):
        raise InputError(f"{description} has masked entries. Leave their rows out, or fill them.")


def _with_floats_widened(value: object, description: str) -> object:
    """Return the value with any floats in double precision. Integers and other objects are returned unchanged."""
    if isinstance(value, list) and value and all(isinstance(entry, numbers.Real) for entry in value):
        value = np.array(value)
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    _require_real_and_unmasked(value, description)
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return real_number(value, description)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return value.astype(float, copy=False)
    return value


def require_broadcast(term: object, shape: Shape, *names: str) -> None:
    """Raise InputError unless each of the named fields of the term can be broadcast to this shape."""
    for name in names:
        field_shape = np.shape(getattr(term, name))
        trailing_axes = zip(reversed(field_shape), reversed(shape), strict=False)
        if len(field_shape) > len(shape) or any(length not in (1, wanted) for length, wanted in trailing_axes):
            raise InputError(
                f"The {name} of {type(term).__name__} has the shape {field_shape}, and x has the shape {shape}."
            )


def check_shape(term: object, shape: Shape) -> None:
    """Raise InputError if a packaged term is not defined for an x of this shape.

    A subclass with its own `value` is not checked, because it may take another shape.
    """
    if supports(term, HasShapeCheck):
        term.check_shape(shape)
