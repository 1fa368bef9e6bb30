"""Drawing several figures at once. Matplotlib holds the interpreter's lock, so that takes processes."""

import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextvars import ContextVar

from optrun.problems.support.array_libraries import is_array_library_loaded

_MOST_PROCESSES = 4

Drawing = Callable[[], object]

may_fork = ContextVar("may_fork", default=False)
"""Only the command sets it: a user's program may hold things that a copy of it must not."""


def draw_all(wanted: Iterable[Drawing]) -> None:
    """Each writes its own files. What fails in a fork is done again here, where its error can be raised."""
    drawings = list(wanted)
    count = min(len(drawings), _safe_processes()) if drawings else 1
    own, *shares = (drawings[first::count] for first in range(count))
    children: dict[int, list[Drawing]] = {}
    try:
        for share in shares:
            try:
                children[_forked(share)] = share
            except OSError:  # no memory, or no more processes
                own += share
        _in_turn(own)
        for child in list(children):
            failed, share = os.waitpid(child, 0)[1], children.pop(child)
            _in_turn(share if failed else [])
    finally:
        for child in children:
            os.kill(child, signal.SIGINT)
            os.waitpid(child, 0)


def _safe_processes() -> int:
    has_drawn = "matplotlib.figure" in sys.modules  # forks would share their places in its open font files
    if sys.platform != "linux" or has_drawn or threading.active_count() > 1 or not may_fork.get():
        return 1
    if is_array_library_loaded():  # JAX and PyTorch start threads that Python does not see, and a fork could deadlock
        return 1
    importlib.import_module("matplotlib.font_manager")  # so that one process builds the list of fonts
    return min(len(os.sched_getaffinity(0)), _MOST_PROCESSES)


def _in_turn(drawings: list[Drawing]) -> None:
    for draw in drawings:
        draw()


def _forked(drawings: list[Drawing]) -> int:
    if child := os.fork():
        return child
    try:
        _in_turn(drawings)
        os._exit(0)
    finally:
        os._exit(1)
