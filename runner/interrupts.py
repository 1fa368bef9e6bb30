"""Ctrl-C and SIGTERM both end a run in good order, and wait while its files are written."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import ClassVar

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _State:
    received: int | None = None
    all_received: ClassVar[set[int]] = set()
    catching = False
    deferring = False


_state = _State()


def received() -> int | None:
    """The signal that has arrived. Compiled code and callbacks can swallow its exception, but not this."""
    return _state.received


def _handle(number: int, frame: FrameType | None) -> None:
    _state.received = number
    _state.all_received.add(number)
    if not _state.deferring:
        raise KeyboardInterrupt


def _handler_name(number: int) -> str:
    return getattr(signal.getsignal(number), "__name__", "")


@contextmanager
def caught() -> Iterator[None]:
    """Within this, both signals raise KeyboardInterrupt.

    So does submitit's notice of pre-emption or of a time limit. Its own handler, which requeues the job, would raise
    in the middle of a solver, and so runs on leaving, when the files are written. Slurm sends SIGTERM
    before that notice, and where submitit bypasses it so do we: a job that exits then is never requeued.
    """
    if _state.catching or threading.current_thread() is not threading.main_thread():
        yield
        return
    _state.received, _state.catching = None, True
    _state.all_received.clear()
    notices = [number for number in signal.valid_signals() if _handler_name(number).startswith("checkpoint_and")]
    endings = [number for number in _SIGNALS if _handler_name(number) != "bypass"]
    previous = {number: signal.signal(number, _handle) for number in {*endings, *notices}}
    # A signal that lands in a finaliser cannot be raised, and Python would print its traceback.
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if lost.exc_type is KeyboardInterrupt else report(lost)
    try:
        yield
    finally:
        _state.catching, sys.unraisablehook = False, report
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
        for notice in _state.all_received.intersection(notices):
            signal.raise_signal(notice)


@contextmanager
def deferred() -> Iterator[None]:
    """Within this, a signal is only noted; ask ``received()`` afterwards."""
    before, _state.deferring = _state.deferring, True
    try:
        yield
    finally:
        _state.deferring = before
