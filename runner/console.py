"""Print messages, tables and progress. Progress is a bar on a terminal, and occasional lines in a log or a notebook."""

import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from time import monotonic

from rich import box
from rich.console import Console as RichConsole
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

from optrun.problems.kernels.compiled import on_compiling
from optrun.problems.support.memo import setting
from optrun.runner.config.schema import Stop

_SECONDS_BETWEEN_BAR_UPDATES = 0.1
_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_STATUS_LINES, _SECONDS_BETWEEN_POLLS = 3.0, 0.25
_TABLE_WIDTH_IN_LOGS = 400  # characters, so that rows are not wrapped
# In a notebook, rich would otherwise turn each line into a separate block of HTML.
_terminal = partial(RichConsole, force_jupyter=False)


def _text(text: str, style: str = "") -> Text:
    """Return styled text in which a character that the output cannot encode, such as ρ in cp1252, becomes "?"."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return Text(text.encode(encoding, "replace").decode(encoding), style)


def _fraction_done(stop: Stop, iteration: int, seconds: float, error: float, initial_error: float) -> float:
    """Return how far a run is towards the nearest of `max_iter`, `max_seconds` and, on a log scale, `tol`."""
    fraction = max(iteration / max(stop.max_iter, 1), seconds / stop.max_seconds)
    if 0 < stop.tol < error < initial_error:
        fraction = max(fraction, math.log(initial_error / error) / math.log(initial_error / stop.tol))
    return fraction


class Console:
    """A console prints text literally and never as rich's markup, because the text may come from a user's file.

    Args:
        silent: Whether to print nothing but warnings.
        brief: Whether to leave out the lines that are passed to `detail`.
        warns: Whether to print warnings.
    """

    def __init__(self, *, silent: bool = False, brief: bool = False, warns: bool = True) -> None:
        self.silent, self.brief, self.warns = silent, brief, warns
        self._already_printed: set[str] = set()

    def say(self, text: str = "", style: str | None = None) -> None:
        """Print a line, optionally in one of rich's styles, such as "bold"."""
        if not self.silent:
            _terminal(soft_wrap=True).print(_text(text, style or ""))

    def detail(self, text: str) -> None:
        """Print a line of minor importance, unless the console is brief."""
        if not self.brief:
            self.say(text, "dim")

    def say_once(self, text: str, suffix: str = "") -> None:
        """Print `text` followed by `suffix`, unless this console has printed the same `text` before."""
        if text not in self._already_printed:
            self._already_printed.add(text)
            self.say(text + suffix)

    def announcing_compilation(self) -> AbstractContextManager[None]:
        """Return a context in which the user is told when Numba starts to compile, because that causes a pause."""
        message = "compiling numerical routines; they are cached for later runs, and compiling is not timed"
        return setting(on_compiling, lambda: self.say_once(message))

    @contextmanager
    def status_lines(self, first: str) -> Iterator[Callable[[Callable[[], str]], None]]:
        """Print the latest status and the elapsed time every few seconds, also while one long computation runs.

        Args:
            first: The status until it is first updated.

        Yields:
            A function that updates the status. It takes a function for the text, which is seldom called.
        """
        started = last_printed = last_updated = monotonic()
        status, has_finished, lock = first, threading.Event(), threading.Lock()

        def print_if_due() -> None:
            nonlocal last_printed
            with lock:
                if monotonic() - last_printed >= _SECONDS_BETWEEN_STATUS_LINES:
                    last_printed = monotonic()
                    self.say(f"{status}, {last_printed - started:.0f} s", "dim")

        def update(describe: Callable[[], str]) -> None:
            nonlocal status, last_updated
            if monotonic() - last_updated >= min(_SECONDS_BETWEEN_BAR_UPDATES, _SECONDS_BETWEEN_STATUS_LINES):
                status, last_updated = describe(), monotonic()
                print_if_due()

        def keep_printing() -> None:
            while not has_finished.wait(_SECONDS_BETWEEN_POLLS):
                print_if_due()

        thread = threading.Thread(target=keep_printing, daemon=True)
        thread.start()
        try:
            yield update
        finally:
            has_finished.set()
            thread.join()

    def warn(self, text: str) -> None:
        """Print a warning to standard error, even if the console is silent. Each warning is printed only once."""
        if self.warns and text not in self._already_printed:
            self._already_printed.add(text)
            _terminal(stderr=True, soft_wrap=True).print(_text(f"warning: {text}", "bold red"))

    def table(self, title: str, header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
        """Print a table whose first `text_columns` columns are aligned left, and whose other columns right."""
        if self.silent:
            return
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
        for position, name in enumerate(header):
            table.add_column(_text(name), justify="left" if position < text_columns else "right", overflow="fold")
        for row in rows:
            table.add_row(*map(_text, row))
        self.say(f"\n{title}", "bold")
        _terminal(width=None if sys.stdout.isatty() else _TABLE_WIDTH_IN_LOGS).print(table)

    @contextmanager
    def progress(self, name: str, stop: Stop) -> Iterator[Callable[[int, float, float], None]]:
        """Yield a function `show(iteration, error, seconds)` that displays the progress of the run called `name`.

        The function is cheap enough to call at every iteration. `error` is the quantity that `stop.tol` applies to.
        """
        on_terminal = sys.stdout.isatty() and not self.silent
        interval = _SECONDS_BETWEEN_BAR_UPDATES if on_terminal else _SECONDS_BETWEEN_LINES
        # Automatic refreshing is off, because its background thread would slow the solver while it is timed.
        bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=24),
            TextColumn("{task.fields[state]}"),
            auto_refresh=False,
            transient=True,
            disable=not on_terminal,
        )
        task = bar.add_task(name, total=1.0, state="")
        due = monotonic() if on_terminal else monotonic() + interval
        initial_error = math.nan

        def show(iteration: int, error: float, seconds: float) -> None:
            nonlocal due, initial_error
            if iteration == 0:
                initial_error = error
            if monotonic() < due:
                return
            due = monotonic() + interval
            state = f"iteration {iteration:,}, relative error {error:.1e}, {seconds:.1f} s"
            if on_terminal:
                fraction = _fraction_done(stop, iteration, seconds, error, initial_error)
                bar.update(task, completed=fraction, state=state, refresh=True)
            else:
                self.say(f"  {name}: {state}")

        if not on_terminal:
            yield show
            return
        with bar:
            yield show
