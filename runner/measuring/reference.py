"""The reference of a problem: the estimate of its optimal value F* against which every run is measured.

A reference consists of the objective F(x*) at the best point x* that was found, and a proved lower bound on F*. The
true F* lies between the two, and their difference is the duality gap. A reference with a finite lower bound is called
certified. The search for the points is in `runner/references`; this module turns the points into numbers.

Errors are relative to |F*|. If F* is zero, they are relative to the baseline, a typical size of F such as |F(0)|.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from optrun.problems.baseline import Baseline, baseline_of
from optrun.problems.capabilities import is_convex
from optrun.problems.certificates.choice import Certificate
from optrun.problems.core import EPSILON, Array, InputError
from optrun.problems.problem import Problem, bound_from_dual, finite_objective, relaxation_of, why_not_certified

FEASIBLE = 1e-7  # a point whose relative infeasibility is at most this counts as feasible
TRIVIAL_GAP = 1e-2  # a relative duality gap above this suggests a trivial bound, such as F* ≥ 0

_ZERO_THRESHOLD = 1e-13  # an F* below this fraction of the baseline is zero to rounding, unless proved otherwise
_RELATIVE_ROUNDING = 1e-12  # the relative error that is allowed in any evaluation of F or of its lower bound
_NOISE_MARGIN = 100  # rounding errors that were sampled at a few points may be this many times greater at others
_NOISE_PERTURBATIONS = (-3, -1, 2, 3)  # the rounding error is sampled at x·(1 + jε) for these j; ε is machine epsilon
_MIN_RELATIVE_GAP = 1e-14  # F(x*) is computed in floating point, so a smaller gap can arise by chance
_WARNING_GAP = 1e-9  # a finished search causes no warning if its relative duality gap is at most this


@dataclass(frozen=True, eq=False)
class Evidence:
    """The result of a search: the two points from which F(x*) and the lower bound can be computed again."""

    x: Array
    """The best primal point, x*."""
    bound_point: Array
    """The point that gave the best lower bound."""
    bound_point_is_dual: bool = False
    """Whether `bound_point` is a dual point. Otherwise it is a primal point, from which a dual point is derived."""
    time_limit_reached: float = math.inf
    """The search's time limit in seconds if the search ran out of time, and ∞ if the search finished."""
    known_bound: float | None = None
    """The lower bound at `bound_point`, if this process has just computed it. It is never stored in the cache."""

    @property
    def ran_out_of_time(self) -> bool:
        return math.isfinite(self.time_limit_reached)


@dataclass(frozen=True, eq=False)
class Reference:
    """An interval [lower_bound, value] that contains F*, and the scale to which errors are relative."""

    evidence: Evidence
    value: float
    """F(x*), which stands for F* in every curve."""
    lower_bound: float
    """A proved lower bound on F*, or −∞ if there is none."""
    start_value: float
    """F(x⁰). It shows whether a run improved on its starting point, and must never set the scale of an error."""
    baseline: Callable[[], Baseline]
    """Return a typical size of F, which is the scale if F* is zero. It is computed on demand, as it is expensive."""
    noise: float = 0.0
    """The measured rounding error of F near x*."""
    why_uncertified: str | None = None
    """The reason why there is no lower bound, as a clause for a message."""
    trusts: tuple[str, ...] = ()
    """The names of the user's own terms and functions that the lower bound assumes to be correct."""
    proof_failed: bool = False
    """Whether a formula for a lower bound gave no usable bound, or one of the user's terms failed a check."""

    @property
    def certified(self) -> bool:
        return self.lower_bound > -math.inf

    @property
    def can_confirm_convergence(self) -> bool:
        """Return whether a run that comes close to `value` may be called converged.

        Without a lower bound, this holds only if the problem has no formula for one and the search ran to its end.
        A failed proof or an unfinished search is a sign that `value` may be far above F*.
        """
        return self.certified or not (self.proof_failed or self.evidence.ran_out_of_time)

    @cached_property
    def is_zero(self) -> bool:
        """Return whether F* cannot be distinguished from zero, so that an error cannot be relative to |F*|."""
        uncertainty = _NOISE_MARGIN * self.noise
        # F* is certainly not zero if both ends of its interval agree in sign, and in size to a factor of two.
        is_proved_positive = self.lower_bound > max(self.value / 2, uncertainty)
        is_proved_negative = self.value < -uncertainty and self.lower_bound > 2 * self.value
        if is_proved_positive or is_proved_negative:
            return False
        return abs(self.value) <= max(uncertainty, _ZERO_THRESHOLD * self.baseline().size)

    @cached_property
    def scale(self) -> float:
        """Return the denominator of the relative suboptimality: |F*|, or the baseline if F* is zero."""
        return self.baseline().size if self.is_zero else abs(self.value)

    @property
    def scale_kind(self) -> str:
        """Return the name under which run.json records the choice of `scale`."""
        return self.baseline().kind if self.is_zero else "optimum"

    @cached_property
    def rounding(self) -> float:
        """Return a generous bound on the absolute rounding error in F. Smaller discrepancies are not faults."""
        return _RELATIVE_ROUNDING * self.scale + _NOISE_MARGIN * self.noise

    @cached_property
    def resolution(self) -> float:
        """Return the smallest relative duality gap that is meaningful, given the rounding error in F."""
        return max(2 * self.noise / self.scale, _MIN_RELATIVE_GAP)

    @cached_property
    def width(self) -> float:
        """Return the relative duality gap, but at least `resolution`. No smaller suboptimality can be measured.

        A reference that is not certified has no duality gap, and returns `resolution`.
        """
        if not self.certified:
            return self.resolution
        return max((self.value - self.lower_bound) / self.scale, self.resolution)


class NoOptimum(Reference):
    """The placeholder for a nonconvex problem, whose F* is unknown. Runs are measured by the gradient mapping."""

    is_zero = False
    scale = 1.0
    rounding = 0.0
    width = 0.0


def accuracy_warning(reference: Reference, tol: float) -> str | None:
    """Return a warning if the reference is not certified, ran out of time, or has `width` > max(tol, _WARNING_GAP)."""
    evidence = reference.evidence
    if not reference.certified:
        cause = reference.why_uncertified
        warning = f"F* is not certified, so curves are measured against the best value found: {cause}."
        if evidence.ran_out_of_time:
            warning += " The search for F* also used up reference.max_seconds, so a larger value may help."
        return warning
    accuracy = f"F* is certified only to a relative duality gap of {reference.width:.1e}, so no smaller error is drawn"
    if evidence.ran_out_of_time:
        return (
            f"The search for F* used up reference.max_seconds={evidence.time_limit_reached:g}. {accuracy}. "
            "Raise reference.max_seconds to let the search finish."
        )
    if reference.width > max(tol, _WARNING_GAP):
        return f"{accuracy}. If the problem has a data matrix, the gap may be smaller with centred and scaled columns."
    return None


def lazy_baseline(problem: Problem) -> Callable[[], Baseline]:
    """Return a function that computes the problem's baseline when first called, and then remembers it."""
    return cache(partial(baseline_of, problem))


def nonconvex_reference(problem: Problem) -> NoOptimum | None:
    """Return a placeholder reference if the problem is nonconvex and has no lower bound, and otherwise None."""
    if is_convex(problem.loss) or problem.lower_bound:
        return None
    return NoOptimum(
        evidence=Evidence(x=problem.x0 * math.nan, bound_point=problem.x0),
        value=math.nan,
        lower_bound=-math.inf,
        start_value=finite_objective(problem, problem.x0),
        baseline=lazy_baseline(problem),
        why_uncertified="the problem is not convex",
    )


def from_evidence(problem: Problem, evidence: Evidence) -> Reference:
    """Build a reference by evaluating F and the lower bound at the given points, so that no cached number is trusted.

    The lower bound is evaluated only if `evidence.known_bound` is None. It is discarded if a finished search left a
    relative duality gap above `TRIVIAL_GAP` and there is a known reason why the proof fails.

    Raises:
        InputError: If the lower bound is above F(x*), which proves that a formula is wrong.
    """
    bound = bound_function(problem, evidence)
    lower = evidence.known_bound
    if lower is None:
        lower = float(bound(evidence.bound_point)) if bound else -math.inf
    value, noise = upper_value(problem, evidence), measured_noise(problem, evidence.x)
    start_value = finite_objective(problem, problem.x0)
    reference = Reference(evidence, value, lower, start_value, lazy_baseline(problem), noise)
    if lower > value + reference.rounding:
        raise _wrong_bound_error(bound, lower, value)
    if not reference.certified:
        has_formula = problem.lower_bound is not None or problem.dual_bound is not None
        cause = explain_missing_bound(problem, evidence)
        return replace(reference, lower_bound=-math.inf, why_uncertified=cause, proof_failed=has_formula)
    if reference.width > TRIVIAL_GAP and not evidence.ran_out_of_time:
        # When a proof fails, a trivial bound can remain. Keeping that bound would hide every curve below the gap.
        cause_of_gap = why_not_certified(problem, evidence.x)
        if cause_of_gap:
            return replace(reference, lower_bound=-math.inf, why_uncertified=cause_of_gap, proof_failed=True)
    # A `Certificate` is a bound that optrun derived from the terms. Any other bound was given with the problem.
    trusts = bound.trusts if isinstance(bound, Certificate) else ("the problem's own lower_bound",)
    return replace(reference, lower_bound=min(lower, value), trusts=trusts)


def bound_function(problem: Problem, evidence: Evidence) -> Callable[[Array], float] | None:
    """Return the function that maps `evidence.bound_point` to a lower bound on F*, if the problem has one."""
    return bound_from_dual(problem) if evidence.bound_point_is_dual else problem.lower_bound


def _wrong_bound_error(bound: Callable[[Array], float] | None, lower: float, value: float) -> InputError:
    """Return the error for a lower bound that exceeds a value of F. It names the user's terms if they are at fault."""
    contradiction = f"it gave {lower:.15g}, but F is {value:.15g} at the best point found"
    if isinstance(bound, Certificate) and bound.trusts:
        return InputError(
            f"A formula of {' or '.join(bound.trusts)} must be wrong. The lower bound on F* is computed from these "
            f"formulas, and {contradiction}. Run `optrun check` on the problem to test each formula."
        )
    return InputError(
        f"The problem's lower bound is wrong: {contradiction}. A bound must come from a feasible dual point. "
        "Run `optrun check` on the problem to test the bound."
    )


def explain_missing_bound(problem: Problem, evidence: Evidence) -> str:
    """Return the reason why the search proved no finite lower bound."""
    cause = why_not_certified(problem, evidence.x)
    dual_bound = bound_from_dual(problem)
    if cause is None and evidence.bound_point_is_dual and isinstance(dual_bound, Certificate):
        failure = dual_bound.attempt(evidence.bound_point).failure
        cause = None if failure is None else str(failure)
    return cause or "the lower bound was −∞ at every point that the search tried"


def upper_value(problem: Problem, evidence: Evidence) -> float:
    """Return F(x*), the upper estimate of F*.

    If x* violates constraints on Lx slightly, F(x*) may be below F*. A penalty is then added, in proportion to each
    violation times the norm of its Lagrange multiplier.
    """
    relaxation = relaxation_of(problem)  # None unless the problem has constraints that the prox does not enforce
    if relaxation is None:
        return problem.objective(evidence.x)
    multipliers = evidence.bound_point if evidence.bound_point_is_dual else None
    return relaxation.estimate_from_above(evidence.x, multipliers)


def measured_noise(problem: Problem, x: Array) -> float:
    """Estimate the rounding error in F(x) as the greatest change in F when the last bits of x are perturbed."""
    value = finite_objective(problem, x)
    changes = [abs(finite_objective(problem, x * (1 + steps * EPSILON)) - value) for steps in _NOISE_PERTURBATIONS]
    return max(filter(math.isfinite, changes), default=0.0)
