"""What the user sees: a progress bar on a terminal, and plain lines elsewhere."""

import math
import sys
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

_BAR_SECONDS = 0.1
_LINE_SECONDS = 5.0
# In a notebook, plain lines keep together where rich would make a block of HTML out of each.
_terminal = partial(RichConsole, force_jupyter=False)


def _text(text: str, style: str = "") -> Text:
    """In characters that the output has. A worker on Windows may write cp1252, which has no ρ."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return Text(text.encode(encoding, "replace").decode(encoding), style)


class Console:
    """Text is printed as it is, never as markup: it may come from a user's file."""

    def __init__(self, *, silent: bool = False, brief: bool = False, warns: bool = True) -> None:
        self.silent, self.brief, self.warns = silent, brief, warns
        self._said: set[str] = set()

    def say(self, text: str = "", style: str | None = None) -> None:
        if not self.silent:
            _terminal(soft_wrap=True).print(_text(text, style or ""))

    def detail(self, text: str) -> None:
        if not self.brief:
            self.say(text, "dim")

    def say_once(self, text: str, suffix: str = "") -> None:
        if text not in self._said:
            self._said.add(text)
            self.say(text + suffix)

    def announcing_compilation(self) -> AbstractContextManager[None]:
        return setting(
            on_compiling, lambda: self.say_once("compiling the kernels that this needs: once only, and not timed")
        )

    def throttled_printer(self) -> Callable[[str], None]:
        """A function that says a line, if the last was a while ago."""
        due = monotonic() + _LINE_SECONDS

        def say(text: str) -> None:
            nonlocal due
            if monotonic() >= due:
                self.say(text, "dim")
                due = monotonic() + _LINE_SECONDS

        return say

    def warn(self, text: str) -> None:
        """Warnings show even when all else is silent."""
        if self.warns and text not in self._said:
            self._said.add(text)
            _terminal(stderr=True, soft_wrap=True).print(_text(f"warning: {text}", "bold red"))

    def table(self, title: str, header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
        if self.silent:
            return
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 0, 0, 1))
        for position, name in enumerate(header):
            table.add_column(_text(name), justify="left" if position < text_columns else "right", overflow="fold")
        for row in rows:
            table.add_row(*map(_text, row))
        self.say(f"\n{title}", "bold")
        _terminal(width=None if sys.stdout.isatty() else 400).print(table)

    @contextmanager
    def progress(self, name: str, stop: Stop) -> Iterator[Callable[[int, float, float], None]]:
        """Yields a function of the iteration, the relative suboptimality and the seconds. It is cheap to call."""
        on_terminal = sys.stdout.isatty() and not self.silent
        interval = _BAR_SECONDS if on_terminal else _LINE_SECONDS
        # No thread refreshes the bar, as it would run on the solver's time.
        bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=24),
            TextColumn("{task.fields[state]}"),
            auto_refresh=False,
            transient=True,
            disable=not on_terminal,
        )
        task = bar.add_task(name, total=1.0, state="")
        due, first_error = monotonic() + (0 if on_terminal else interval), math.nan

        def show(iteration: int, error: float, seconds: float) -> None:
            nonlocal due, first_error
            first_error = first_error if iteration else error
            if monotonic() < due:
                return
            due = monotonic() + interval
            state = f"iteration {iteration:,}, suboptimality {error:.1e}, {seconds:.1f} s"
            if not on_terminal:
                self.say(f"  {name}: {state}")
                return
            done = max(iteration / max(stop.max_iter, 1), seconds / stop.max_seconds)
            if 0 < stop.tol < error < first_error:
                done = max(done, math.log(first_error / error) / math.log(first_error / stop.tol))
            bar.update(task, completed=done, state=state, refresh=True)

        if not on_terminal:
            yield show
            return
        with bar:
            yield show
