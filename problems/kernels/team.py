"""Several threads run one kernel, and take its tasks from a board. Tasks come in phases, each after the last.

A task is the same whoever does it, and sums are kept by task, so the bits never depend on the number of threads.
A thread that is late or absent holds nobody up: one alone does all the tasks.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from optrun.problems.core import Array
from optrun.problems.kernels.compiled import kernel
from optrun.problems.kernels.threads import LINE, Team


def _atomic(operation: str) -> Any:
    """The operation on an entry of the board, which returns what was there before."""

    @intrinsic
    def apply(_: Any, board: Any, place: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
            return builder.atomic_rmw(operation, builder.gep(start, [arguments[1]]), arguments[2], "seq_cst")

        return types.int64(board, types.int64, types.int64), generate

    return apply


_add, _raise_to = _atomic("add"), _atomic("max")


@kernel
def next_task(team: Team, phases: int, size: int) -> tuple[int, int]:
    """Report the last task done, and wait for another: its phase, which is −1 at the end, and its number in that.

    A thread tries its own share of each phase first, whose data are in its cache, and then that of the others.
    """
    board, tried, own_share = team
    if tried[0]:
        _add(board, 0, 1)
    while tried[0] < phases * size:
        phase, number = tried[0] // size, (tried[0] + int(own_share * size)) % size
        while tried[0] % size == 0 and _add(board, 0, 0) < phase * size:
            pass
        tried[0] += 1
        if _raise_to(board, LINE * (1 + number), phase + 1) <= phase:
            return phase, number
    return -1, 0


@kernel
def band(length: int, number: int, count: int) -> range:
    """One of `count` runs that cover range(length), starting on whole cache lines."""
    lines = (length + LINE - 1) // LINE
    return range(LINE * (lines * number // count), min(LINE * (lines * (number + 1) // count), length))


@kernel
def momentum(ages: Array, overshoots: Array, step: int) -> float:
    """FISTA's β at this step, which starts again after one whose tasks found that it overshot, in sum."""
    if step:
        total = 0.0
        for part in overshoots[step - 1]:
            total += part
        ages[step] = 0 if total > 0 else ages[step - 1] + 1  # every task writes the same number
    return ages[step] / (ages[step] + 3)
