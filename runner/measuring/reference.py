"""The reference of a problem: the estimate of its optimal value F* against which every run is measured.

A reference consists of the objective F(x*) at the best point x* that was found, and a lower bound. Their difference is
the duality gap. There are three kinds of reference:

- `global`: the bound holds for every x, so F* lies between the bound and F(x*);
- `local`: the bound holds on a large box around x*;
- `none`: there is no bound, and F(x*) is merely the best value found.

Errors are relative to |F*|. If F* is zero, they are relative to the baseline, a typical size of F such as |F(0)|.
`runner/references` finds the points and proves the bounds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

from optrun.problems.baseline import Baseline, baseline_of
from optrun.problems.certificates.local import LocalBound
from optrun.problems.core import EPSILON, Array
from optrun.problems.problem import Problem, finite_objective, is_convex_problem
from optrun.runner.storage.record import ReferenceKind, ReferenceRecord

FEASIBLE = 1e-7  # a point whose relative infeasibility is at most this counts as feasible

_ZERO_THRESHOLD = 1e-13  # an F* below this fraction of the baseline is zero to rounding, unless proved otherwise
_RELATIVE_ROUNDING = 1e-12  # the relative error that is allowed in any evaluation of F or of its lower bound
_NOISE_MARGIN = 100  # rounding errors that were sampled at a few points may be this many times greater at others
_NOISE_PERTURBATIONS = (-3, -1, 2, 3)  # the rounding error is sampled at x·(1 + jε) for these j; ε is machine epsilon
_MIN_RELATIVE_GAP = 1e-14  # F(x*) is computed in floating point, so a smaller gap can arise by chance


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference:
    """The best point found, a lower bound, and the scale to which errors are relative."""

    x: Array
    """The best point found, x*."""
    value: float
    """F(x*), which stands for F* in every curve."""
    start_value: float
    """F(x⁰). It shows whether a run improved on its starting point, and must never set the scale of an error."""
    baseline: Callable[[], Baseline]
    """Return a typical size of F, which is the scale if F* is zero. It is computed on demand, as it is expensive."""
    kind: ReferenceKind = "none"
    global_bound: float = -math.inf
    """A number that is proved to be at most F*. It may be finite for any kind, but only `global` relies on it."""
    local_bound: LocalBound | None = None
    """The bound on boxes around x*, if the kind is `local`."""
    noise: float = 0.0
    """The measured rounding error of F near x*."""
    minimiser_error: float = 0.0
    """An estimate of the distance from x* to an exact minimiser."""
    why_not_global: str | None = None
    """The reason why the kind is not `global`, as a clause for a message."""
    trusts: tuple[str, ...] = ()
    """The names of the user's own terms and functions that the lower bound assumes to be correct."""
    out_of_time: bool = False
    """Whether the search used up its time before the gap was small enough."""

    @property
    def certified(self) -> bool:
        """Whether F* itself is proved to lie between `lower_bound` and `value`."""
        return self.kind == "global"

    @cached_property
    def lower_bound(self) -> float:
        """The bound of the reference's kind, or −∞ if it has none."""
        if self.kind == "global":
            return min(self.global_bound, self.value)
        if self.kind == "local" and self.local_bound is not None:
            return min(self.local_bound.value, self.value)
        return -math.inf

    @cached_property
    def is_zero(self) -> bool:
        """Whether F* cannot be distinguished from zero, so that an error cannot be relative to |F*|."""
        uncertainty = _NOISE_MARGIN * self.noise
        # F* is certainly not zero if both ends of its interval agree in sign, and in size to a factor of two.
        is_proved_positive = self.lower_bound > max(self.value / 2, uncertainty)
        is_proved_negative = self.value < -uncertainty and self.lower_bound > 2 * self.value
        if is_proved_positive or is_proved_negative:
            return False
        return abs(self.value) <= max(uncertainty, _ZERO_THRESHOLD * self.baseline().size)

    @cached_property
    def scale(self) -> float:
        """The denominator of the relative suboptimality: |F*|, or the baseline if F* is zero."""
        return self.baseline().size if self.is_zero else abs(self.value)

    @property
    def scale_kind(self) -> str:
        """The name under which run.json records the choice of `scale`."""
        return self.baseline().kind if self.is_zero else "optimum"

    @cached_property
    def rounding(self) -> float:
        """A generous bound on the absolute rounding error in F. Smaller discrepancies are not faults."""
        return _RELATIVE_ROUNDING * self.scale + _NOISE_MARGIN * self.noise

    @cached_property
    def resolution(self) -> float:
        """The smallest relative duality gap that is meaningful, given the rounding error in F."""
        return max(2 * self.noise / self.scale, _MIN_RELATIVE_GAP)

    @cached_property
    def width(self) -> float:
        """The relative duality gap, but at least `resolution`. It is ∞ if there is no bound."""
        return max((self.value - self.lower_bound) / self.scale, self.resolution)

    @property
    def floor(self) -> float:
        """The smallest relative suboptimality that is drawn: the gap, or without a bound the resolution of F."""
        return self.resolution if self.kind == "none" else self.width

    def box_factor(self, tol: float) -> float | None:
        """Return the greatest K such that no point within K times the size of x* is better by the fraction `tol`.

        The result is None unless the kind is `local`.
        """
        if self.kind != "local" or self.local_bound is None:
            return None
        return self.local_bound.greatest_factor(self.value - tol * self.scale)


class NoOptimum(Reference):
    """The placeholder for a nonconvex problem, whose F* is unknown. Runs are measured by the gradient mapping."""

    is_zero = False
    scale = 1.0
    rounding = 0.0
    resolution = 0.0


def is_within_tolerance(value: float, reference: Reference | ReferenceRecord, tol: float) -> bool:
    """Return whether an objective value is proved to be within the relative tolerance `tol` of the optimal value."""
    if reference.kind == "none" or reference.lower_bound is None:
        return False
    if reference.floor <= tol:
        return value - reference.value <= tol * reference.scale
    # The duality gap exceeds the tolerance, so the reference value may be far above F*. Compare with the lower bound
    # instead, and do not let a reference value that is too large inflate the scale.
    scale = min(reference.scale, abs(value)) if reference.scale_kind == "optimum" else reference.scale
    return tol >= reference.resolution and value - reference.lower_bound <= tol * scale


def lazy_baseline(problem: Problem) -> Callable[[], Baseline]:
    """Return a function that computes the problem's baseline when first called, and then remembers it."""
    return cache(partial(baseline_of, problem))


def nonconvex_reference(problem: Problem) -> NoOptimum | None:
    """Return a placeholder reference if the problem is nonconvex and has no lower bound, and otherwise None."""
    if is_convex_problem(problem) or problem.lower_bound:
        return None
    return NoOptimum(
        x=problem.x0 * math.nan,
        value=math.nan,
        start_value=finite_objective(problem, problem.x0),
        baseline=lazy_baseline(problem),
        why_not_global="the problem is not convex",
    )


def measured_noise(problem: Problem, x: Array) -> float:
    """Estimate the rounding error in F(x) as the greatest change in F when the last bits of x are perturbed."""
    value = finite_objective(problem, x)
    changes = [abs(finite_objective(problem, x * (1 + steps * EPSILON)) - value) for steps in _NOISE_PERTURBATIONS]
    return max(filter(math.isfinite, changes), default=0.0)
