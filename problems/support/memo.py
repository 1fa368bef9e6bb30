"""These helpers cache expensive results, and let copies of a problem share data that none of them can edit."""

import copy
import functools
import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from optrun.problems.core import Array
from optrun.problems.support.unused_keys import keys_read, note_as_read

Value = TypeVar("Value")

shared_data_cache: ContextVar[dict[Hashable, Any] | None] = ContextVar("shared_data_cache", default=None)
"""The cache behind `reused`, or None if nothing is cached.

The runner sets the same dictionary while it builds problems that differ only in the regularisation weight ρ.
"""


@contextmanager
def setting(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    """Give a context variable a value for the length of a `with` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def reused(name: Hashable, compute: Callable[[], Value]) -> Value:
    """Return `compute()`, or its cached result from an earlier problem that differed from this one only in ρ.

    Args:
        name: The key of the result in the cache.
        compute: A function whose result does not depend on the regularisation weight ρ, such as one that reads data.
    """
    cache = shared_data_cache.get()
    if cache is None:
        return compute()
    if name not in cache:
        with keys_read() as config_keys:
            cache[name] = compute(), config_keys
    result, config_keys = cache[name]
    note_as_read(config_keys)  # Otherwise a cache hit would make these config keys appear unused.
    return result


def remember_last(method: Callable[[Any, Array], Value]) -> Callable[[Any, Array], Value]:
    """Decorate a method of one array x so that a second call with an equal x returns the previous result.

    This lets f(x) and ∇f(x) share work such as the product Ax. Callers must not change the result in place.
    """
    attribute = f"_last_{method.__name__}"

    @functools.wraps(method)
    def cached_method(self: object, x: Array) -> Value:
        last_call = vars(self).get(attribute)
        if last_call is not None:
            last_bytes, last_result = last_call
            # `startswith` reads the array's own memory, whereas `==` would need a copy of x as bytes.
            if len(last_bytes) == x.nbytes and last_bytes.startswith(np.ascontiguousarray(x).data):
                return last_result
        x_bytes, result = x.tobytes(), method(self, x)
        vars(self)[attribute] = x_bytes, result
        return result

    return cached_method


def read_only(data: Any) -> Any:
    """Return a read-only view of a dense or sparse array. Any other object is returned unchanged."""
    if isinstance(data, np.ndarray):
        # An array that is already read-only gets a new view too, because its shape can still be assigned to.
        data = data.view()
        data.flags.writeable = False
    elif scipy.sparse.issparse(data):
        data = copy.copy(data)
        vars(data).update({name: read_only(part) for name, part in vars(data).items()})
    return data


def arrays_in(container: object, visited: set[int] | None = None) -> Iterator[Array]:
    """Yield every NumPy array that an object holds, at any depth, in its attributes, lists, tuples and mappings.

    Args:
        container: The object to search. Modules, classes and functions are not searched.
        visited: The ids of the objects that the recursion has already searched.
    """
    visited = set() if visited is None else visited
    if isinstance(container, str) or id(container) in visited:
        return
    if inspect.ismodule(container) or inspect.isclass(container) or inspect.isroutine(container):
        return
    visited.add(id(container))
    if isinstance(container, np.ndarray):
        yield container
        return
    parts = container if isinstance(container, Mapping | list | tuple) else getattr(container, "__dict__", ())
    for part in parts.values() if isinstance(parts, Mapping) else parts:
        yield from arrays_in(part, visited)


def size_in_bytes(container: object) -> int:
    """Return the total size of the NumPy arrays that an object holds."""
    return sum(array.nbytes for array in arrays_in(container))
