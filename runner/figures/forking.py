"""Draw several figures in parallel. Matplotlib holds Python's global lock, so this takes forked processes."""

import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextvars import ContextVar

_MAX_PROCESSES = 4

Drawing = Callable[[], object]
"""A function that draws one figure and writes its files."""

may_fork = ContextVar("may_fork", default=False)
"""Whether this process may be forked. Only the `optrun` command allows that, since a user's program may not be safe."""


def draw_all(drawings: Iterable[Drawing]) -> None:
    """Call each drawing, in parallel where that is safe.

    If a child process fails, its drawings are repeated in this process, so that their error is raised to the caller.
    """
    drawings = list(drawings)
    if not drawings:
        return
    n_processes = min(len(drawings), _max_safe_processes())
    own_batch, *other_batches = (drawings[first::n_processes] for first in range(n_processes))
    batch_by_child: dict[int, list[Drawing]] = {}
    try:
        for batch in other_batches:
            try:
                batch_by_child[_start_child(batch)] = batch
            except OSError:  # there is no memory for a fork, or the limit on processes is reached
                own_batch += batch
        _draw_in_order(own_batch)
        for child in list(batch_by_child):
            _, exit_status = os.waitpid(child, 0)
            batch = batch_by_child.pop(child)
            if exit_status != 0:
                _draw_in_order(batch)
    finally:
        for child in batch_by_child:
            os.kill(child, signal.SIGINT)
            os.waitpid(child, 0)


def _max_safe_processes() -> int:
    """Return the number of processes that may draw at once, which is 1 if forking is not safe."""
    # Imported late, because the command line imports this module first, and --help must not wait for NumPy.
    from optrun.problems.support.array_libraries import is_array_library_loaded

    if sys.platform != "linux" or not may_fork.get() or threading.active_count() > 1:
        return 1
    if "matplotlib.figure" in sys.modules:  # it may have font files open, and forks would share the read positions
        return 1
    if is_array_library_loaded():  # JAX and PyTorch start threads that Python does not see, and a fork could deadlock
        return 1
    importlib.import_module("matplotlib.font_manager")  # so that only one process builds the list of fonts
    return min(len(os.sched_getaffinity(0)), _MAX_PROCESSES)


def _draw_in_order(drawings: list[Drawing]) -> None:
    for draw in drawings:
        draw()


def _start_child(drawings: list[Drawing]) -> int:
    """Fork a process that calls the drawings, and return its ID. The process exits with status 1 if one fails."""
    child = os.fork()
    if child != 0:
        return child
    try:
        _draw_in_order(drawings)
        os._exit(0)
    finally:
        os._exit(1)
