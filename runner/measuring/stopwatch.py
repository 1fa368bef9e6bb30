"""The clock of a run. It runs only inside the solver, and pauses while anything is imported or compiled."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from time import perf_counter
from typing import Any

import numpy as np

# glibc hands freed arrays back to the system, at a cost, until it has seen a larger one freed. Without this one, a
# solver's speed would depend on what ran before it.
np.empty(4_000_000)


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._started = 0.0
        self._pauses = 1

    def resume(self) -> None:
        self._pauses -= 1
        if not self._pauses:
            self._started = perf_counter()

    def pause(self) -> None:
        if not self._pauses:
            self.seconds += perf_counter() - self._started
        self._pauses += 1

    @property
    def is_running(self) -> bool:
        return not self._pauses

    def read(self) -> float:
        return self.seconds if self._pauses else self.seconds + perf_counter() - self._started

    @contextmanager
    def ignoring_overheads(self) -> Iterator[None]:
        """Numba holds one lock while it compiles a function or loads it from disk, whoever wrote the function."""
        listening = False

        def listen() -> None:
            nonlocal listening
            if not listening and hasattr(sys.modules.get("numba"), "njit"):
                listening = True
                stack.enter_context(self._paused_under_compiler_lock())

        def load_untimed(*arguments: Any) -> Any:
            if threading.get_ident() != thread:
                return load(*arguments)
            self.pause()
            try:
                return load(*arguments)
            finally:
                listen()
                self.resume()

        # Python has no hook for the end of an import. Each first one goes through this function.
        importer = sys.modules["_frozen_importlib"]
        load, thread = importer._find_and_load, threading.get_ident()
        with ExitStack() as stack:
            stack.callback(vars(importer).update, _find_and_load=load)
            vars(importer).update(_find_and_load=load_untimed)
            listen()
            # A full collection walks all of the runner's objects, for tens of milliseconds of the solver's time.
            gc.freeze()
            stack.callback(gc.unfreeze)
            yield

    def _paused_under_compiler_lock(self) -> Any:
        from numba.core import event

        stopwatch = self

        class Listener(event.Listener):
            def on_start(self, event: object) -> None:
                stopwatch.pause()

            def on_end(self, event: object) -> None:
                stopwatch.resume()

        return event.install_listener("numba:compiler_lock", Listener())
