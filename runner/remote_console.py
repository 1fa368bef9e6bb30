"""A job in a worker process prints through the runner's console, which owns the terminal and omits repeated lines."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from time import monotonic

from optrun.runner.config.schema import Stop
from optrun.runner.console import Console
from optrun.runner.workers import worker
from optrun.runner.workers.client import MessageHandler
from optrun.runner.workers.protocol import Message

# The runner draws the progress while the solver is being timed, so it is asked to do that only seldom.
_SECONDS_BETWEEN_UPDATES = 0.5


class RemoteConsole(Console):
    """This console, for use in a worker, sends everything to the runner."""

    def say(self, text: str = "", style: str | None = None) -> None:
        worker.send("say", text, style)

    def detail(self, text: str) -> None:
        worker.send("detail", text)

    def say_once(self, text: str, suffix: str = "") -> None:
        worker.send("say_once", text, suffix)

    def warn(self, text: str) -> None:
        worker.send(worker.WARNING, text)

    @contextmanager
    def progress(self, name: str, stop: Stop) -> Iterator[Callable[[int, float, float], None]]:
        due = 0.0

        def show(iteration: int, error: float, seconds: float) -> None:
            nonlocal due
            if monotonic() >= due:
                due = monotonic() + _SECONDS_BETWEEN_UPDATES
                worker.send("progress", int(iteration), float(error), float(seconds))

        worker.send("start_progress", name, asdict(stop))
        try:
            yield show
        finally:
            worker.send("end_progress")


@contextmanager
def printing_to(console: Console) -> Iterator[MessageHandler]:
    """Yield the function that prints the messages of a worker's `RemoteConsole` on the runner's console."""
    actions: dict[str, Callable[..., None]] = {
        "say": console.say,
        "detail": console.detail,
        "say_once": console.say_once,
        worker.WARNING: console.warn,
    }
    with ExitStack() as progress_display:

        def start_progress(name: str, stop: dict) -> None:
            actions["progress"] = progress_display.enter_context(console.progress(name, Stop(**stop)))

        def handle(message: Message) -> None:
            kind, *arguments = message
            actions[kind](*arguments)

        actions |= {"start_progress": start_progress, "end_progress": progress_display.close}
        yield handle
