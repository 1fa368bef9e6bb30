"""A worker announces each step of its work with a time limit, so that the runner can tell when it hangs.

The announcements go through shared memory. They are cheap enough to make at every iteration, and they need no thread
in the worker, which a compiled loop could block. Outside a worker they do nothing.
"""

import mmap
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

# The shared memory holds three floats: a counter of announcements, the step, and its time limit in seconds.
_COUNTER, _STEP, _SECONDS = range(3)
_SIZE = 3 * 8


class Step(IntEnum):
    """What a worker is doing."""

    STARTING = 0
    IMPORTING = 1
    """It imports the user's solver or another of the user's modules."""
    PREPARING = 2
    """It builds or checks the problem, or computes the optimal value F*."""
    SOLVING = 3
    """The solver runs, and so does its clock."""
    PAUSED = 4
    """The solver's clock is paused, to measure an iterate, import a module or compile a function."""


class Announcement(NamedTuple):
    """A worker's latest step, with its time limit. `counter` tells two equal steps apart."""

    counter: float
    step: Step
    seconds: float


_shared: "memoryview[float] | None" = None


def reset(path: Path) -> None:
    """Create or clear the file behind the shared memory, before a worker starts."""
    path.write_bytes(bytes(_SIZE))


def connect(path: Path) -> None:
    """Make this process a worker, whose announcements go to the file."""
    global _shared
    with path.open("r+b") as file:
        _shared = memoryview(mmap.mmap(file.fileno(), _SIZE)).cast("d")


def in_worker() -> bool:
    """Return whether this process is a worker."""
    return _shared is not None


def announce(step: Step, seconds: float) -> None:
    """Declare that the worker hangs if it makes no further announcement within this many seconds."""
    if _shared is not None:
        _shared[_SECONDS] = seconds
        _shared[_STEP] = step
        _shared[_COUNTER] += 1


def latest(path: Path) -> Announcement:
    """Return the latest announcement of the worker that is connected to the file."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), _SIZE, access=mmap.ACCESS_READ) as memory:
        values = memoryview(memory.read()).cast("d")
    return Announcement(values[_COUNTER], Step(int(values[_STEP])), values[_SECONDS])
