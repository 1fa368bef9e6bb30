"""The runner's side of a worker: send it a call, relay its output, and kill it if it hangs.

The runner is the process that the user started. It starts and kills workers through the server (see `server.py`).
At most one worker exists at a time, so that none competes for the processor with a run that is being timed.
"""

import codecs
import contextlib
import math
import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from time import monotonic
from typing import TypeVar

import cloudpickle

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.workers import heartbeat, protocol
from optrun.runner.workers.connection import connect, is_connected
from optrun.runner.workers.endings import WorkerEnded
from optrun.runner.workers.worker import Request, Result

T = TypeVar("T")
MessageHandler = Callable[[protocol.Message], None]

_POLL_SECONDS = 0.1
# A longer interval between two polls counts as this long. The runner was then suspended or could not print, and the
# worker may have been waiting for it.
_MAX_SECONDS_PER_POLL = 1.0
_SECONDS_TO_OBEY_INTERRUPT = 3.0
_SECONDS_TO_EXIT = 3.0
_MAX_QUEUED_CHUNKS = 16  # a worker that prints faster than the terminal has to wait, and does not fill the memory
_STDOUT, _STDERR = 0, 1  # positions in `Connection.output_descriptors`


class Worker:
    """This starts a worker process."""

    def __init__(self) -> None:
        self._connection = connect()
        self._folder = self._connection.folder
        self._heartbeat_file = self._folder / protocol.HEARTBEAT_FILE
        heartbeat.reset(self._heartbeat_file)
        (self._folder / protocol.TRACEBACK_FILE).write_bytes(b"")
        self._events: queue.Queue[tuple[int, str | protocol.Message]] = queue.Queue(_MAX_QUEUED_CHUNKS)
        self._open_streams = {_STDOUT, _STDERR}
        self._exit_status: int | None = None
        self._readers = [threading.Thread(target=self._read, args=[at], daemon=True) for at in self._open_streams]
        with interrupts.deferred():
            self._connection.send(protocol.START)
            for reader in self._readers:
                reader.start()

    @property
    def is_alive(self) -> bool:
        return all(reader.is_alive() for reader in self._readers)

    def call(self, function: Callable[[], T], handle: MessageHandler) -> T:
        """Call a function in the worker, and return its result or raise its exception.

        Ctrl-C and SIGTERM are passed on to the worker, and the caller should ask `interrupts.received()` afterwards.

        Args:
            function: The function. It and its result must be picklable.
            handle: Receives each message that the function sends with `worker.send`.

        Raises:
            WorkerEnded: If the worker died, or was killed because it hung or ignored a signal.
        """
        pickled = _pickled(function)
        with interrupts.deferred():
            try:
                self._request(pickled)
                self._supervise(handle)
            except BaseException:
                self.stop(seconds=0)
                raise
            result: Result = pickle.loads((self._folder / protocol.RESULT_FILE).read_bytes())
            for number in result.signals:
                interrupts.note(number)
        if result.error:
            raise result.error
        return result.value

    def stop(self, seconds: float = _SECONDS_TO_EXIT) -> None:
        """Give the worker this long to exit, then kill it. Return when it and its descendants are gone."""
        with interrupts.deferred():
            if self._open_streams and seconds:
                with contextlib.suppress(OSError):
                    self._request(None)
                self._relay_until_exit(monotonic() + seconds)
            if self._open_streams:
                self._connection.send(protocol.KILL)
                self._relay_until_exit(math.inf)
            for reader in self._readers:
                reader.join()

    def _request(self, call: bytes | None) -> None:
        request = Request(call, str(Path.cwd()), dict(os.environ), sys.path, interrupts.stop_signals())
        (self._folder / protocol.REQUEST_FILE).write_bytes(pickle.dumps(request))
        self._connection.send(protocol.CALL)

    def _supervise(self, handle: MessageHandler) -> None:
        """Relay the worker's output until the call has returned, or raise WorkerEnded."""
        watch = _HangDetector(self._heartbeat_file)
        overdue = None
        kill_at = math.inf
        n_streams_returned = 0
        while self._open_streams and not overdue and monotonic() < kill_at:
            message = self._next_message()
            if message == [protocol.RETURNED]:
                n_streams_returned += 1
                if n_streams_returned == len(self._readers):
                    return
            elif message:
                handle(message)
            if interrupts.received() and kill_at == math.inf:
                self._connection.send(protocol.INTERRUPT)
                kill_at = monotonic() + _SECONDS_TO_OBEY_INTERRUPT
            overdue = watch.overdue_step()
        self.stop(seconds=0)
        traceback = self._folder / protocol.TRACEBACK_FILE
        raise WorkerEnded(self._exit_status, overdue, traceback.read_text("utf-8", "replace"))

    def _relay_until_exit(self, deadline: float) -> None:
        while self._open_streams and monotonic() < deadline:
            with contextlib.suppress(OSError):  # the worker must be stopped even if its output cannot be printed
                self._next_message()

    def _next_message(self) -> protocol.Message | None:
        """Wait briefly for the worker's next output. Print it if it is text, and return it if it is a message."""
        try:
            stream, event = self._events.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
        if isinstance(event, str):
            print(event, end="", file=sys.stdout if stream == _STDOUT else sys.stderr, flush=True)
            return None
        if event[0] == protocol.EXITED:
            self._open_streams.discard(stream)
            self._exit_status = event[1]
            return None
        return event

    def _read(self, stream: int) -> None:
        """Queue the text and the messages of one output stream until the worker has exited. This runs in a thread."""
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        for event in protocol.receive(self._connection.output_descriptors[stream]):
            if isinstance(event, bytes):
                self._events.put((stream, decoder.decode(event)))
                continue
            self._events.put((stream, event))
            if event[0] == protocol.EXITED:
                return
        self._events.put((stream, [protocol.EXITED, None]))  # the server has died


class _HangDetector:
    """This measures for how long a worker has announced no new step (see `heartbeat.py`)."""

    def __init__(self, heartbeat_file: Path) -> None:
        self._file = heartbeat_file
        # The announcement from before the call is left over, and sets no limit.
        self._earlier = self._latest = heartbeat.latest(heartbeat_file)
        self._polled_at, self._silent_seconds = monotonic(), 0.0

    def overdue_step(self) -> heartbeat.Announcement | None:
        """Return the worker's latest announcement if its time limit has passed, and otherwise None."""
        elapsed = monotonic() - self._polled_at
        if elapsed < _POLL_SECONDS:
            return None
        self._polled_at += elapsed
        latest = heartbeat.latest(self._file)
        if latest != self._latest or latest == self._earlier:
            self._latest, self._silent_seconds = latest, 0.0
            return None
        self._silent_seconds += min(elapsed, _MAX_SECONDS_PER_POLL)
        return latest if self._silent_seconds > latest.seconds else None


def _pickled(function: Callable[[], object]) -> bytes:
    try:
        return cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"A solver's file runs in another process, to which your problem or metric cannot be sent ({error}). "
            "Import the solver, and pass the function or the object in place of the file's name."
        ) from error


# Threads take turns, because they share the server and the files in its folder.
worker_lock = threading.RLock()
_idle: tuple[Hashable, Worker] | None = None


@contextlib.contextmanager
def worker_for(key: Hashable = None, *, keep: bool = False) -> Iterator[Worker]:
    """Yield a worker, and stop it after the block unless it is to be kept.

    Args:
        key: Identifies the code that the worker may have run before. A kept worker with another key is stopped.
        keep: Whether the worker may be used again for the same key, if the block raises no exception.
    """
    global _idle
    with worker_lock:
        if _idle and _idle[0] == key and _idle[1].is_alive:
            worker, _idle = _idle[1], None
        else:
            stop_idle_worker()
            worker = Worker()
        try:
            yield worker
            if keep:
                _idle = key, worker
        finally:
            if _idle is None:
                worker.stop()


def shared_folder() -> Path:
    """Return a temporary folder that the runner and its workers can use, and that is removed when the runner ends."""
    with worker_lock:
        if not is_connected():
            stop_idle_worker()
        return connect().folder


@contextlib.contextmanager
def stopping_workers() -> Iterator[None]:
    """Make sure that no worker outlives the block. This can also decorate a function."""
    try:
        yield
    finally:
        stop_idle_worker()


def stop_idle_worker() -> None:
    """Stop the worker that was kept for further calls, if there is one."""
    global _idle
    with worker_lock:
        if _idle:
            worker, _idle = _idle[1], None
            worker.stop()
