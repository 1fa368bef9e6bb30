"""The runner's connection to the server, the process that starts and kills workers.

The server is started when it is first needed, and then serves this process until this process ends.
"""

import atexit
import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from optrun.runner.workers import server

# Forking is safe only on Linux: the system libraries of macOS do not survive it, and Windows cannot fork.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
# Python and the numerical libraries read these environment variables only once, so a change needs a new server.
_START_UP_VARIABLES = ("PYTHON", "NUMBA_", "OMP_", "OPENBLAS_", "MKL_", "VECLIB_")


class Connection:
    """This starts a server.

    Attributes:
        folder: The temporary folder through which data are exchanged. The server removes it when it exits.
        output_descriptors: The standard output and standard error of the server and of all its workers.
    """

    def __init__(self) -> None:
        self.settings = _current_settings()
        self.folder = Path(tempfile.mkdtemp(prefix="optrun-"))
        command = server.python_command(server.__name__, str(self.folder), START_METHOD)
        pipe = subprocess.PIPE
        # In its own session the server gets no Ctrl-C from the terminal, and survives to clean up after the runner.
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0, start_new_session=True
        )
        assert self._process.stdout and self._process.stderr
        self.output_descriptors = self._process.stdout.fileno(), self._process.stderr.fileno()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def send(self, command: bytes) -> None:
        """Send one of the commands of `protocol`. If the server has died, the reader of its output finds that out."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.write(command)

    def close(self) -> None:
        """Make the server kill its worker and exit, and wait for that."""
        with self._process:  # leaving the block closes the pipes, and waits
            pass


_connection: Connection | None = None


def is_connected() -> bool:
    """Return whether a server is running that can be used again."""
    return _connection is not None and _connection.is_alive and _connection.settings == _current_settings()


def connect() -> Connection:
    """Return the connection to a running server. No worker may be running when this is called."""
    global _connection
    if not is_connected():
        disconnect()
    if _connection is None:
        _connection = Connection()
    return _connection


@atexit.register
def disconnect() -> None:
    """Stop the server, if there is one."""
    global _connection
    if _connection:
        _connection.close()
    _connection = None


def _current_settings() -> tuple[object, ...]:
    """Return what must be the same for a server to be used again. A forked copy of the runner needs its own."""
    variables = {name: value for name, value in os.environ.items() if name.startswith(_START_UP_VARIABLES)}
    return os.getpid(), START_METHOD, variables
