"""The threads of the compiled kernels. ``kernels/team.py`` has the kernels' side."""

import os
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from optrun.problems.core import Array

Team = tuple[Array, Array, float]
"""The board, with the count of tasks done and then each task's last phase; how many this thread has tried to take;
and where in a phase its own share starts."""

allowed_threads = ContextVar("allowed_threads", default=1)
TASKS = 16  # in a phase, at most
LINE = 8  # numbers in a cache line
_WORK_FOR_A_THREAD = 2e5  # nanoseconds, about: starting one takes half as long


def together(kernel: Callable[..., None], *arguments: Any, work: float) -> None:
    """Run a kernel that takes its tasks from a board. `work` is a guess at its nanoseconds on one thread."""
    count = max(1, min(allowed_threads.get(), TASKS, int(work / _WORK_FOR_A_THREAD)))
    board = np.zeros(LINE * (1 + TASKS), dtype=np.int64)
    if count > 1:
        count = min(count, _cores())  # a thread that waits for its phase keeps its core busy
        kernel((board.copy(), np.full(1, 2**60), 0.0), *arguments)  # only compiles it, here where the clock knows
    own, *others = ((board, np.zeros(2 * LINE, dtype=np.int64), rank / count) for rank in range(count))
    errors: list[BaseException] = []

    def take_part(team: Team) -> None:
        try:
            kernel(team, *arguments)
        except BaseException as error:
            board[:] = 2**60  # as if all were done, or the others would wait for ever
            errors.append(error)

    helpers = [threading.Thread(target=take_part, args=(team,)) for team in others]
    for helper in helpers:
        helper.start()
    take_part(own)
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def with_momentum(kernel: Callable[..., None], *arguments: Any, age: int, steps: int, work: float) -> int:
    """Steps of a kernel that uses ``team.momentum``. Takes and returns the steps since its last restart."""
    ages: Array = np.full(steps, age)
    overshoots = np.zeros((steps, TASKS))
    together(kernel, *arguments, ages, overshoots, work=steps * work)
    return 0 if overshoots[-1].sum() > 0 else int(ages[-1]) + 1
