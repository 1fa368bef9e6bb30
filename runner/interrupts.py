"""Ctrl-C and SIGTERM both end a run in good order, and wait while its files are written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _State:
    received: int | None = None
    catching = False
    deferring = False


_state = _State()


def received() -> int | None:
    """The signal that has arrived. Compiled code and callbacks can swallow its exception, but not this."""
    return _state.received


def _handle(number: int, frame: FrameType | None) -> None:
    _state.received = number
    if not _state.deferring:
        raise KeyboardInterrupt


@contextmanager
def caught() -> Iterator[None]:
    """Within this, both signals raise KeyboardInterrupt."""
    if _state.catching or threading.current_thread() is not threading.main_thread():
        yield
        return
    _state.received, _state.catching = None, True
    previous = {number: signal.signal(number, _handle) for number in _SIGNALS}
    try:
        yield
    finally:
        _state.catching = False
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextmanager
def deferred() -> Iterator[None]:
    """Within this, a signal is only noted; ask ``received()`` afterwards."""
    before, _state.deferring = _state.deferring, True
    try:
        yield
    finally:
        _state.deferring = before
