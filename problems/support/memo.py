"""Remembering costly results, and sharing data that nobody can write to."""

import copy
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from optrun.problems.core import Array
from optrun.problems.support.unused_keys import keys_read, note_as_read

Result = TypeVar("Result")

kept_data: ContextVar[dict[Any, Any] | None] = ContextVar("kept_data", default=None)
"""The runner passes the same dictionary to problems that differ in ρ alone."""


@contextmanager
def setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def reused(name: Any, make: Callable[[], Result]) -> Result:
    """For what does not depend on ρ."""
    if (kept := kept_data.get()) is None:
        return make()
    if name not in kept:
        with keys_read() as read:
            kept[name] = make(), read
    result, read = kept[name]
    note_as_read(read)
    return result


def remember_last(method: Callable[[Any, Array], Result]) -> Callable[[Any, Array], Result]:
    """Let f(x) and ∇f(x) share work such as Ax. Callers must not change the result in place."""
    slot = f"_last_{method.__name__}"

    @functools.wraps(method)
    def remembering(self: Any, x: Array) -> Result:
        last = vars(self).get(slot)
        # startswith compares with the array's own memory, where == would need a copy of it.
        if last is None or len(last[0]) != x.nbytes or not last[0].startswith(np.ascontiguousarray(x).data):
            last = vars(self)[slot] = (x.tobytes(), method(self, x))
        return last[1]

    return remembering


def read_only(data: Any) -> Any:
    """A view of an array or a sparse matrix that refuses writes. Anything else passes as it is."""
    if isinstance(data, np.ndarray):
        data = data.view()  # of its own, as even a read-only array can be given another shape
        data.flags.writeable = False
    elif scipy.sparse.issparse(data):
        data = copy.copy(data)
        vars(data).update({name: read_only(part) for name, part in vars(data).items()})
    return data


def arrays_in(thing: Any, seen: set[int] | None = None) -> Iterator[Array]:
    """The arrays that an object holds, through its attributes and containers."""
    seen = set() if seen is None else seen
    if isinstance(thing, str) or id(thing) in seen:
        return
    if inspect.ismodule(thing) or inspect.isclass(thing) or inspect.isroutine(thing):
        return
    seen.add(id(thing))
    if isinstance(thing, np.ndarray):
        yield thing
        return
    parts = thing if isinstance(thing, Mapping | list | tuple) else getattr(thing, "__dict__", ())
    for part in parts.values() if isinstance(parts, Mapping) else parts:
        yield from arrays_in(part, seen)
