"""The stopwatch of a run measures the time spent in the solver, without imports and compilation."""

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from time import perf_counter

import numpy as np

from optrun.runner.garbage import postpone_full_collections

_JAX_COMPILATION_EVENTS = (
    "/jax/core/compile/jaxpr_trace_duration",
    "/jax/core/compile/jaxpr_to_mlir_module_duration",
    "/jax/core/compile/backend_compile_duration",
)
# The stopwatches that JAX's compilation pauses, each with the identifier of the thread that it times.
_paused_by_jax: list[tuple[int, "Stopwatch"]] = []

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
        """Keep imports, compilation by Numba and JAX, and full garbage collections off the clock in this block."""
        with ExitStack() as stack:
            # Each key is a module and an attribute that it has once it is ready for use.
            unhandled = {
                ("numba", "njit"): _pause_while_numba_compiles,
                ("jax.monitoring", "register_scalar_listener"): _pause_while_jax_compiles,
            }

            def handle_imported_compilers() -> None:
                # Importing a compiler here would add half a second to every run that does not use it.
                for module, attribute in list(unhandled):
                    if (module, attribute) in unhandled and hasattr(sys.modules.get(module), attribute):
                        pause_while_compiling = unhandled.pop((module, attribute))
                        stack.enter_context(pause_while_compiling(self))

            stack.enter_context(postpone_full_collections())
            stack.enter_context(_pause_during_imports(self, after_import=handle_imported_compilers))
            handle_imported_compilers()
            yield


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


@contextmanager
def _pause_while_jax_compiles(stopwatch: Stopwatch) -> Iterator[None]:
    """Pause the stopwatch while JAX traces a function in this thread, translates it for XLA, or compiles it."""
    _listen_to_jax()
    entry = threading.get_ident(), stopwatch
    _paused_by_jax.append(entry)
    try:
        yield
    finally:
        _paused_by_jax.remove(entry)


@functools.cache
def _listen_to_jax() -> None:
    """Register, once for the process, the functions that JAX calls at the start and the end of each compilation."""

    def notify(action: Callable[[Stopwatch], None], event: str, *_: object, **__: object) -> None:
        if event in _JAX_COMPILATION_EVENTS:
            for thread, stopwatch in _paused_by_jax:
                if thread == threading.get_ident():
                    action(stopwatch)

    monitoring = sys.modules["jax.monitoring"]
    monitoring.register_scalar_listener(functools.partial(notify, Stopwatch.pause))  # the scalar is the starting time
    monitoring.register_event_duration_secs_listener(functools.partial(notify, Stopwatch.resume))
