"""Compile kernels, which are numerical loops, with Numba. A run imports and compiles only those that it calls."""

import functools
import hashlib
import importlib
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

on_compiling: ContextVar[Callable[[], None]] = ContextVar("on_compiling", default=lambda: None)
"""A function that tells the user that compilation has started."""

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
JIT_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy"}


def import_on_use(package: str) -> Callable[[str], ModuleType]:
    """Return a `__getattr__` function for a package, which imports each module when it is first named."""

    def load(name: str) -> ModuleType:
        if name.startswith("_"):
            raise AttributeError(name)
        return importlib.import_module(f"{package}.{name}")

    return load


def digest_of_sources(files: Iterable[Path]) -> str:
    """Return a short hash of the contents of the files, whatever their line endings."""
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()[:12]


@functools.cache
def _kernels_digest(folder: Path) -> str:
    """Return a hash of the source files that a kernel can use: those in its folder, and those beside this module."""
    here = Path(__file__)
    return digest_of_sources([*sorted(folder.glob("*.py")), *sorted(here.parent.glob("*.py"))])


@functools.cache
def _listen_for_compiling() -> None:
    """Make Numba call `on_compiling` whenever it starts to compile one of optrun's kernels."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, event: Any) -> None:
            if str(event.data["dispatcher"].py_func.__module__).startswith("optrun."):  # generated code has no module
                on_compiling.get()()

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function compiled by Numba. The machine code is cached on disk if a folder is writable."""
    import numba

    _listen_for_compiling()
    # Numba names cache files after the function, and notices only edits to its own file. The hash covers other files.
    function.__qualname__ += "_" + _kernels_digest(Path(function.__code__.co_filename).parent)
    # Calls are inlined, because otherwise freshly compiled code rounds differently from code loaded from the cache.
    options = JIT_OPTIONS | {"nogil": True, "no_cfunc_wrapper": True, "forceinline": True}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder is writable
        return numba.njit(function, **options)
