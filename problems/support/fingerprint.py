"""A hash of content: equal data give equal fingerprints, whatever file or process they came from."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from optrun.problems.meter import Meter
from optrun.problems.support import hidden_state as hidden
from optrun.problems.support.memo import arrays_in, kept_data, reused


def fingerprint(*things: Any) -> str:
    """The SHA-256 of arrays, numbers, and objects made of them. A user's classes count with their source."""
    digest, kept = hashlib.sha256(), list(arrays_in(kept_data.get()))
    for piece in _pieces(things, ()):
        if isinstance(piece, np.ndarray) and any(np.may_share_memory(piece, each) for each in kept):
            # An array that is kept stays where it is, so its place stands for its content.
            place = digest.digest(), piece.ctypes.data, piece.nbytes
            digest = reused(place, functools.partial(_after, digest, piece)).copy()
        else:
            digest = _after(digest, piece)
    return digest.hexdigest()


def _after(digest: Any, piece: Any) -> Any:
    digest.update(piece.encode() if isinstance(piece, str) else piece)
    return digest


def _pieces(thing: Any, parents: tuple[int, ...]) -> Iterator[Any]:
    if id(thing) in parents or isinstance(thing, Meter):
        return
    parts: Any = ()
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        yield f"array{thing.shape}{thing.dtype.str}"
        yield np.ascontiguousarray(thing.T).reshape(-1)  # no copy for our column-major matrices
        parts = (thing.mask,) if np.ma.is_masked(thing) else ()  # type: ignore[attr-defined]
    elif scipy.sparse.issparse(thing):
        columns = thing.tocsc()
        parts = ("sparse", columns.shape, columns.data, columns.indices, columns.indptr)
    elif isinstance(thing, np.generic):
        parts = (thing.item(),)
    elif thing is None or isinstance(thing, str | bytes | int | float):
        yield f"{thing!r};"
    elif isinstance(thing, Mapping):
        parts = sorted(thing.items(), key=lambda item: str(item[0]))
    elif isinstance(thing, list | tuple | np.ndarray):
        parts = ("(", *thing, ")")
    elif isinstance(thing, set | frozenset):
        parts = sorted(map(fingerprint, thing))
    elif isinstance(thing, functools.partial):
        parts = (thing.func, thing.args, thing.keywords)
    elif inspect.ismethod(thing):
        parts = (thing.__name__, thing.__self__)
    elif inspect.isfunction(thing):
        cells = list(hidden.closure_of(thing).values())
        parts = (thing.__qualname__, source_of(thing), thing.__defaults__, cells, *hidden.around_function(thing))
    elif inspect.isclass(thing):
        parts = hidden.around_class(thing)
        yield thing.__name__
    elif inspect.ismodule(thing):
        yield thing.__name__
    elif "__wrapped__" in getattr(thing, "__dict__", ()):  # as by functools.cache or numba.njit
        parts = (type(thing).__name__, thing.__wrapped__)
    elif type(thing).__module__.startswith("optrun.") and dataclasses.is_dataclass(thing):
        # A keyword that is left at its default counts for nothing, so that adding one keeps stored fingerprints.
        fields = [(field, getattr(thing, field.name)) for field in dataclasses.fields(thing) if field.init]
        kept = [value for field, value in fields if not (field.kw_only and np.array_equal(value, field.default))]  # type: ignore[arg-type]
        parts = (type(thing).__name__, *kept)
    else:
        visible = type(thing).__name__, source_of(type(thing)), getattr(thing, "__dict__", None)
        parts = (*visible, *hidden.around_class(type(thing)), *hidden.within(thing))
    for part in parts:
        yield from _pieces(part, (*parents, id(thing)))


def source_of(definition: Any) -> bytes:
    """The text of the file that defines a class or function. For one from a notebook's cell, its bytecode."""
    with contextlib.suppress(OSError, TypeError):
        return Path(inspect.getfile(definition)).read_bytes()
    kinds = definition.__mro__ if inspect.isclass(definition) else ()
    members = [member for kind in kinds if kind.__module__ == definition.__module__ for member in vars(kind).items()]
    return b"".join(_code_of(name, member) for name, member in members or [("", definition)])


def _code_of(name: str, member: Any) -> bytes:
    code = member if inspect.iscode(member) else getattr(getattr(member, "fget", member), "__code__", None)
    if code is None:
        return repr((name, member)).encode() if isinstance(member, int | float | str) and name[:2] != "__" else b""
    # The numbers and the functions of the same session that it names are as much a part of it.
    scope = getattr(member, "__globals__", {})
    named = [(each, scope.get(each)) for each in code.co_names if scope.get(each) is not member]
    near = [
        (each, getattr(value, "__code__", value))
        for each, value in named
        if getattr(value, "__globals__", scope) is scope
    ]
    parts = [_code_of(*each) for each in (*(("", constant) for constant in code.co_consts), *near)]
    return b"".join([name.encode(), code.co_code, " ".join(code.co_names).encode(), *parts])
