"""The one driver: it receives a solver's iterates, and owns the clock, the counters and the stop."""

import contextlib
import math
import os
import traceback
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from optrun.problems.core import Problem
from optrun.problems.memo import isolated
from optrun.runner import interrupts
from optrun.runner.config.schema import Stop
from optrun.runner.config.targets import describe_exception
from optrun.runner.measuring import protocol
from optrun.runner.measuring.counting import CountingMeter, OutOfTime, counted
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.stopwatch import Stopwatch
from optrun.runner.references.value import Reference
from optrun.runner.storage.files import StorageError
from optrun.runner.storage.trace import COUNTS
from optrun.solvers import Iterate, NoProgress

Status = Literal["converged", "max_iter", "max_seconds", "stalled", "diverged", "failed", "interrupted", "skipped"]

_UNKNOWN_COUNTS = (math.nan,) * 5
_BLOW_UP = 1e12  # times the initial suboptimality
_PATIENCE = 100  # iterations without a better F, once F is within rounding of F*
_STEADY_RISE = 20  # iterations of rising F above F(x⁰) that make a spent budget a divergence


class Outcome(NamedTuple):
    status: Status
    message: str
    spent: dict[str, float] | None = None
    """The time and the counts at the very end, with those of an iteration that was cut short."""


class _Over(BaseException):
    """Unwinds a solver from the call in which it handed over an iterate, past any `except Exception`."""


class _Session:
    """The clock runs from the solver's start, and stops whenever an iterate is being measured."""

    def __init__(self, problem: Problem, stop: Stop, recorder: Recorder) -> None:
        self.problem, self.stop, self.recorder = problem, stop, recorder
        self.stopwatch, self.judge = Stopwatch(), _Judge(stop, recorder.reference)
        self.meter = CountingMeter(self.stopwatch, stop.max_seconds)
        self.iteration, self.mark = 0, 0.0
        self.outcome: Outcome | None = None
        self.error: Exception | None = None

    def run(self, solver: Any) -> None:
        own_problem = counted(self.problem, self.meter)
        self.outcome = self.judge.verdict(
            0, self.recorder.record(0, Iterate(self.problem.x0), 0.0, self.meter.counts())
        )
        if self.outcome is None and not interrupts.received():
            self.stopwatch.resume()
            with contextlib.suppress(_Over):
                protocol.run(solver, own_problem, self.receive)
            self.stopwatch.pause()
            if self.error:
                raise self.error
            if not (self.outcome or interrupts.received()):
                self.outcome = self.judge.returned(self.iteration)

    def receive(self, iterate: Iterate, place: Callable[[], str]) -> None:
        self.stopwatch.pause()
        if not (self.outcome or self.error):  # else a library has swallowed the first request to stop
            try:
                protocol.check(iterate, place, self.problem.x0, self.recorder.metrics)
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
        if outcome is None and seconds > stop.max_seconds:
            return self.judge.out_of("max_seconds", f"stop.max_seconds={stop.max_seconds:g}")
        return outcome


def drive(solver: Any, problem: Problem, stop: Stop, recorder: Recorder) -> Outcome:
    session = _Session(problem, stop, recorder)
    stopwatch, meter, judge = session.stopwatch, session.meter, session.judge
    try:
        with stopwatch.ignoring_overheads(), np.errstate(all="ignore"):
            session.run(solver)
        outcome = session.outcome
    except OutOfTime:
        within = f"stop.max_seconds={stop.max_seconds:g} within iteration {session.iteration + 1}"
        outcome = session.outcome or judge.out_of("max_seconds", within)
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
    return outcome._replace(spent=None if getattr(solver, "sampled", False) else spent)


def failure(error: BaseException) -> Outcome:
    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        traceback.print_exception(error)
    return Outcome("failed", describe_exception(error))


class _Judge:
    """Decides from the values of F alone when a run is over, and how it ended."""

    def __init__(self, stop: Stop, reference: Reference) -> None:
        self.stop, self.reference = stop, reference
        self.last = self.best = math.inf
        self.rising = self.idle = 0

    def verdict(self, iteration: int, value: float) -> Outcome | None:
        reference, tol = self.reference, self.stop.tol
        excess = value - reference.value
        self.rising = self.rising + 1 if excess > self.last else 0
        self.idle = self.idle + 1 if excess >= self.best else 0
        self.last, self.best = excess, min(self.best, excess)

        if value < reference.lower_bound - reference.rounding:
            return Outcome(
                "failed",
                f"BUG: F = {value:.17g} at iteration {iteration} is below the proved lower bound "
                f"{reference.lower_bound:.17g}. The objective or the bound is wrong: trust no curve of this problem",
            )
        if not math.isfinite(value):
            cause = "has left the domain of F, or overflowed" if value == math.inf else f"has F = {value}"
            return Outcome("diverged", f"iterate {iteration} {cause}")
        if excess > _BLOW_UP * max(reference.start_value - reference.value, reference.scale):
            return Outcome("diverged", f"F grew from {reference.start_value:.4g} to {value:.4g}")
        if tol and self._is_within(tol, value):
            caveat = "" if reference.certified else ", against a reference that is not certified"
            if caveat and excess < -max(reference.rounding, tol * reference.scale):
                return Outcome(
                    "failed",
                    f"F = {value:.15g} at iteration {iteration} is below the reference's {reference.value:.15g}, "
                    "which is not certified and so is not F*: trust no curve of this problem",
                )
            reached = f"reached {tol:g}" if iteration else "the starting point is within the tolerance"
            return Outcome("converged", reached + caveat)
        if tol and self.idle > _PATIENCE and self.best <= reference.rounding:
            return Outcome("stalled", f"F has stopped falling, {self._at_the_certificate}")
        if iteration >= self.stop.max_iter:
            return self.out_of("max_iter", f"stop.max_iter={self.stop.max_iter}")
        return None

    def _is_within(self, tol: float, value: float) -> bool:
        """A reference that is wider than the tolerance proves nothing; its lower bound still may."""
        reference = self.reference
        if reference.width <= tol:
            return value - reference.value <= tol * reference.scale
        return tol >= reference.resolution and value - reference.lower_bound <= tol * reference.scale

    @property
    def _at_the_certificate(self) -> str:
        width, tol = self.reference.width, self.stop.tol
        return f"where F* is known to {width:.1e}" + (
            f", so stop.tol={tol:g} cannot be proved" if 0 < tol < width else ""
        )

    def out_of(self, status: Status, budget: str) -> Outcome:
        if self.rising >= _STEADY_RISE and self.last > self.reference.start_value - self.reference.value:
            return Outcome("diverged", f"F rose in each of the last {self.rising} iterations, and is above F(x⁰)")
        return Outcome(status, f"used up {budget}")

    def returned(self, iterations: int) -> Outcome:
        """A function may have a budget or a tolerance of its own, and is not wrong to keep to it."""
        reason = f"the solver returned by itself after {iterations:,} iterations"
        outcome = self.cannot_go_on(reason)
        return outcome if outcome.status == "stalled" else self.out_of("max_iter", f"its own budget: {reason}")

    def cannot_go_on(self, reason: str) -> Outcome:
        if self.last <= 100 * self.reference.rounding + self.reference.width * self.reference.scale:
            return Outcome("stalled", f"{reason}, {self._at_the_certificate}")
        return Outcome("failed", f"{reason}, at a relative suboptimality of {self.last / self.reference.scale:.1e}")
