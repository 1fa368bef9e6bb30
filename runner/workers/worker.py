"""This is the program of a worker process. It calls the functions that the runner sends, one after another."""

import atexit
import contextlib
import faulthandler
import gc
import io
import math
import os
import pickle
import signal
import sys
import traceback
import warnings
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import cloudpickle

from optrun.runner import interrupts
from optrun.runner.imports import defer_unused_numpy_modules
from optrun.runner.workers import heartbeat, protocol

# On this signal a worker writes down the line that it is running. Windows has no such signal.
TRACEBACK_SIGNAL: int | None = getattr(signal, "SIGUSR1", None)
WARNING = "warning"  # the kind of message that carries the text of one of Python's warnings

_STDIN, _STDOUT, _STDERR = 0, 1, 2
# Private copies of standard output and standard error, which the user's code does not close or redirect.
_descriptors: list[int] = []


class Request(NamedTuple):
    """A call for a worker to make, with the state of the runner's process in which to make it."""

    call: bytes | None
    """A pickled function without arguments, or None if the worker is to exit."""
    working_folder: str
    environment: dict[str, str]
    import_path: list[str]
    signals: tuple[int, ...]
    """The signals, such as SIGINT, that are to end a run."""


class Result(NamedTuple):
    """What a call returned or raised, and the signals that the worker received during the call."""

    value: Any
    error: BaseException | None
    signals: list[int]


def send(*message: object) -> None:
    """Send a message from this worker to the runner."""
    protocol.send(_descriptors[0], *message)


def main(folder_name: str) -> NoReturn:
    """Make a call whenever a line arrives on standard input. The calls and their results are files in the folder."""
    folder = Path(folder_name)
    commands = _set_up_streams()
    heartbeat.connect(folder / protocol.HEARTBEAT_FILE)
    traceback_file = os.open(folder / protocol.TRACEBACK_FILE, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    faulthandler.enable(traceback_file, all_threads=False)
    if sys.platform != "win32":
        faulthandler.register(signal.SIGUSR1, traceback_file, all_threads=False)
    warnings.showwarning = _send_warning
    defer_unused_numpy_modules()
    own_pid = os.getpid()

    while commands.readline():
        request: Request = pickle.loads((folder / protocol.REQUEST_FILE).read_bytes())
        if request.call is None:
            break
        result = _call(request)
        if os.getpid() != own_pid:  # the user's code forked, and its child has returned too
            os._exit(0)
        (folder / protocol.RESULT_FILE).write_bytes(cloudpickle.dumps(result))
        _flush([sys.stdout, sys.stderr])
        for descriptor in _descriptors:
            protocol.send(descriptor, protocol.RETURNED)
    _exit()


def _set_up_streams() -> io.BufferedReader:
    """Give the user's code an empty standard input and line-buffered output, and return the real standard input."""
    commands = os.fdopen(os.dup(_STDIN), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    _descriptors[:] = os.dup(_STDOUT), os.dup(_STDERR)
    sys.stdin = Path(os.devnull).open()  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace", newline="\n", line_buffering=True)
    return commands


def _call(request: Request) -> Result:
    assert request.call is not None
    heartbeat.announce(heartbeat.Step.STARTING, math.inf)
    os.chdir(request.working_folder)
    os.environ.clear()
    os.environ.update(request.environment)
    sys.path[:] = request.import_path
    try:
        with interrupts.caught(request.signals):
            value = pickle.loads(request.call)()
    except BaseException as error:
        return Result(None, _portable(error), interrupts.all_received())
    return Result(value, None, interrupts.all_received())


def _portable(error: BaseException) -> BaseException:
    """Return an exception that the runner can unpickle without importing the user's code."""
    portable = error
    if not type(error).__module__.startswith(("builtins", "optrun.")):
        portable = RuntimeError(f"{type(error).__name__}: {error}")
    if os.environ.get("HYDRA_FULL_ERROR") == "1":  # pickling drops the traceback
        portable.add_note("".join(traceback.format_exception(error)))
    return portable


def _send_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: object = None,
    line: object = None,
) -> None:
    """Pass one of Python's warnings to the runner, which prints it once however many workers raise it."""
    send(WARNING, f"{category.__name__}: {message} ({Path(filename).name}, line {lineno})")


def _flush(files: list[Any]) -> None:
    for file in files:
        with contextlib.suppress(Exception):  # the user's code may have closed or replaced the file
            file.flush()


def _exit() -> NoReturn:
    """Run the user's exit handlers, save their open files, and exit without waiting for their threads."""
    atexit._run_exitfuncs()
    writable = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)
    _flush([sys.stdout, sys.stderr, *(value for value in gc.get_objects() if type(value) in writable)])
    os._exit(0)
