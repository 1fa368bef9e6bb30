"""The server starts and kills workers on the runner's behalf. It never runs the user's code, so it never hangs.

When the runner ends, even by kill -9, the server's standard input is closed. The server then kills the worker and all
of the worker's descendants, removes the temporary folder, and exits.

A worker is either spawned as a new Python process, or forked from the server. A forked worker starts at once, because
the server has imported optrun already.
"""

import contextlib
import ctypes
import gc
import importlib
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from typing import NoReturn

import psutil

from optrun.runner.imports import defer_unused_numpy_modules
from optrun.runner.workers import protocol, worker

_PRELOADED_MODULE = "optrun.runner.dispatch"  # the module whose functions a worker is usually asked to call
_SECONDS_TO_WRITE_TRACEBACK = 0.1
_STDIN, _STDOUT, _STDERR = 0, 1, 2
# Options of Linux's system call prctl.
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


def python_command(module: str, *arguments: str) -> list[str]:
    """Return the command line that calls a module's `main(*arguments)` in a new Python with this import path.

    The user's own script is not imported, so it needs no `if __name__ == "__main__":`.
    """
    program = f"import sys; sys.path[:] = {sys.path!r}; from {module} import main; main(*sys.argv[1:])"
    return [sys.executable, "-X", f"utf8={sys.flags.utf8_mode}", "-c", program, *arguments]


def main(folder: str, start_method: str) -> None:
    """Obey the runner's commands until it closes standard input. `start_method` is "fork" or "spawn"."""
    for number in (signal.SIGINT, signal.SIGTERM):  # a cluster sends these to every process, and the runner decides
        signal.signal(number, signal.SIG_IGN)
    _set_linux_option(_PR_SET_CHILD_SUBREAPER, 1)  # a worker's orphans become children of the server
    if start_method == "fork":
        gc.disable()  # importing makes no garbage, and is faster without the search for it
        defer_unused_numpy_modules()
        importlib.import_module(_PRELOADED_MODULE)
        gc.freeze()
        gc.enable()
    child = None
    try:
        for command in iter(sys.stdin.buffer.readline, b""):
            if command == protocol.START:
                if child:
                    child.kill()
                child = _Child(folder, start_method)
            elif child:
                child.obey(command)
    finally:
        if child:
            child.kill()
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)  # the runner waits for this exit, and Python's own clean-up is slow


class _Child:
    """This starts a worker. When the worker exits, a thread kills its descendants and reports its exit status."""

    def __init__(self, folder: str, start_method: str) -> None:
        reading_end, self._calls = os.pipe()
        self._process: subprocess.Popen[bytes] | None = None
        if start_method == "fork":
            self._pid = os.fork()
            if self._pid == 0:
                self._become_worker(folder, reading_end)
        else:
            command = python_command(worker.__name__, folder)
            self._process = subprocess.Popen(command, stdin=reading_end, start_new_session=True)
            self._pid = self._process.pid
        os.close(reading_end)
        self._has_exited = False
        self._waiter = threading.Thread(target=self._wait)
        self._waiter.start()

    def _become_worker(self, folder: str, reading_end: int) -> NoReturn:
        try:
            os.setsid()
            _set_linux_option(_PR_SET_PDEATHSIG, signal.SIGKILL)  # in case the server itself is killed
            os.close(self._calls)
            os.dup2(reading_end, _STDIN)
            os.close(reading_end)
            worker.main(folder)
        finally:
            os._exit(1)

    def obey(self, command: bytes) -> None:
        """Pass one of the runner's commands on to the worker, unless the worker has exited."""
        if command == protocol.CALL:
            with contextlib.suppress(OSError):
                os.write(self._calls, command)
        elif command == protocol.INTERRUPT:
            self._signal(signal.SIGINT)
        elif command == protocol.KILL:
            if worker.TRACEBACK_SIGNAL is not None:
                self._signal(worker.TRACEBACK_SIGNAL)
                time.sleep(_SECONDS_TO_WRITE_TRACEBACK)
            self.kill()

    def kill(self) -> None:
        """Kill the worker and its descendants, and wait until its exit has been reported."""
        if not self._has_exited:
            _kill_descendants()
        self._waiter.join()
        if self._calls >= 0:
            os.close(self._calls)
            self._calls = -1

    def _signal(self, number: int) -> None:
        if not self._has_exited:
            with contextlib.suppress(OSError):
                os.kill(self._pid, number)

    def _wait(self) -> None:
        status = self._process.wait() if self._process else os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        self._has_exited = True
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # outside Linux, orphans are found only by their process group
                os.killpg(self._pid, signal.SIGKILL)
        while orphans := _kill_descendants():
            psutil.wait_procs(orphans, timeout=1)
        with contextlib.suppress(OSError):  # the runner may be dead
            for descriptor in (_STDOUT, _STDERR):
                protocol.send(descriptor, protocol.EXITED, status)


def _kill_descendants() -> list[psutil.Process]:
    """Kill all processes that descend from the server, and return those that could be sent the signal."""
    killed = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            process.kill()
            killed.append(process)
    return killed


def _set_linux_option(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)
