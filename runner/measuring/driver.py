"""The driver runs one solver on one problem. It owns the clock, the counters of oracle calls and the stopping test.

The clock runs only while the solver does. At each iterate the driver pauses the clock, has the iterate recorded,
decides whether the run is over, and resumes the clock.
"""

import contextlib
import math
import os
import traceback
from typing import Any

import numpy as np

from optrun.problems.capabilities import is_packaged
from optrun.problems.isolation import isolated
from optrun.problems.problem import Problem
from optrun.runner import interrupts
from optrun.runner.config.schema import Stop
from optrun.runner.config.targets import describe_exception
from optrun.runner.measuring import protocol
from optrun.runner.measuring.counting import CountingMeter, counted
from optrun.runner.measuring.deadline import GRACE_SECONDS, OutOfTime, deadline
from optrun.runner.measuring.hang_limits import new_stopwatch
from optrun.runner.measuring.judging import Outcome, judge_for
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.watching import UncountedWork
from optrun.runner.out_of_memory import is_out_of_memory
from optrun.runner.storage.files import StorageError
from optrun.runner.storage.trace import COUNTS
from optrun.solvers import Iterate, NoProgress

_UNKNOWN_COUNTS = (math.nan,) * len(COUNTS)
# A stochastic solver's gradient count is a sum of fractions, which rounding may leave just below a whole epoch.
_EPOCH_TOLERANCE = 1e-9


def drive(solver: Any, problem: Problem, stop: Stop, recorder: Recorder) -> Outcome:
    """Run a solver until a stopping criterion holds, and return how the run ended.

    Args:
        solver: An object with a generator `iterate(problem)` or a method `solve(problem, record)`.
        problem: The problem. The solver gets a copy whose oracle calls are counted.
        stop: The tolerance, and the budgets of iterations, epochs and time.
        recorder: The object that measures each iterate and writes its row of the trace.

    Returns:
        The status, its explanation and the total costs. An exception in the solver becomes the status "failed".
    """
    driver = _Driver(problem, stop, recorder)
    outcome = driver.run(solver) or Outcome(
        "interrupted", "stopped by a signal; the trace is complete up to that point"
    )
    # A "sampled" solver calls another library afresh for each iterate, so its total cost means nothing.
    if not getattr(solver, "sampled", False):
        totals = (driver.stopwatch.read(), *driver.meter.counts())
        outcome = outcome._replace(spent=dict(zip(("time", *COUNTS), totals, strict=True)))
    if outcome.status == "diverged" and hasattr(solver, "diagnose"):
        cause = solver.diagnose(isolated(problem))
        if cause:
            outcome = outcome._replace(message=f"{outcome.message}: {cause}")
    uncounted_names = driver.uncounted_work.names()
    if uncounted_names:
        outcome = outcome._replace(counts_miss=" and ".join(uncounted_names))
    return outcome


def failure(error: BaseException) -> Outcome:
    """Return the outcome of a run that raised this exception. With HYDRA_FULL_ERROR=1, also print the traceback."""
    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        traceback.print_exception(error)
    return Outcome("failed", describe_exception(error), out_of_memory=is_out_of_memory(error))


def is_packaged_solver(solver: object) -> bool:
    """Return whether the solver is one of optrun's."""
    # A user's plain function is wrapped in one of optrun's classes too, but that class has no `iterate`.
    return is_packaged(type(solver)) and hasattr(solver, "iterate")


class _StopSolver(BaseException):
    """This exception stops a solver at the point where it delivers an iterate. `except Exception` does not catch it."""


class _Driver:
    """This class holds the state of one run.

    Attributes:
        iteration: The number of the latest recorded iterate.
        seconds_at_last_iterate: The reading of the clock when the solver last delivered an iterate.
        outcome: How the run ended, or None while it goes on.
        error: An exception that arose in checking or measuring an iterate.
        solver_ignored_stop: Whether the solver caught `_StopSolver` and went on.
        uncounted_work: The record of what a user's solver does with the terms, other than call their counted oracles.
    """

    def __init__(self, problem: Problem, stop: Stop, recorder: Recorder) -> None:
        self.problem, self.stop, self.recorder = problem, stop, recorder
        self.stopwatch = new_stopwatch(stop.max_seconds)
        self.judge = judge_for(stop, recorder)
        self.meter = CountingMeter(self.stopwatch, stop.max_seconds)
        self.iteration = 0
        self.seconds_at_last_iterate = 0.0
        self.outcome: Outcome | None = None
        self.error: Exception | None = None
        self.solver_ignored_stop = False
        self.uncounted_work = UncountedWork()

    def run(self, solver: object) -> Outcome | None:
        """Run the solver, and return the outcome, or None if a signal interrupted the run."""
        try:
            with self.stopwatch.exclude_overheads(), np.errstate(all="ignore"):
                self._run_with_deadline(solver)
        except OutOfTime:
            budget = f"stop.max_seconds={self.stop.max_seconds:g} within iteration {self.iteration + 1}"
            return self.outcome or self.judge.end_of_budget("max_seconds", budget)
        except NoProgress as reason:
            return self.judge.solver_gave_up(str(reason) or "the solver can make no progress")
        except KeyboardInterrupt:
            return None
        except StorageError:
            raise
        except (Exception, SystemExit) as error:
            return None if interrupts.received() else failure(error)
        return self.outcome

    def _run_with_deadline(self, solver: object) -> None:
        """Record the starting point as iterate 0, and run the solver unless that point already ends the run."""
        counted_problem = counted(self.problem, self.meter)
        start_value = self.recorder.record(0, Iterate(self.problem.x0), 0.0, self.meter.counts())
        self.outcome = self.judge.check_iterate(0, start_value)
        if self.outcome or interrupts.received():
            return
        limit = self.stop.max_seconds + GRACE_SECONDS

        def is_overdue() -> bool:
            return self.solver_ignored_stop or (self.stopwatch.is_running and self.stopwatch.read() > limit)

        try:
            with deadline(limit, is_overdue):
                self._run_on_the_clock(solver, counted_problem)
        except OutOfTime:
            if not self.solver_ignored_stop:  # Otherwise the run had ended earlier, for another reason.
                raise
        if self.error:
            raise self.error
        if not (self.outcome or interrupts.received()):
            self.outcome = self.judge.solver_returned(self.iteration)

    def _run_on_the_clock(self, solver: object, problem: Problem) -> None:
        watching = contextlib.nullcontext() if is_packaged_solver(solver) else self.uncounted_work.watch(problem)
        with (
            watching,
            self.meter.activated(),
            contextlib.suppress(_StopSolver),
        ):
            self.stopwatch.resume()
            protocol.run(solver, problem, self._receive)
        self.stopwatch.pause()

    def _receive(self, iterate: Iterate, locate: protocol.Locator) -> None:
        """Check and record an iterate with the clock paused, and raise `_StopSolver` if the run is over.

        `locate` finds the line of the solver's code that reported the iterate, for error messages.
        """
        self.stopwatch.pause()
        if self.outcome or self.error:
            self.solver_ignored_stop = True
            raise _StopSolver
        self.uncounted_work.end_iteration()
        try:
            protocol.check_iterate(iterate, locate, self.problem.x0, self.recorder.metric_names)
            self.outcome = self._record(iterate)
        except Exception as error:  # It is raised after the solver has stopped, so that the solver cannot catch it.
            self.error = error
        if self.outcome or self.error or interrupts.received():
            raise _StopSolver
        self.seconds_at_last_iterate = self.stopwatch.seconds
        self.stopwatch.resume()

    def _record(self, iterate: Iterate) -> Outcome | None:
        """Add an iterate to the trace, and return the outcome if the run ends with it.

        `iterate.budget` is None for an ordinary solver. A solver that calls another library afresh for each iterate
        sets it to the iteration limit of that call, or to 0 when it has finished its set-up.
        """
        seconds = self.stopwatch.seconds
        if iterate.budget is None:
            self.iteration += 1
            value = self.recorder.record(self.iteration, iterate, seconds, self.meter.counts())
        elif iterate.budget == 0:
            return None
        elif iterate.budget > self.stop.max_iter:
            return self.judge.end_of_budget("max_iter", f"stop.max_iter={self.stop.max_iter}")
        else:
            # The iterate is the result of a fresh run of `budget` iterations, and costs the time of that run alone.
            self.iteration = iterate.budget
            if not math.isfinite(self.recorder.problem.objective(iterate.x)):
                iterate = Iterate(self.problem.x0)  # The run was cut off outside the domain of F, so it gained nothing.
            value = self.recorder.record(
                self.iteration, iterate, seconds - self.seconds_at_last_iterate, _UNKNOWN_COUNTS
            )
        return self.judge.check_iterate(self.iteration, value) or self._check_budgets()

    def _check_budgets(self) -> Outcome | None:
        """Return the outcome if the budget of epochs or of time is spent."""
        stop = self.stop
        if stop.max_epochs and self.meter.grad >= stop.max_epochs * (1 - _EPOCH_TOLERANCE):
            # The status `max_iter` covers every budget other than time.
            return self.judge.end_of_budget("max_iter", f"stop.max_epochs={stop.max_epochs:g}")
        if self.stopwatch.seconds > stop.max_seconds:
            return self.judge.end_of_budget("max_seconds", f"stop.max_seconds={stop.max_seconds:g}")
        return None
