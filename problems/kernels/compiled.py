"""Numba kernels are imported on first use, so that a run loads and compiles only those that it calls."""

import functools
import hashlib
import importlib
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

on_compiling: ContextVar[Callable[[], None]] = ContextVar("on_compiling", default=lambda: None)

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
JIT_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy"}


def import_on_use(package: str) -> Callable[[str], ModuleType]:
    """A module-level ``__getattr__`` that imports the package's modules when they are first named."""

    def load(name: str) -> ModuleType:
        if name.startswith("_"):
            raise AttributeError(name)
        return importlib.import_module(f"{package}.{name}")

    return load


def digest_of_sources(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()[:12]


@functools.cache
def _kernels_digest(folder: Path) -> str:
    """Of all that a kernel in this folder can be compiled from."""
    here = Path(__file__)
    return digest_of_sources([*sorted(folder.glob("*.py")), *sorted(here.parent.glob("*.py"))])


@functools.cache
def _listen_for_compiling() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, event: Any) -> None:
            if str(event.data["dispatcher"].py_func.__module__).startswith("optrun."):  # generated code has no module
                on_compiling.get()()

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Listener())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function, and cache the result on disk if there is anywhere to write."""
    import numba

    _listen_for_compiling()
    # Numba names its cache files after this, and itself watches only the one file, not those of the helpers.
    function.__qualname__ += "_" + _kernels_digest(Path(function.__code__.co_filename).parent)
    # A helper that is called, and not inlined, rounds one way when freshly compiled and another when loaded.
    options = JIT_OPTIONS | {"nogil": True, "no_cfunc_wrapper": True, "forceinline": True}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, **options)
