"""When a run is over, and how it ended."""

import math
from typing import Literal, NamedTuple

from optrun.runner.config.schema import Stop
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY, STATIONARITY
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.reference import NoOptimum, Reference

Status = Literal["converged", "max_iter", "max_seconds", "stalled", "diverged", "failed", "interrupted", "skipped"]

NO_GAIN = "without once falling below F(x⁰)"

_BLOW_UP = 1e12  # times the initial suboptimality
_PATIENCE = 100  # iterations without a better F
_STEADY_RISE = 20  # iterations of rising F above F(x⁰) that make a spent budget a divergence


class Outcome(NamedTuple):
    status: Status
    message: str
    spent: dict[str, float] | None = None
    """The time and the counts at the very end, with those of an iteration that was cut short."""
    counts_miss: str | None = None
    """The matrices with which the solver worked uncounted."""
    out_of_memory: bool = False
    """Whether the run failed for lack of memory, in which case `optrun resume` tries it again."""


class Judge:
    """Goes by the values of F alone."""

    def __init__(self, stop: Stop, reference: Reference) -> None:
        self.stop, self.reference = stop, reference
        self.last = self.best = math.inf
        self.rising = self.idle = 0
        self.first = reference.start_value - reference.value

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
        if excess > _BLOW_UP * max(self.first, reference.scale):
            return Outcome("diverged", f"F grew from {reference.start_value:.4g} to {value:.4g}")
        if tol and self._is_within(tol, value):
            caveat = "" if reference.certified else ", against a reference that is not certified"
            if caveat and excess < -max(reference.rounding, tol * reference.scale):
                return Outcome(
                    "failed",
                    f"F = {value:.15g} at iteration {iteration} is below the reference's {reference.value:.15g}, "
                    "which is not certified and so is not F*: trust no curve of this problem",
                )
            if reference.can_confirm_convergence:
                reached = f"reached {tol:g}" if iteration else "the starting point is within the tolerance"
                return Outcome("converged", reached + caveat)
        if tol and self.idle > _PATIENCE and self.best <= reference.rounding and self._is_at_the_limit:
            return Outcome("stalled", f"F has stopped falling, {self._at_the_certificate}")
        if iteration >= self.stop.max_iter:
            return self.out_of("max_iter", f"stop.max_iter={self.stop.max_iter}")
        return None

    def _is_within(self, tol: float, value: float) -> bool:
        """A reference that is wider than the tolerance proves nothing; its lower bound still may."""
        reference = self.reference
        if reference.width <= tol:
            return value - reference.value <= tol * reference.scale
        # Such a reference may be far above F*, and its size is then no scale for the error.
        scale = reference.scale if reference.is_zero else min(reference.scale, abs(value))
        return tol >= reference.resolution and value - reference.lower_bound <= tol * scale

    @property
    def _is_at_the_limit(self) -> bool:
        """Of rounding or of the certificate."""
        reference = self.reference
        return self.last <= 100 * reference.rounding + reference.width * reference.scale

    @property
    def _at_the_certificate(self) -> str:
        width, tol = self.reference.width, self.stop.tol
        if not self.reference.certified:
            return "at the best value found, which is not certified"
        return f"where F* is known to {width:.1e}" + (
            f", so stop.tol={tol:g} cannot be proved" if 0 < tol < width else ""
        )

    def out_of(self, status: Status, budget: str) -> Outcome:
        reference, first = self.reference, self.first
        if self.rising >= _STEADY_RISE and self.last > first:
            return Outcome("diverged", f"F rose in each of the last {self.rising} iterations, and is above F(x⁰)")
        has_never_gained = self.idle >= _PATIENCE and self.best >= first > reference.rounding
        if has_never_gained and self.last > first + max(first, reference.scale):
            return Outcome("diverged", f"F is far above F(x⁰), and none of {self.idle:,} iterates was below it")
        if has_never_gained:
            return Outcome(status, f"used up {budget} {NO_GAIN}")
        return Outcome(status, f"used up {budget}")

    def returned(self, iterations: int) -> Outcome:
        """A function may have a budget or a tolerance of its own, and is not wrong to keep to it."""
        reason = f"the solver returned by itself after {iterations:,} iterations"
        outcome = self.cannot_go_on(reason)
        return outcome if outcome.status == "stalled" else self.out_of("max_iter", f"its own budget: {reason}")

    def cannot_go_on(self, reason: str) -> Outcome:
        if self._is_at_the_limit:
            return Outcome("stalled", f"{reason}, {self._at_the_certificate}")
        return Outcome("failed", f"{reason}, at a relative suboptimality of {self.last / self.reference.scale:.1e}")


class _StationarityJudge(Judge):
    """Without an F*, a run has converged when its gradient map is small. That proves no minimum."""

    def __init__(self, stop: Stop, recorder: Recorder) -> None:
        super().__init__(stop, recorder.reference)
        self.recorder = recorder

    def verdict(self, iteration: int, value: float) -> Outcome | None:
        if (error := self.recorder.measured[STATIONARITY]) is None or not error < _BLOW_UP:
            return Outcome("diverged", f"iterate {iteration} has F = {value:.4g}")
        self.last = error
        if self.stop.tol and error <= self.stop.tol:
            return Outcome("converged", f"the gradient map fell by {self.stop.tol:g}, which proves no minimum")
        return (
            self.out_of("max_iter", f"stop.max_iter={self.stop.max_iter}") if iteration >= self.stop.max_iter else None
        )

    def cannot_go_on(self, reason: str) -> Outcome:
        return Outcome("failed", f"{reason}, at a relative gradient map of {self.last:.1e}")


class _ConstrainedJudge(Judge):
    """F may be below F* at a point that is not feasible. So the error is the greater of |F − F*| and that."""

    def __init__(self, stop: Stop, recorder: Recorder) -> None:
        super().__init__(stop, recorder.reference)
        self.recorder = recorder

    def verdict(self, iteration: int, value: float) -> Outcome | None:
        reference, measured = self.reference, self.recorder.measured
        is_impossible = not measured[INFEASIBILITY] and value < reference.lower_bound - reference.rounding
        if is_impossible or not math.isfinite(value):
            return super().verdict(iteration, value)
        excess = (measured[COMBINED] or 0.0) * reference.scale
        self.first = self.first if iteration else excess
        outcome = super().verdict(iteration, reference.value + excess)
        if outcome and outcome.status == "diverged":
            return Outcome("diverged", f"F is {value:.4g} and the infeasibility {measured[INFEASIBILITY]:.1e}")
        return outcome


def judge_for(stop: Stop, recorder: Recorder) -> Judge:
    if isinstance(recorder.reference, NoOptimum):
        return _StationarityJudge(stop, recorder)
    return _ConstrainedJudge(stop, recorder) if recorder.relaxation else Judge(stop, recorder.reference)
