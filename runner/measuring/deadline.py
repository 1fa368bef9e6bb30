"""Ending a loop that never hands control back, such as one that calls no oracle and records nothing."""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

GRACE_SECONDS = 0.5  # beyond a budget, so that an iteration that is nearly done can still be recorded
_REPEAT_SECONDS = 0.1
_ALARM = getattr(signal, "SIGALRM", signal.SIGABRT)  # Windows has no alarm, and there the signal is only simulated


class OutOfTime(BaseException):
    """Ends a solver from within an iteration. Like KeyboardInterrupt, it passes any `except Exception`."""


@contextmanager
def deadline(seconds: float, is_overdue: Callable[[], bool]) -> Iterator[None]:
    """Once so many seconds have passed, raise OutOfTime in the body, at any moment at which `is_overdue()` holds.

    Python handles signals in its main thread only, and only between calls into compiled code.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    is_armed, finished = True, threading.Event()

    def handle(number: int, frame: FrameType | None) -> None:
        if is_armed and is_overdue():
            raise OutOfTime

    def watch() -> None:
        pause = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(pause):
            _ring()
            pause = _REPEAT_SECONDS

    previous, watcher = signal.signal(_ALARM, handle), threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        is_armed = False
        finished.set()
        watcher.join()
        signal.signal(_ALARM, previous or signal.SIG_DFL)


def _ring() -> None:
    if hasattr(signal, "pthread_kill"):  # a real signal also ends a sleep
        signal.pthread_kill(threading.main_thread().ident or 0, _ALARM)
    else:
        _thread.interrupt_main(_ALARM)
