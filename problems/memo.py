"""Terms remember their last costly result. Each user of a problem gets copies with memories of their own, and
shares the data, which nobody can write to."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from optrun.problems.core import Array, Meter, Problem
from optrun.problems.heeding import keys_read, note_as_read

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


def isolated(problem: Problem, meter: Meter | None = None) -> Problem:
    """The same problem, sharing no cache or warm start with the original, and charging the given meter."""
    meter = meter or Meter()
    return dataclasses.replace(
        problem,
        loss=_isolated_term(problem.loss, meter),
        regulariser=_isolated_term(problem.regulariser, meter),
        x0=problem.x0.copy(),
        pictures={name: read_only(picture) for name, picture in problem.pictures.items()},
        facts=dict(problem.facts),
        features=problem.features and _isolated_term(problem.features, meter),
        test_loss=problem.test_loss and _isolated_term(problem.test_loss, meter),
        meter=meter,
    )


def _isolated_term(term: Any, meter: Meter) -> Any:
    if not type(term).__module__.startswith("optrun."):
        # A user's term may keep state anywhere, so all that can be written to is copied.
        own = copy.deepcopy(term, {id(each): read_only(each) for each in arrays_in(term) if not each.flags.writeable})
        for name, value in getattr(own, "__dict__", {}).items():
            if isinstance(value, np.float16 | np.float32):  # it would round each float that it is multiplied by
                vars(own)[name] = float(value)
        return own

    def renewed(part: Any) -> Any:
        if isinstance(part, Meter):
            return meter
        if type(part) in (tuple, list) and not all(type(each) is str for each in part[:1]):
            return tuple(map(renewed, part))
        is_term = hasattr(part, "prox") or dataclasses.is_dataclass(part)
        return _isolated_term(part, meter) if is_term else read_only(part)

    # Our terms are frozen dataclasses: replace() shares their data and drops all else.
    names = [field.name for field in dataclasses.fields(term) if field.init]
    return dataclasses.replace(term, **{name: renewed(getattr(term, name)) for name in names})
