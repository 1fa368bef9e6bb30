"""Run a compiled kernel on several threads. `team.py` explains how the kernel divides its work into tasks."""

import os
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from optrun.problems.core import Array

Team = tuple[Array, Array, float]
"""What a thread needs to take tasks. The first array is shared. Its entry 0 is the number of finished tasks, and its
entry LINE·(1 + k) is the number of phases in which task k has been taken. Entry 0 of the second array is the number of
tasks that this thread has tried to take. The float is the fraction of a phase's tasks at which this thread starts."""

allowed_threads = ContextVar("allowed_threads", default=1)  # the runner raises this only for solver=auto
TASKS = 16  # the largest number of tasks in a phase
LINE = 8  # the number of 64-bit values in a processor cache line
_MIN_WORK_PER_THREAD = 2e5  # in nanoseconds; starting a thread takes about half as long
_ALL_FINISHED = 2**60  # a count of tasks that no kernel reaches


def run_in_threads(kernel: Callable[..., None], *arguments: Any, work: float) -> None:
    """Call kernel(team, *arguments) on as many threads as are allowed and worth starting.

    `work` is the estimated time on one thread, in nanoseconds.
    """
    count = max(1, min(allowed_threads.get(), TASKS, int(work / _MIN_WORK_PER_THREAD)))
    shared_state = np.zeros(LINE * (1 + TASKS), dtype=np.int64)
    if count > 1:
        count = min(count, _cores())  # a thread that waits for its phase keeps its core busy
        # This call has no task to do. It compiles the kernel on the main thread, where compiling is not timed.
        kernel((shared_state.copy(), np.full(1, _ALL_FINISHED), 0.0), *arguments)
    own, *others = ((shared_state, np.zeros(2 * LINE, dtype=np.int64), rank / count) for rank in range(count))
    errors: list[BaseException] = []

    def run(team: Team) -> None:
        try:
            kernel(team, *arguments)
        except BaseException as error:
            shared_state[:] = _ALL_FINISHED  # otherwise the other threads would never stop waiting
            errors.append(error)

    threads = [threading.Thread(target=run, args=(team,)) for team in others]
    for thread in threads:
        thread.start()
    run(own)
    for thread in threads:
        thread.join()
    if errors:
        raise errors[0]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def with_momentum(kernel: Callable[..., None], *arguments: Any, age: int, steps: int, work: float) -> int:
    """Take steps with a kernel that uses `team.momentum`, and return the number of steps since its last restart.

    `age` is that number before the call, and `work` is the estimated time of one step in nanoseconds.
    """
    ages: Array = np.full(steps, age)
    restart_terms = np.zeros((steps, TASKS))
    run_in_threads(kernel, *arguments, ages, restart_terms, work=steps * work)
    return 0 if restart_terms[-1].sum() > 0 else int(ages[-1]) + 1
