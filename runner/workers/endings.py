"""Describe a worker that ended without returning a result: why it ended, and at which line of the user's code."""

import re
import signal
from pathlib import Path

from optrun.problems.support.source_files import is_users_file
from optrun.runner.workers.heartbeat import Announcement

_FRAME = re.compile(r'File "(.+)", line (\d+) in ')  # as `faulthandler` prints a frame, innermost first
_SIGKILL = 9  # signal.SIGKILL does not exist on Windows


class WorkerEnded(Exception):
    """A worker crashed, exited or was killed during a call.

    Args:
        status: Its exit status, or minus the number of the signal that ended it. None if the server died.
        overdue: The step that exceeded its time limit, if the runner killed the worker for that reason.
        traceback: The text that `faulthandler` wrote, which may be empty.

    Attributes:
        location: " (FILE, line N)" for the innermost frame in the user's code, or "" if none is known.
    """

    def __init__(self, status: int | None, overdue: Announcement | None, traceback: str) -> None:
        self.status, self.overdue = status, overdue
        frames = [(file, line) for file, line in _FRAME.findall(traceback) if is_users_file(file)]
        self.location = f" ({Path(frames[0][0]).name}, line {frames[0][1]})" if frames else ""
        super().__init__(self._describe())

    @property
    def was_killed_from_outside(self) -> bool:
        """Whether the cause may lie outside the user's code, so that another attempt may succeed."""
        return self.overdue is None and self.status in (None, -_SIGKILL)

    def _describe(self) -> str:
        if self.overdue:
            return f"its process was killed after {self.overdue.seconds:g} s without progress{self.location}"
        if self.status is None:
            return "its process died, together with the process that started it"
        if self.status == -_SIGKILL:
            return "its process died of SIGKILL, the signal of `kill -9` and of a system that has run out of memory"
        if self.status < 0:
            names = {number.value: number.name for number in signal.Signals}
            name = names.get(-self.status, f"signal {-self.status}")
            return f"its process died of {name}: {signal.strsignal(-self.status)}{self.location}"
        return f"its process exited with status {self.status} before the work was done{self.location}"
