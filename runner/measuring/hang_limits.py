"""Set the time limits after which a worker process counts as hanging, and is killed.

A solver that overruns `stop.max_seconds` is normally stopped from within its process (see `deadline.py`). That fails
in a long call of compiled code, and it does not cover the steps for which the solver's clock is paused.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from optrun.runner.config.schema import Settings
from optrun.runner.measuring.stopwatch import Stopwatch
from optrun.runner.workers import heartbeat
from optrun.runner.workers.heartbeat import Step

# A solver is killed this long after its time is up, so that it can first be stopped from within its process.
_KILL_DELAY_SECONDS = 3.0
# Each step off the clock may take as long as `stop.max_seconds`, but at least as long as is given here.
_MIN_SECONDS = {Step.IMPORTING: 10.0, Step.PAUSED: 60.0, Step.PREPARING: 600.0}
# Preparing gets this many times `reference.max_seconds` in addition: once to search for F*, and twice to wait first
# for the same search in another process.
_SEARCHES_PER_PREPARATION = 3

_limits: dict[Step, float] = {}  # in seconds, for the job that this worker is running


def limits_for(settings: Settings) -> dict[Step, float]:
    """Return the time limit in seconds for each step of a job."""
    limits = {step: max(seconds, settings.stop.max_seconds) for step, seconds in _MIN_SECONDS.items()}
    limits[Step.PREPARING] += _SEARCHES_PER_PREPARATION * settings.reference.max_seconds
    limits[Step.SOLVING] = settings.stop.max_seconds
    return limits


def set_limits(limits: dict[Step, float]) -> None:
    """Make these the limits of this worker, which is about to build a job's problem."""
    _limits.update(limits)
    begin(Step.PREPARING)


def begin(step: Step) -> None:
    """Start the time limit of a step. Outside a worker this does nothing."""
    if _limits:
        heartbeat.announce(step, _limits[step])


def new_stopwatch(max_seconds: float) -> Stopwatch:
    """Return the stopwatch for a run with this time budget. In a worker it also announces when it starts and stops."""
    if not _limits:
        return Stopwatch()
    # A warm-up has a tiny budget, and must not be killed for one slow call that the job itself can afford.
    return _AnnouncingStopwatch(max(max_seconds, _limits[Step.SOLVING]))


class _AnnouncingStopwatch(Stopwatch):
    """This stopwatch tells the runner how much time is left. It does so while paused, at no cost to the solver."""

    def __init__(self, max_seconds: float) -> None:
        super().__init__()
        self._max_seconds = max_seconds

    def resume(self) -> None:
        if self._open_pauses == 1:  # pauses can be nested, and only the end of the outermost starts the clock
            heartbeat.announce(Step.SOLVING, max(self._max_seconds - self.seconds, 0.0) + _KILL_DELAY_SECONDS)
        super().resume()

    def pause(self) -> None:
        super().pause()
        begin(Step.PAUSED)

    @contextmanager
    def exclude_overheads(self) -> Iterator[None]:
        begin(Step.PAUSED)
        try:
            with super().exclude_overheads():
                yield
        finally:
            begin(Step.PREPARING)
