"""Let several threads share the work of one kernel. `threads.py` starts the threads.

Every thread runs the same kernel, and repeatedly asks `next_task` for work. The work comes in phases, each of which has
several tasks and starts only after the previous phase has finished. A task gives the same result on any thread, and
partial sums are stored by task, so the result does not depend on the number of threads.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.threads import LINE, Team


def _atomic(operation: str) -> Any:
    """Return a compiled function that applies an atomic operation to an array entry, and returns its old value."""

    @intrinsic
    def apply(_: Any, shared_state: Any, index: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            return builder.atomic_rmw(operation, builder.gep(start, [arguments[1]]), arguments[2], "seq_cst")

        return types.int64(shared_state, types.int64, types.int64), generate

    return apply


_add, _raise_to = _atomic("add"), _atomic("max")


@kernel
def next_task(team: Team, n_phases: int, n_tasks: int) -> tuple[int, int]:
    """Mark this thread's previous task as finished, wait for another, and return its phase and its number.

    There are `n_phases` phases of `n_tasks` tasks each. The returned phase is −1 when no task is left. Each thread
    starts a phase at its own task number, whose data are probably in its processor cache, and then tries the other
    tasks.
    """
    shared_state, n_tried, start_fraction = team
    if n_tried[0] > 0:
        _add(shared_state, 0, 1)  # entry 0 counts the finished tasks; adding 0 below reads it atomically
    while n_tried[0] < n_phases * n_tasks:
        phase, number = n_tried[0] // n_tasks, (n_tried[0] + int(start_fraction * n_tasks)) % n_tasks
        while n_tried[0] % n_tasks == 0 and _add(shared_state, 0, 0) < phase * n_tasks:
            pass  # wait until all tasks of the earlier phases have finished
        n_tried[0] += 1
        if _raise_to(shared_state, LINE * (1 + number), phase + 1) <= phase:  # no other thread has taken it
            return phase, number
    return -1, 0


@kernel
def band(length: int, number: int, count: int) -> range:
    """Return part `number` of range(length), divided into `count` parts that start at multiples of a cache line."""
    n_lines = (length + LINE - 1) // LINE
    return range(LINE * (n_lines * number // count), min(LINE * (n_lines * (number + 1) // count), length))


@kernel
def momentum(ages: Array, restart_terms: Array, step: int) -> float:
    """Return FISTA's coefficient β = k/(k + 3) for this step, where k counts the steps since the last restart.

    `ages` holds k for each step. `restart_terms` holds, for each step and task, a part of the inner product
    (y − x⁺)ᵀ(x⁺ − x), where x is the iterate, y its extrapolation and x⁺ the next iterate. The momentum restarts if
    that product was positive in the previous step.
    """
    if step > 0:
        total = 0.0
        for part in restart_terms[step - 1]:
            total += part
        ages[step] = 0 if total > 0 else ages[step - 1] + 1  # every task writes the same number
    return ages[step] / (ages[step] + 3)
