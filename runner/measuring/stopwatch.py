"""The stopwatch of a run measures the time spent in the solver, without imports and compilation."""

import gc
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import perf_counter

import numpy as np

_UNREACHABLE_THRESHOLD = 2**31 - 1  # a threshold for garbage collection that is too high ever to be reached

# Linux's C library, glibc, returns a large freed array to the system, which is slow, until a larger one has been freed.
# Allocating and freeing 32 MB here makes a solver's speed independent of the arrays that earlier jobs used.
np.empty(4_000_000)


class Stopwatch:
    """This clock adds up the wall time for which it runs. It starts paused, and pauses may be nested.

    Attributes:
        seconds: The time accumulated up to the latest pause.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._resumed_at = 0.0
        self._open_pauses = 1

    def resume(self) -> None:
        """End one pause. The clock runs again when every pause has ended."""
        self._open_pauses -= 1
        if self._open_pauses == 0:
            self._resumed_at = perf_counter()

    def pause(self) -> None:
        """Stop the clock until the matching call of `resume`."""
        if self._open_pauses == 0:
            self.seconds += perf_counter() - self._resumed_at
        self._open_pauses += 1

    @property
    def is_running(self) -> bool:
        return self._open_pauses == 0

    def read(self) -> float:
        """Return the seconds accumulated so far, whether or not the clock is running."""
        if self._open_pauses > 0:
            return self.seconds
        return self.seconds + perf_counter() - self._resumed_at

    @contextmanager
    def exclude_overheads(self) -> Iterator[None]:
        """Keep imports, Numba's start-up and compilation, and full garbage collections off the clock in this block."""
        with ExitStack() as stack:
            numba_is_handled = False

            def handle_numba_once_imported() -> None:
                # Importing Numba here would add half a second to every run that does not use it.
                nonlocal numba_is_handled
                if not numba_is_handled and hasattr(sys.modules.get("numba"), "njit"):
                    numba_is_handled = True
                    stack.enter_context(_pause_while_numba_compiles(self))

            stack.enter_context(_postpone_full_collections())
            stack.enter_context(_pause_during_imports(self, after_import=handle_numba_once_imported))
            handle_numba_once_imported()
            yield


@contextmanager
def _postpone_full_collections() -> Iterator[None]:
    """Postpone collections of the oldest generation, which visit all of the runner's objects and take about 50 ms."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, _UNREACHABLE_THRESHOLD)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


@contextmanager
def _pause_during_imports(stopwatch: Stopwatch, after_import: Callable[[], None]) -> Iterator[None]:
    """Pause the stopwatch whenever this thread loads a module, and call `after_import` before resuming it."""
    # This replaces a private function of CPython, through which every first import passes. No public hook would do:
    # the audit event "import" marks only the start, `builtins.__import__` misses `importlib.import_module` (which
    # SciPy uses for its subpackages), and a finder on `sys.meta_path` would have to replace every module's loader.
    # Nor can the modules be imported in advance, because a user's solver may import anything.
    importer = vars(sys.modules["_frozen_importlib"])
    load = importer["_find_and_load"]
    timed_thread = threading.get_ident()

    def load_while_paused(*arguments: object) -> object:
        if threading.get_ident() != timed_thread:
            return load(*arguments)
        stopwatch.pause()
        try:
            return load(*arguments)
        finally:
            after_import()
            stopwatch.resume()

    importer["_find_and_load"] = load_while_paused
    try:
        yield
    finally:
        importer["_find_and_load"] = load


@contextmanager
def _pause_while_numba_compiles(stopwatch: Stopwatch) -> Iterator[None]:
    """Pause the stopwatch while Numba holds its compiler lock, as it does to compile or load any function."""
    from numba.core import entrypoints, event

    # Numba searches all installed packages for extensions, for about 10 ms. It would do so at the first call of a
    # compiled function, before it takes the lock, and so on the clock of the first job.
    entrypoints.init_all()

    class PausingListener(event.Listener):
        def on_start(self, event: object) -> None:
            stopwatch.pause()

        def on_end(self, event: object) -> None:
            stopwatch.resume()

    with event.install_listener("numba:compiler_lock", PausingListener()):
        yield
