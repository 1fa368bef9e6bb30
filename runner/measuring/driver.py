"""The one driver: it pulls iterates from a solver, and owns the clock, the counters and the stop."""

import math
import os
import traceback
from typing import Literal, NamedTuple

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
from optrun.solvers import Iterate, NoProgress, Solver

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


def drive(solver: Solver, problem: Problem, stop: Stop, recorder: Recorder) -> Outcome:
    stopwatch = Stopwatch()
    meter = CountingMeter(stopwatch, stop.max_seconds)
    judge, iteration, iterates = _Judge(stop, recorder.reference), 0, None
    try:
        with stopwatch.ignoring_overheads(), np.errstate(all="ignore"):
            own_problem = counted(problem, meter)
            outcome = judge.verdict(0, recorder.record(0, Iterate(problem.x0), 0.0, meter.counts()))
            while outcome is None and not interrupts.received():
                before = stopwatch.seconds
                stopwatch.resume()
                iterates = iterates or protocol.start(solver, own_problem)
                iterate = next(iterates)
                stopwatch.pause()

                protocol.check(iterate, iterates, problem.x0)
                if iterate.budget == 0:
                    continue
                if iterate.budget is None:
                    iteration, seconds, counts = iteration + 1, stopwatch.seconds, meter.counts()
                elif iterate.budget > stop.max_iter:
                    return judge.out_of("max_iter", f"stop.max_iter={stop.max_iter}")
                else:  # a fresh run, which costs only itself
                    iteration, seconds, counts = iterate.budget, stopwatch.seconds - before, _UNKNOWN_COUNTS
                    if not math.isfinite(recorder.problem.objective(iterate.x)):
                        iterate = Iterate(problem.x0)  # cut off outside the domain of F, it has nothing better to offer
                outcome = judge.verdict(iteration, recorder.record(iteration, iterate, seconds, counts))
                if outcome is None and stopwatch.seconds > stop.max_seconds:
                    raise OutOfTime
    except OutOfTime:
        within = f" within iteration {iteration + 1}" if stopwatch.is_running else ""
        outcome = judge.out_of("max_seconds", f"stop.max_seconds={stop.max_seconds:g}{within}")
    except NoProgress as reason:
        outcome = judge.cannot_go_on(str(reason) or "the solver can make no progress")
    except StopIteration as end:
        outcome = judge.cannot_go_on(protocol.why_it_ended(end))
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

    def cannot_go_on(self, reason: str) -> Outcome:
        if self.last <= 100 * self.reference.rounding + self.reference.width * self.reference.scale:
            return Outcome("stalled", f"{reason}, {self._at_the_certificate}")
        return Outcome("failed", f"{reason}, at a relative suboptimality of {self.last / self.reference.scale:.1e}")
