"""This module stops code that overruns its time budget without ever returning control to the runner.

The runner normally checks the time at each iterate and each oracle call. A loop that produces no iterate and calls no
oracle is interrupted by a signal, whose handler raises an exception inside the loop.
"""

import _thread
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

# Callers add this to a solver's time budget, so that an iteration that is nearly done can still be recorded.
GRACE_SECONDS = 0.5
# The signal is repeated at this interval, in case the interrupted code catches the exception.
_REPEAT_SECONDS = 0.1
# After the code has caught the exception this many times, it is also raised inside the code's `except` blocks.
_MAX_TIMES_CAUGHT = 3
# Windows has no SIGALRM. There the signal is only simulated, so any other number serves.
_SIGNAL = getattr(signal, "SIGALRM", signal.SIGABRT)


class OutOfTime(BaseException):
    """This exception stops a solver within an iteration. `except Exception` does not catch it."""


@contextmanager
def deadline(seconds: float, is_overdue: Callable[[], bool]) -> Iterator[None]:
    """Raise OutOfTime inside this block if it runs for too long.

    Python handles signals only in its main thread, so the deadline has no effect in another thread. Nor can it
    interrupt one long call of compiled code.

    Args:
        seconds: The wall time after which `is_overdue` is first called.
        is_overdue: A function that is called repeatedly from then on. The exception is raised when it returns True.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    is_active = True
    times_raised = 0
    block_finished = threading.Event()
    previous_tracer = sys.gettrace()
    outer_frames = {frame for frame, _ in traceback.walk_stack(sys._getframe())}

    def handle_signal(number: int, frame: FrameType | None) -> None:
        nonlocal times_raised
        if not (is_active and is_overdue()):
            return
        times_raised += 1
        if times_raised > _MAX_TIMES_CAUGHT and frame:
            _raise_at_next_line(inner for inner, _ in traceback.walk_stack(frame) if inner not in outer_frames)
        raise OutOfTime

    def send_signals() -> None:
        delay = min(seconds, threading.TIMEOUT_MAX)
        while not block_finished.wait(delay):
            _signal_main_thread()
            delay = _REPEAT_SECONDS

    previous_handler = signal.signal(_SIGNAL, handle_signal)
    timer = threading.Thread(target=send_signals, daemon=True)
    timer.start()
    try:
        yield
    finally:
        is_active = False
        if times_raised > _MAX_TIMES_CAUGHT:
            sys.settrace(previous_tracer)
        block_finished.set()
        timer.join()
        signal.signal(_SIGNAL, previous_handler or signal.SIG_DFL)


def _raise_at_next_line(frames: Iterable[FrameType]) -> None:
    """Make the user's frames among these raise OutOfTime at the next line that they run.

    A loop with a bare `except:` catches every exception. The next line is then inside the `except` block, from where
    the exception leaves the loop.
    """

    def trace(frame: FrameType, event: str, argument: object) -> Callable:
        if event == "line":
            raise OutOfTime  # An exception in a trace function also ends the tracing.
        return trace

    for frame in frames:
        if not frame.f_globals.get("__name__", "").startswith(("optrun.", "contextlib")):
            frame.f_trace = trace
    sys.settrace(lambda *_: None)  # Python calls a frame's trace function only while a global one is set.


def _signal_main_thread() -> None:
    if hasattr(signal, "pthread_kill"):  # A real signal also interrupts time.sleep.
        signal.pthread_kill(threading.main_thread().ident or 0, _SIGNAL)
    else:
        _thread.interrupt_main(_SIGNAL)
