"""Numba kernels are imported on first use, inside a guard with which the runner pauses its clock."""

import functools
import hashlib
import importlib
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

loading_guard: ContextVar[Callable[[], AbstractContextManager[Any]]] = ContextVar("loading_guard", default=nullcontext)

# Sums may be reordered so that they vectorise, but infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
JIT_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy"}


def import_on_use(package: str) -> Callable[[str], ModuleType]:
    """A module-level ``__getattr__`` that imports the package's modules when they are first named."""

    def load(name: str) -> ModuleType:
        if name.startswith("_"):
            raise AttributeError(name)
        with loading_guard.get()():
            return importlib.import_module(f"{package}.{name}")

    return load


def digest_of_sources(files: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)).hexdigest()[:12]


@functools.cache
def _kernels_digest(folder: Path) -> str:
    """Of all that a kernel in this folder can be compiled from."""
    here = Path(__file__)
    return digest_of_sources([here, *sorted(folder.glob("*.py")), *sorted(here.with_name("kernels").glob("*.py"))])


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function, and cache the result on disk if there is anywhere to write."""
    import numba

    # Numba names its cache files after this, and itself watches only the one file, not those of the helpers.
    function.__qualname__ += "_" + _kernels_digest(Path(function.__code__.co_filename).parent)
    try:
        return numba.njit(function, cache=True, nogil=True, **JIT_OPTIONS)
    except RuntimeError:
        return numba.njit(function, nogil=True, **JIT_OPTIONS)
