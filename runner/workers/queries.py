"""Ask a question that needs the user's modules, such as which keys a solver takes, without importing them here."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from optrun.problems.core import InputError
from optrun.runner import interrupts
from optrun.runner.workers import heartbeat
from optrun.runner.workers.client import worker_for
from optrun.runner.workers.endings import WorkerEnded

T = TypeVar("T")

_MAX_IMPORT_SECONDS = 120.0  # generous, because a large library may have to be read from a network drive


def ask_worker(code: str, function: Callable[..., T], *arguments: object) -> T:
    """Return `function(*arguments)`, computed in a new worker, or in this process if it is a worker.

    Args:
        code: The name of the user's code that the function imports, for error messages.
        function: The function. It, its arguments and its result must be picklable.
        arguments: Its arguments.

    Raises:
        InputError: If the user's code crashes, exits or hangs.
    """
    if heartbeat.in_worker():
        return function(*arguments)
    try:
        with interrupts.caught(), worker_for() as worker:
            # Any warnings are raised again, and shown, when the job imports the same code.
            answer = worker.call(partial(_call_with_limit, function, *arguments), handle=lambda message: None)
    except WorkerEnded as ending:
        if interrupts.received():
            raise KeyboardInterrupt from None
        raise InputError(f"Loading {code} failed: {ending}.") from None
    except SystemExit as error:
        raise InputError(f"Loading {code} failed: it called sys.exit({error.code!r}).") from None
    if interrupts.received():
        raise KeyboardInterrupt
    return answer


def _call_with_limit(function: Callable[..., T], *arguments: object) -> T:
    heartbeat.announce(heartbeat.Step.IMPORTING, _MAX_IMPORT_SECONDS)
    return function(*arguments)
