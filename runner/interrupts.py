"""Handle Ctrl-C and SIGTERM, so that either of them ends a run cleanly, and never interrupts the writing of a file."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import ClassVar

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _State:
    """This holds the signals that have arrived, and which of the context managers below are active."""

    received: int | None = None
    all_received: ClassVar[set[int]] = set()
    stop_signals: tuple[int, ...] = _SIGNALS
    catching = False
    deferring = False


_state = _State()


def received() -> int | None:
    """Return the last signal that arrived, even if compiled code or a callback has swallowed its exception."""
    return _state.received


def all_received() -> list[int]:
    """Return every signal that has arrived."""
    return sorted(_state.all_received)


def note(number: int) -> None:
    """Record a signal that a worker process received, unless it merely answers one that this process passed on."""
    _state.received = _state.received or number
    _state.all_received.add(number)


def stop_signals() -> tuple[int, ...]:
    """Return the signals that end a run within the current `caught` block."""
    return _state.stop_signals


def _handle(number: int, frame: FrameType | None) -> None:
    _state.received = number
    _state.all_received.add(number)
    if not _state.deferring:
        raise KeyboardInterrupt


def _handler_name(number: int) -> str:
    return getattr(signal.getsignal(number), "__name__", "")


@contextmanager
def caught(signals: tuple[int, ...] = ()) -> Iterator[None]:
    """Make SIGINT (Ctrl-C) and SIGTERM raise KeyboardInterrupt within the block, if it runs in the main thread.

    On a Slurm cluster, the submitit launcher gets a further signal before a job is pre-empted or reaches its time
    limit. That signal raises KeyboardInterrupt too. submitit's own handler, which requeues the job, is called when the
    block ends and the files have been written. If submitit ignores SIGTERM, this does too, because Slurm sends SIGTERM
    first and a job that exits then is never requeued.

    Args:
        signals: The signals to catch in place of these. A worker process catches the `stop_signals` of the runner.
    """
    if _state.catching or threading.current_thread() is not threading.main_thread():
        yield
        return
    _state.received, _state.catching = None, True
    _state.all_received.clear()
    # submitit's handlers are recognised by their names: "checkpoint_and…" requeues, and "bypass" ignores a signal.
    requeue_signals = [
        number for number in signal.valid_signals() if _handler_name(number).startswith("checkpoint_and")
    ]
    not_ignored = [number for number in _SIGNALS if _handler_name(number) != "bypass"]
    _state.stop_signals = signals or tuple({*not_ignored, *requeue_signals})
    previous = {number: signal.signal(number, _handle) for number in _state.stop_signals}
    # An exception inside a __del__ method cannot propagate, and Python would print its traceback.
    previous_hook = sys.unraisablehook
    sys.unraisablehook = lambda failure: None if failure.exc_type is KeyboardInterrupt else previous_hook(failure)
    try:
        yield
    finally:
        _state.catching, sys.unraisablehook = False, previous_hook
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        for requeue_signal in _state.all_received.intersection(requeue_signals):
            signal.raise_signal(requeue_signal)


@contextmanager
def deferred() -> Iterator[None]:
    """Only record signals within the block. The caller should ask `received()` afterwards."""
    before, _state.deferring = _state.deferring, True
    try:
        yield
    finally:
        _state.deferring = before
