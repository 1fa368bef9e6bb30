"""Recognise that a job ran out of memory, and only warn if memory runs out while stored results are being drawn."""

import errno
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from optrun.problems.support.limits import TooLargeForMemory


def is_out_of_memory(error: BaseException | None) -> bool:
    """Return whether the error, or any error in its chain of causes, reports a lack of memory."""
    while error is not None:
        if isinstance(error, MemoryError | TooLargeForMemory):
            return True
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            return True
        error = error.__cause__
    return False


@contextmanager
def warn_if_drawing_runs_out_of_memory(folder: Path, warn: Callable[[str], None]) -> Iterator[None]:
    """Turn a MemoryError in the block into a warning that says how to draw the results stored in the folder later."""
    try:
        yield
    except MemoryError:
        warn(
            "optrun ran out of memory while making figures and tables, so some are missing. All results are stored. "
            f"To draw them, free some memory and type: optrun report {shlex.quote(str(folder))}"
        )
