"""Decide when a run is over, and which status it gets.

The driver passes the objective F at each iterate to a judge, which compares F with the reference value for the
optimum F*. There are three judges: one for ordinary convex problems, one for problems whose constraints are met only
in the limit, and one for nonconvex problems, which have no reference value.
"""

import math
from typing import Literal, NamedTuple

from optrun.runner.config.schema import Stop
from optrun.runner.measuring.metrics import COMBINED, INFEASIBILITY, STATIONARITY
from optrun.runner.measuring.recorder import Recorder
from optrun.runner.measuring.reference import NoOptimum, is_within_tolerance

Status = Literal["converged", "max_iter", "max_seconds", "stalled", "diverged", "failed", "interrupted", "skipped"]

# Other modules look for these words in an outcome's message, to recognise a run that made no progress.
NO_GAIN = "without once improving on the starting point"

_BLOW_UP_FACTOR = 1e12  # a run has diverged once error > _BLOW_UP_FACTOR · max(initial error, reference.scale)
_PATIENCE = 100  # the number of iterations without a better error after which a run has stopped improving
_MIN_RISING_ITERATIONS = 20  # a shorter rise of the error is no evidence of divergence
_ROUNDING_MARGIN = 100  # a solver may get stuck at this multiple of the rounding error in F


class Outcome(NamedTuple):
    """How a run ended."""

    status: Status
    message: str
    spent: dict[str, float] | None = None
    """The time and the oracle counts at the end of the run, including those of an unfinished iteration."""
    counts_miss: str | None = None
    """The names of any matrices that the solver used directly, so that its products with them were not counted."""
    out_of_memory: bool = False
    """Whether the run failed for lack of memory, in which case `optrun resume` tries it again."""


class _ErrorHistory:
    """A summary of the errors of a run's iterates, from which stalling and divergence are recognised.

    Args:
        initial: The error at the starting point.
        scale: The size to which errors are relative, usually |F*|.
    """

    def __init__(self, initial: float, scale: float) -> None:
        self.initial, self.scale = initial, scale
        self.last = self.best = math.inf
        self.length = 0
        # Each of these counts consecutive iterates, up to and including the last one.
        self.rising_count = self.unimproved_count = self.large_error_count = 0

    def append(self, error: float) -> None:
        """Update the summary with the error of the next iterate."""
        # An error is large if it is more than twice the initial error, and exceeds it by more than the scale.
        is_large = error > self.initial + max(self.initial, self.scale)
        self.large_error_count = self.large_error_count + 1 if is_large else 0
        self.rising_count = self.rising_count + 1 if error > self.last else 0
        self.unimproved_count = self.unimproved_count + 1 if error >= self.best else 0
        self.last, self.best = error, min(self.best, error)
        self.length += 1

    def shift(self, gain: float) -> None:
        """Add to all errors so far, because the value from which they are measured has fallen by `gain`."""
        self.initial, self.last, self.best = self.initial + gain, self.last + gain, self.best + gain

    @property
    def has_never_improved(self) -> bool:
        """Return whether no iterate is better than the start, and the last `_PATIENCE` gave no new best error."""
        return self.unimproved_count >= _PATIENCE and self.best >= self.initial

    def evidence_of_divergence(self) -> str | None:
        """Describe how the run is diverging, or return None if the errors do not show that it is.

        A trend must have lasted for the whole second half of the run. The last few iterates would show only the phase
        that an oscillation had reached when the budget ended.
        """
        half = self.length / 2
        if self.rising_count >= max(half, _MIN_RISING_ITERATIONS) and self.last > self.initial:
            return f"F rose in each of the last {self.rising_count:,} iterations, and is above F(x⁰)"
        if self.has_never_improved and self.large_error_count >= half:
            return f"F never fell below F(x⁰), and was far above it in the last {self.large_error_count:,} iterations"
        return None


class Judge:
    """Judge a run on a convex problem by its error F(x) − F*, where the reference value stands for F*."""

    def __init__(self, stop: Stop, recorder: Recorder) -> None:
        self.stop, self.recorder, self.reference = stop, recorder, recorder.reference
        self.errors = _ErrorHistory(self.reference.start_value - self.reference.value, self.reference.scale)

    def check_iterate(self, iteration: int, value: float) -> Outcome | None:
        """Return the outcome if the run ends at the iterate that was just recorded, whose objective is `value`."""
        self._follow_reference()
        reference = self.reference
        self.errors.append(value - reference.value)
        if value < reference.global_bound - reference.rounding:
            return Outcome(
                "failed",
                f"BUG: F = {value:.17g} at iteration {iteration} is below the proved lower bound "
                f"{reference.global_bound:.17g}. The objective or the bound is wrong, so do not use any curve of this "
                "problem. `optrun check` tests both",
            )
        if self.recorder.violation:
            return Outcome("diverged", f"iterate {iteration} {self.recorder.violation}")
        if value == math.inf:
            return Outcome("diverged", f"iterate {iteration} has left the domain of F, or F has overflowed")
        if not math.isfinite(value):
            return Outcome("diverged", f"iterate {iteration} has F = {value}")
        if self.errors.last > _BLOW_UP_FACTOR * max(self.errors.initial, reference.scale):
            return Outcome("diverged", f"F grew from {reference.start_value:.4g} to {value:.4g}")
        return self._check_tolerance(iteration, value) or self._check_iteration_limit(iteration)

    def _follow_reference(self) -> None:
        """Take over the recorder's reference, which changes when the run finds a better point."""
        if self.recorder.reference is not self.reference:
            self.errors.shift(self.reference.value - self.recorder.reference.value)
            self.reference = self.recorder.reference

    def end_of_budget(self, status: Status, budget: str) -> Outcome:
        """Return the outcome of a run that has used up a budget. `budget` names the budget in the message."""
        evidence = self.errors.evidence_of_divergence()
        if evidence and not self._may_be_primal_dual:
            return Outcome("diverged", evidence)
        if self.errors.has_never_improved and self.errors.initial > self.reference.rounding:
            return Outcome(status, f"used up {budget} {NO_GAIN}")
        return Outcome(status, f"used up {budget}")

    def solver_returned(self, iterations: int) -> Outcome:
        """Return the outcome of a solver that stopped by itself, which is no failure, as it may have its own budget.

        The run has stalled if it is as close to F* as can be measured. Otherwise it is judged as if at `stop.max_iter`.
        """
        reason = f"the solver returned by itself after {iterations:,} iterations"
        outcome = self.solver_gave_up(reason)
        if outcome.status == "stalled":
            return outcome
        return self.end_of_budget("max_iter", f"its own budget: {reason}")

    def solver_gave_up(self, reason: str) -> Outcome:
        """Return the outcome of a solver that cannot take another step: `stalled` near F*, and otherwise `failed`."""
        if self._is_at_accuracy_limit:
            return Outcome("stalled", f"{reason}, {self._describe_accuracy_limit()}")
        relative_error = self.errors.last / self.reference.scale
        return Outcome("failed", f"{reason}, at a relative suboptimality of {relative_error:.1e}")

    @property
    def _may_be_primal_dual(self) -> bool:
        """Return whether the solver reports a dual variable, or the problem is of a kind that needs one.

        A problem needs one if it has a `dual_bound`, or constraints on Lx, for which the recorder has a `relaxation`.
        The error of a convergent primal-dual method can rise for any number of iterations before it falls. Its run is
        therefore called diverged only if F is not finite or the error grows by `_BLOW_UP_FACTOR`.
        """
        recorder = self.recorder
        return recorder.has_seen_dual or recorder.problem.dual_bound is not None or recorder.relaxation is not None

    def _check_iteration_limit(self, iteration: int) -> Outcome | None:
        if iteration < self.stop.max_iter:
            return None
        return self.end_of_budget("max_iter", f"stop.max_iter={self.stop.max_iter}")

    def _check_tolerance(self, iteration: int, value: float) -> Outcome | None:
        """Return the outcome if the run has reached `stop.tol`, or has come as close to F* as can be measured."""
        reference, tol = self.reference, self.stop.tol
        if not tol:
            return None
        if is_within_tolerance(value, reference, tol):
            reached = f"reached {tol:g}" if iteration else "the starting point is within the tolerance"
            caveat = "" if reference.certified else ", against a locally certified reference"
            return Outcome("converged", reached + caveat)
        has_stopped_improving = self.errors.unimproved_count > _PATIENCE
        if has_stopped_improving and self.errors.best <= self._least_error and self._is_at_accuracy_limit:
            return Outcome("stalled", f"F has stopped falling, {self._describe_accuracy_limit()}")
        return None

    @property
    def _least_error(self) -> float:
        """Return the error that even an exact minimiser may show."""
        return self.reference.rounding

    @property
    def _is_at_accuracy_limit(self) -> bool:
        """Return whether the last error is no greater than rounding and the reference's duality gap can explain."""
        reference = self.reference
        return self.errors.last <= _ROUNDING_MARGIN * reference.rounding + reference.floor * reference.scale

    def _describe_accuracy_limit(self) -> str:
        """Return the end of the message for a stalled run, which says how accurately F* is known."""
        if self.reference.kind == "none":
            return "at the best value found, which is not certified to be F*"
        relative_gap, tol = self.reference.width, self.stop.tol
        description = f"where F* is known to a relative accuracy of {relative_gap:.1e}"
        if 0 < tol < relative_gap:
            description += f", so convergence to stop.tol={tol:g} cannot be proved"
        return description


class _ConstrainedJudge(Judge):
    """Judge a run whose iterates meet the constraints on Lx, such as Ax = b, only in the limit.

    F may be below F* at an infeasible point, so the error is the greater of |F − F*| / |F*| and the infeasibility.
    """

    def check_iterate(self, iteration: int, value: float) -> Outcome | None:
        self._follow_reference()
        reference, measured = self.reference, self.recorder.measured
        is_feasible = not measured[INFEASIBILITY]
        contradicts_bound = is_feasible and value < reference.global_bound - reference.rounding
        if contradicts_bound or not math.isfinite(value):
            return super().check_iterate(iteration, value)
        error = (measured[COMBINED] or 0.0) * reference.scale
        if iteration == 0:
            self.errors.initial = error
        # The iterate is judged as if it were a feasible point with the same error.
        outcome = super().check_iterate(iteration, reference.value + error)
        if outcome and outcome.status == "diverged":
            return Outcome("diverged", f"F is {value:.4g} and the infeasibility is {measured[INFEASIBILITY]:.1e}")
        return outcome

    @property
    def _least_error(self) -> float:
        """Return the error that even an exact minimiser may show, since the reference value is only an estimate."""
        return self.reference.rounding + self.reference.floor * self.reference.scale


class _StationarityJudge(Judge):
    """Judge a run on a nonconvex problem by the norm of its gradient mapping, relative to that at the starting point.

    A small gradient mapping shows that a point is nearly stationary, and not that it is a minimiser.
    """

    def check_iterate(self, iteration: int, value: float) -> Outcome | None:
        error, tol = self.recorder.measured[STATIONARITY], self.stop.tol
        if self.recorder.violation:
            return Outcome("diverged", f"iterate {iteration} {self.recorder.violation}")
        if error is None or not error < _BLOW_UP_FACTOR:
            return Outcome("diverged", f"iterate {iteration} has F = {value:.4g}")
        self.errors.last = error
        if tol and error <= tol:
            return Outcome(
                "converged", f"the gradient mapping fell by a factor of {tol:g}, which does not prove optimality"
            )
        return self._check_iteration_limit(iteration)

    def solver_gave_up(self, reason: str) -> Outcome:
        return Outcome("failed", f"{reason}, at a relative gradient mapping of {self.errors.last:.1e}")


def judge_for(stop: Stop, recorder: Recorder) -> Judge:
    """Return a judge of the right kind for the problem whose iterates the recorder measures."""
    if isinstance(recorder.reference, NoOptimum):
        return _StationarityJudge(stop, recorder)
    if recorder.relaxation:
        return _ConstrainedJudge(stop, recorder)
    return Judge(stop, recorder)
