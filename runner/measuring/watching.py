"""Noticing a user's solver that takes a matrix out of a term, as in ``A = problem.loss.A``.

What it then does with that matrix cannot be counted from outside, so its counts are marked as incomplete.
"""

import dis
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import CodeType
from typing import Any

from optrun.problems.capabilities import is_packaged
from optrun.problems.maps.linear import LinearMap

_HARMLESS = ("shape", "ndim", "size", "dtype", "nnz")
_NAMES_OF_MAPS = ("A", "L")  # in our own terms. In a user's, any matrix may be one
_ABSENT = object()


@contextmanager
def watching(terms: Iterable[Any], on_read: Callable[[str], None]) -> Iterator[None]:
    """For as long as it lasts, the terms' classes have a property in place of each such attribute."""
    watched: dict[tuple[type, str], list[Any]] = {}
    for term in _with_parts(terms):
        for name, value in getattr(term, "__dict__", {}).items():
            is_matrix = len(getattr(value, "shape", ())) == 2 and not isinstance(value, LinearMap)
            if is_matrix and (name in _NAMES_OF_MAPS or not is_packaged(type(term))):
                watched.setdefault((type(term), name), []).append(term)
    with ExitStack() as stack:
        for (kind, name), owners in watched.items():
            stack.callback(_restore, kind, name, vars(kind).get(name, _ABSENT))
            setattr(kind, name, _reporting(name, owners, getattr(kind, name, _ABSENT), on_read))
        yield


def _with_parts(terms: Iterable[Any]) -> Iterator[Any]:
    for term in terms:
        yield term
        yield from _with_parts(getattr(term, "parts", ()) if is_packaged(type(term)) else ())


def _restore(kind: type, name: str, original: Any) -> None:
    if original is _ABSENT:
        delattr(kind, name)
    else:
        setattr(kind, name, original)


def _reporting(name: str, owners: list[Any], default: Any, on_read: Callable[[str], None]) -> property:
    def read(term: Any) -> Any:
        if (value := vars(term).get(name, default)) is _ABSENT:
            raise AttributeError(name)
        if any(term is each for each in owners):
            caller = sys._getframe(1)
            is_ours = caller.f_globals.get("__name__", "").startswith("optrun.")
            if not (
                is_ours
                or _is_harmless(tuple(kind.__qualname__ for kind in type(term).__mro__), caller.f_code, caller.f_lasti)
            ):
                on_read(f"{type(term).__name__}.{name}")
        return value

    def write(term: Any, value: Any) -> None:
        vars(term)[name] = value

    return property(read, write)


@functools.lru_cache(maxsize=256)
def _is_harmless(classes: tuple[str, ...], code: CodeType, place: int) -> bool:
    """Whether the reader is a method of the term itself, or goes straight on to ask for the shape."""
    if any(code.co_qualname.startswith(f"{name}.") for name in classes):
        return True
    following = next(each for each in dis.get_instructions(code) if each.offset > place)
    return following.argval in _HARMLESS
