"""The one driver: it receives a solver's iterates, and owns the clock, the counters and the stop."""

import contextlib
import math
import os
import traceback
from collections.abc import Callable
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
from optrun.runner.measuring.judging import Outcome, judge_for
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.stopwatch import Stopwatch
from optrun.runner.measuring.watching import watching
from optrun.runner.out_of_memory import is_out_of_memory
from optrun.runner.storage.files import StorageError
from optrun.runner.storage.trace import COUNTS
from optrun.solvers import Iterate, NoProgress

_UNKNOWN_COUNTS = (math.nan,) * len(COUNTS)


class _Over(BaseException):
    """Unwinds a solver from the call in which it handed over an iterate, past any `except Exception`."""


class _Drive:
    """The clock runs from the solver's start, and stops whenever an iterate is being measured."""

    def __init__(self, problem: Problem, stop: Stop, recorder: Recorder) -> None:
        self.problem, self.stop, self.recorder = problem, stop, recorder
        self.stopwatch, self.judge = Stopwatch(), judge_for(stop, recorder)
        self.meter = CountingMeter(self.stopwatch, stop.max_seconds)
        self.iteration, self.mark = 0, 0.0
        self.outcome: Outcome | None = None
        self.error: Exception | None = None
        self.will_not_stop = False
        self.matrices_taken: set[str] = set()

    def run(self, solver: Any) -> None:
        own_problem = counted(self.problem, self.meter)
        self.outcome = self.judge.verdict(
            0, self.recorder.record(0, Iterate(self.problem.x0), 0.0, self.meter.counts())
        )
        if self.outcome is None and not interrupts.received():
            limit = self.stop.max_seconds + GRACE_SECONDS
            try:
                with deadline(limit, lambda: self._is_overdue(limit)):
                    self._let_run(solver, own_problem)
            except OutOfTime:
                if not self.will_not_stop:  # else the run was over before that
                    raise
            if self.error:
                raise self.error
            if not (self.outcome or interrupts.received()):
                self.outcome = self.judge.returned(self.iteration)

    def _is_overdue(self, limit: float) -> bool:
        return self.will_not_stop or (self.stopwatch.is_running and self.stopwatch.read() > limit)

    def _let_run(self, solver: Any, problem: Problem) -> None:
        is_ours = is_packaged(type(solver)) and hasattr(solver, "iterate")
        with (
            watching([] if is_ours else [problem.loss, problem.regulariser], self.matrices_taken.add),
            self.meter.activated(),
            contextlib.suppress(_Over),
        ):
            self.stopwatch.resume()
            protocol.run(solver, problem, self.receive)
        self.stopwatch.pause()

    def receive(self, iterate: Iterate, place: Callable[[], str]) -> None:
        self.stopwatch.pause()
        self.will_not_stop = bool(self.outcome or self.error)  # it has swallowed the first request
        if not self.will_not_stop:
            try:
                protocol.check(iterate, place, self.problem.x0, self.recorder.names)
                self.outcome = self._measure(iterate)
            except Exception as error:  # which the solver must not get to see, or to catch
                self.error = error
        if self.outcome or self.error or interrupts.received():
            raise _Over
        self.mark = self.stopwatch.seconds
        self.stopwatch.resume()

    def _measure(self, iterate: Iterate) -> Outcome | None:
        seconds, stop = self.stopwatch.seconds, self.stop
        if iterate.budget == 0:
            return None
        if iterate.budget is None:
            self.iteration, costs = self.iteration + 1, (seconds, self.meter.counts())
        elif iterate.budget > stop.max_iter:
            return self.judge.out_of("max_iter", f"stop.max_iter={stop.max_iter}")
        else:  # a fresh run, which costs only itself
            self.iteration, costs = iterate.budget, (seconds - self.mark, _UNKNOWN_COUNTS)
            if not math.isfinite(self.recorder.problem.objective(iterate.x)):
                iterate = Iterate(self.problem.x0)  # cut off outside the domain of F, it has nothing better to offer
        outcome = self.judge.verdict(self.iteration, self.recorder.record(self.iteration, iterate, *costs))
        if outcome is None and stop.max_epochs and self.meter.grad >= stop.max_epochs * (1 - 1e-9):
            return self.judge.out_of("max_iter", f"stop.max_epochs={stop.max_epochs:g}")
        if outcome is None and seconds > stop.max_seconds:
            return self.judge.out_of("max_seconds", f"stop.max_seconds={stop.max_seconds:g}")
        return outcome


def drive(solver: Any, problem: Problem, stop: Stop, recorder: Recorder) -> Outcome:
    state = _Drive(problem, stop, recorder)
    stopwatch, meter, judge = state.stopwatch, state.meter, state.judge
    try:
        with stopwatch.ignoring_overheads(), np.errstate(all="ignore"):
            state.run(solver)
        outcome = state.outcome
    except OutOfTime:
        within = f"stop.max_seconds={stop.max_seconds:g} within iteration {state.iteration + 1}"
        outcome = state.outcome or judge.out_of("max_seconds", within)
    except NoProgress as reason:
        outcome = judge.cannot_go_on(str(reason) or "the solver can make no progress")
    except KeyboardInterrupt:
        outcome = None
    except StorageError:
        raise
    except (Exception, SystemExit) as error:
        outcome = None if interrupts.received() else failure(error)
    spent = dict(zip(("time", *COUNTS), (stopwatch.read(), *meter.counts()), strict=True))
    outcome = outcome or Outcome("interrupted", "stopped by a signal; the trace is whole up to there")
    if outcome.status == "diverged" and hasattr(solver, "diagnose") and (cause := solver.diagnose(isolated(problem))):
        outcome = Outcome("diverged", f"{outcome.message}: {cause}")
    if state.matrices_taken and not meter.has_declared_work:
        outcome = outcome._replace(counts_miss=" and ".join(sorted(state.matrices_taken)))
    return outcome._replace(spent=None if getattr(solver, "sampled", False) else spent)


def failure(error: BaseException) -> Outcome:
    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        traceback.print_exception(error)
    return Outcome("failed", describe_exception(error), out_of_memory=is_out_of_memory(error))
