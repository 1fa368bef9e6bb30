"""The reference: a value F(x*) and a proved lower bound, between which F* lies."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

from optrun.problems.baseline import Baseline, baseline_of
from optrun.problems.capabilities import is_convex
from optrun.problems.certificates.choice import Certificate
from optrun.problems.core import EPSILON, Array, InputError
from optrun.problems.problem import Problem, bound_from_dual, finite_objective, relaxation_of, why_not_certified

_ZERO = 1e-13  # of the baseline: an F* this small is zero to rounding, unless it is proved not to be
_NOISE_MARGIN = 100  # rounding errors that were sampled at a few points may be this much greater at others
_NARROWEST = 1e-14  # the upper end of a certificate is F as computed, and can meet the lower by chance
FEASIBLE = 1e-7  # the infeasibility up to which a dual point can price what is left
_USUAL_TOLERANCE = 1e-9
_USELESS = 1e-2  # the width of a certificate


@dataclass(frozen=True, eq=False)
class Evidence:
    """The points from which both ends of the certificate can be computed again."""

    x: Array
    witness: Array
    """The point that gave the best lower bound."""
    witness_is_dual: bool = False
    cut_short_at: float = math.inf
    """The budget in seconds, if it ran out."""
    proved: float | None = None
    """The bound at the witness, where this process has just computed it. It is never stored."""


@dataclass(frozen=True, eq=False)
class Reference:
    evidence: Evidence
    value: float
    lower_bound: float
    """−∞ where the problem has none."""
    start_value: float
    """F(x⁰). It tells whether a run went up or down, and must never set the scale of an error."""
    baseline: Callable[[], Baseline]
    """Called only where F* may be zero, as it takes many passes over the targets."""
    noise: float = 0.0
    """The rounding error of F near x*, as measured."""
    obstacle: str | None = None
    """Why there is no lower bound."""
    trusts: tuple[str, ...] = ()
    """The user's own code on which the lower bound rests."""
    proof_failed: bool = False
    """Whether the terms have a certificate, and it proved nothing at x*. The likeliest cause is that x* is none."""

    @property
    def certified(self) -> bool:
        return self.lower_bound > -math.inf

    @property
    def can_confirm_convergence(self) -> bool:
        """Return whether a run that comes close to `value` may be called converged.

        Without a lower bound, this holds only if the problem has no formula for one and the search ran to its end.
        A failed proof or an unfinished search is a sign that `value` may be far above F*.
        """
        return self.certified or not (self.proof_failed or math.isfinite(self.evidence.cut_short_at))

    @cached_property
    def is_zero(self) -> bool:
        """Whether F* cannot be told from zero."""
        blur = _NOISE_MARGIN * self.noise
        is_proved_positive = self.lower_bound > max(self.value / 2, blur)
        is_proved_negative = self.value < -blur and self.lower_bound > 2 * self.value
        if is_proved_positive or is_proved_negative:
            return False
        return abs(self.value) <= max(blur, _ZERO * self.baseline().size)

    @cached_property
    def scale(self) -> float:
        """The divisor of relative suboptimality: |F*|, or the data's baseline where F* is zero."""
        return self.baseline().size if self.is_zero else abs(self.value)

    @property
    def scale_kind(self) -> str:
        return self.baseline().kind if self.is_zero else "optimum"

    @cached_property
    def rounding(self) -> float:
        """A generous allowance for the error in F and in its bound, before either is called wrong."""
        return 1e-12 * self.scale + _NOISE_MARGIN * self.noise

    @cached_property
    def resolution(self) -> float:
        """The narrowest that a certificate can honestly be."""
        return max(2 * self.noise / self.scale, _NARROWEST)

    @cached_property
    def width(self) -> float:
        """The relative suboptimality below which nothing is proved."""
        return max((self.value - self.lower_bound) / self.scale if self.certified else 0.0, self.resolution)


class NoOptimum(Reference):
    """For a problem that is not convex and has no bound. Its runs go by the gradient map."""

    is_zero, scale, rounding, width = False, 1.0, 0.0, 0.0


def shortfall(reference: Reference, tol: float) -> str | None:
    """A warning, if the certificate is absent, or too wide for this tolerance."""
    budget = reference.evidence.cut_short_at
    if not reference.certified:
        cause = reference.obstacle
        if math.isfinite(budget):
            cause += ". The search also used up reference.max_seconds"
        return f"F* is not certified, so curves are measured against the best value found: {cause}."
    if math.isfinite(budget):
        return (
            f"The reference used up reference.max_seconds={budget:g}, so its certificate is {reference.width:.1e} "
            "wide. Figures stop at that width."
        )
    if reference.width > max(tol, _USUAL_TOLERANCE):
        return (
            f"F* could be certified only to {reference.width:.1e}, and figures stop at that width. "
            "The usual causes are a ρ that is tiny beside the data, and columns that are not centred and scaled."
        )
    return None


def lazy_baseline(problem: Problem) -> Callable[[], Baseline]:
    return cache(partial(baseline_of, problem))


def without_optimum(problem: Problem) -> Reference | None:
    if is_convex(problem.loss) or problem.lower_bound:
        return None
    nowhere = Evidence(problem.x0 * math.nan, problem.x0)
    start_value, obstacle = finite_objective(problem, problem.x0), "the problem is not convex"
    return NoOptimum(nowhere, math.nan, -math.inf, start_value, lazy_baseline(problem), obstacle=obstacle)


def from_evidence(problem: Problem, evidence: Evidence) -> Reference:
    """Evaluate both ends afresh, so that no stored number is ever trusted."""
    bound = bound_from_dual(problem) if evidence.witness_is_dual else problem.lower_bound
    if (lower := evidence.proved) is None:
        lower = float(bound(evidence.witness)) if bound else -math.inf
    value, noise = upper_value(problem, evidence), measured_noise(problem, evidence.x)
    start_value = finite_objective(problem, problem.x0)
    reference = Reference(evidence, value, lower, start_value, lazy_baseline(problem), noise)
    if lower > value + reference.rounding:
        clash = f"it gave {lower:.15g}, yet F reaches {value:.15g}"
        if isinstance(bound, Certificate) and bound.trusts:
            owners = " or ".join(bound.trusts)
            raise InputError(f"A formula of {owners} must be wrong. The certificate rests on them, and {clash}.")
        raise InputError(
            f"The problem's lower bound is wrong: {clash}. A bound must come from a feasible dual point; "
            "`optrun check` tests it."
        )
    if not reference.certified:
        has_bound = problem.lower_bound is not None or problem.dual_bound is not None
        cause = _why_no_bound(problem, evidence)
        return replace(reference, lower_bound=-math.inf, obstacle=cause, proof_failed=has_bound)
    # A trivial bound such as F* ≥ 0, left over when the proof fails, would put every curve below the figure's floor.
    is_trivial = reference.width > _USELESS and evidence.cut_short_at == math.inf
    if is_trivial and (cause := why_not_certified(problem, evidence.x)):
        return replace(reference, lower_bound=-math.inf, obstacle=cause, proof_failed=True)
    trusts = bound.trusts if isinstance(bound, Certificate) else ("the problem's own lower_bound",)
    return replace(reference, lower_bound=min(lower, value), trusts=trusts)


def _why_no_bound(problem: Problem, evidence: Evidence) -> str:
    """Return the reason why the search proved no finite lower bound."""
    cause = why_not_certified(problem, evidence.x)
    dual_bound = bound_from_dual(problem)
    if cause is None and evidence.witness_is_dual and isinstance(dual_bound, Certificate):
        cause = dual_bound.obstacle(evidence.witness)
    return cause or "the lower bound was −∞ at every point that the search tried"


def upper_value(problem: Problem, evidence: Evidence) -> float:
    """F(x*). What x* still lacks of meeting any constraints behind maps is added, at the price of the dual point."""
    if relaxation := relaxation_of(problem):
        return relaxation.estimate_from_above(evidence.x, evidence.witness if evidence.witness_is_dual else None)
    return problem.objective(evidence.x)


def measured_noise(problem: Problem, x: Array) -> float:
    """How much F changes when x changes in its last bits, which reveals any cancellation within F."""
    value, *others = (finite_objective(problem, x * (1 + ulps * EPSILON)) for ulps in (0, -3, -1, 2, 3))
    return max(filter(math.isfinite, (abs(other - value) for other in others)), default=0.0)
