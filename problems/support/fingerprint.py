"""A fingerprint is a hash of content: equal data give equal fingerprints, whatever file or process they come from.

Fingerprints decide whether a cached optimal value can be reused, and whether two runs solved the same problem. They are
stored in run folders, so the bytes that are hashed for a given object must stay the same from release to release.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Shape
from optrun.problems.meter import Meter
from optrun.problems.support import hidden_state
from optrun.problems.support.array_libraries import is_library_array, numpy_copy, original_of
from optrun.problems.support.memo import arrays_in, reused, shared_data_cache

# Using a linear operator changes these attributes, but not the operator. Each is hashed with its initial value.
_USAGE_ATTRIBUTES = {
    # PyLops counts its products.
    "matvec_count": 0,
    "rmatvec_count": 0,
    "matmat_count": 0,
    "rmatmat_count": 0,
    # SciPy's `aslinearoperator` caches the adjoint.
    "_MatrixLinearOperator__adj": None,
}


def fingerprint(*objects: object) -> str:
    """Return the SHA-256 hash of arrays, numbers and objects made of them. A user's class is hashed with its source."""
    digest = hashlib.sha256()
    cached_arrays = list(arrays_in(shared_data_cache.get()))
    for chunk in _chunks(objects, ancestors=()):
        if isinstance(chunk, str):
            digest.update(chunk.encode())
        elif any(np.may_share_memory(chunk, array) for array in cached_arrays):
            # Problems that differ only in ρ share cached arrays, which never change or move. Each is hashed only
            # once, and the resulting state of the hash is then looked up by the state before and the array's address.
            key = digest.digest(), chunk.ctypes.data, chunk.nbytes
            digest = reused(key, functools.partial(_add_array, digest, chunk)).copy()
        else:
            _add_array(digest, chunk)
    return digest.hexdigest()


def _add_array(digest: "hashlib._Hash", array: Array) -> "hashlib._Hash":
    digest.update(array.data)
    return digest


def _chunks(value: Any, ancestors: Shape) -> Iterator[str | Array]:
    """Yield the strings and flat arrays that represent a value in the hash.

    Args:
        value: Any object.
        ancestors: The ids of the objects that contain the value, so that a cycle of references ends.
    """
    value = numpy_copy(value) if is_library_array(value) else original_of(value)
    if id(value) in ancestors or isinstance(value, Meter):
        return
    parts: Iterable[object] = ()
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield f"array{value.shape}{value.dtype.str}"
        # The transpose of a column-major matrix, as the packaged problems have, is contiguous without a copy.
        yield np.ascontiguousarray(value.T).reshape(-1)
        if np.ma.is_masked(value):
            parts = (np.ma.getmask(value),)
    elif isinstance(value, np.generic):
        parts = (value.item(),)
    elif value is None or isinstance(value, str | bytes | int | float):
        yield f"{value!r};"
    elif inspect.isclass(value):
        yield value.__name__
        parts = hidden_state.state_of_class(value)
    elif inspect.ismodule(value):
        yield value.__name__
    else:
        parts = _parts_of(value)
    for part in parts:
        yield from _chunks(part, (*ancestors, id(value)))


def _parts_of(value: Any) -> Iterable[object]:
    """Return the values that make up a container, a function or any other object."""
    if scipy.sparse.issparse(value):
        matrix = value.tocsc()
        return "sparse", matrix.shape, matrix.data, matrix.indices, matrix.indptr
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, list | tuple | np.ndarray):
        return "(", *value, ")"
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if inspect.ismethod(value):
        return value.__name__, value.__self__
    if inspect.isfunction(value):
        closure = list(hidden_state.closure_of(value).values())
        return value.__qualname__, source_of(value), value.__defaults__, closure, *hidden_state.state_of_function(value)
    return _parts_of_instance(value)


def _parts_of_instance(instance: Any) -> Iterable[object]:
    """Return the name of an object's class, followed by the values that determine the object's behaviour."""
    cls, attributes = type(instance), getattr(instance, "__dict__", None)
    if attributes is not None and "__wrapped__" in attributes:  # A function under `functools.cache` or `numba.njit`.
        return cls.__name__, instance.__wrapped__
    if cls.__module__.startswith("optrun.") and dataclasses.is_dataclass(instance):
        return cls.__name__, *_field_values(instance)
    if attributes is not None and hasattr(cls, "matvec"):
        attributes = {name: _USAGE_ATTRIBUTES.get(name, value) for name, value in attributes.items()}
    hidden = (*hidden_state.state_of_class(cls), *hidden_state.state_outside_attributes(instance))
    return cls.__name__, source_of(cls), attributes, *hidden


def _field_values(instance: Any) -> Iterator[object]:
    """Yield the constructor arguments of a packaged dataclass, in order.

    A keyword-only field at its default is left out, so that adding such a field keeps the stored fingerprints valid.
    """
    for field in dataclasses.fields(instance):
        if field.init:
            value = getattr(instance, field.name)
            if not (field.kw_only and np.array_equal(value, field.default)):  # type: ignore[arg-type]
                yield value


def source_of(definition: Any) -> bytes:
    """Return the text of the file that defines a class or function.

    A definition in a notebook or at the Python prompt has no file, so its compiled code is returned instead.
    """
    with contextlib.suppress(OSError, TypeError):
        return Path(inspect.getfile(definition)).read_bytes()
    if not inspect.isclass(definition):
        return _compiled_code("", definition)
    own_classes = [base for base in definition.__mro__ if base.__module__ == definition.__module__]
    members = [item for base in own_classes for item in hidden_state.members_of(base).items()]
    return b"".join(_compiled_code(name, member) for name, member in members)


def _compiled_code(name: str, member: Any) -> bytes:
    """Return bytes that identify a function, a property, a code object or a constant. Anything else gives none."""
    function = getattr(member, "fget", member)
    code = member if inspect.iscode(member) else getattr(function, "__code__", None)
    if code is None:
        is_constant = isinstance(member, int | float | str) and not name.startswith("__")
        return repr((name, member)).encode() if is_constant else b""
    parts = [name.encode(), code.co_code, " ".join(code.co_names).encode()]
    parts += [_compiled_literal(constant) for constant in code.co_consts]
    # The constants and functions of the same notebook that the code refers to are part of its definition too.
    namespace = getattr(member, "__globals__", {})
    for global_name in code.co_names:
        value = namespace.get(global_name)
        if value is not member and getattr(value, "__globals__", namespace) is namespace:
            parts.append(_compiled_code(global_name, getattr(value, "__code__", value)))
    return b"".join(parts)


def _compiled_literal(literal: object) -> bytes:
    """Return bytes that identify a constant in compiled code. Python compiles [1, 2, 3] to a constant tuple."""
    if isinstance(literal, frozenset):  # its order varies from process to process
        return repr(sorted(map(repr, literal))).encode()
    if isinstance(literal, tuple | bytes | complex | slice):  # from Python 3.14 on, the 1:3 of x[1:3] is a constant
        return repr(literal).encode()
    return _compiled_code("", literal)
