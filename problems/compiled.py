"""Numba kernels are imported on first use, inside a guard with which the runner pauses its clock."""

import importlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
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


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function, and cache the result on disk if there is anywhere to write."""
    import numba

    try:
        return numba.njit(function, cache=True, **JIT_OPTIONS)
    except RuntimeError:
        return numba.njit(function, **JIT_OPTIONS)
