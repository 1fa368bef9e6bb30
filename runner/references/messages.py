"""Say in words what is known of F*, and why it is not known more accurately."""

import math

from optrun.problems.certificates.budget import proof_budget
from optrun.problems.certificates.dependence import dependent_equations
from optrun.problems.certificates.local import BOX_FACTOR
from optrun.problems.proofs.conjugates import Unprovable
from optrun.runner.measuring.reference import Reference
from optrun.runner.references.finding import excess_of
from optrun.runner.references.goal import Goal
from optrun.runner.references.incumbent import Incumbent

_WARNING_GAP = 1e-9  # a relative duality gap of at most this causes no warning, unless the search ran out of time
_ROUNDING_MARGIN = 10  # rounding is named as the cause of a gap that is within this factor of the resolution of F
_DIAGNOSIS_SECONDS = 0.3
_GREATEST_FACTOR_SHOWN = 1e16


def describe_accuracy(reference: Reference) -> str:
    """Return a few words on the kind of the bound and its relative duality gap."""
    if reference.kind == "none":
        return "NOT CERTIFIED"
    return f"{'certified' if reference.certified else 'locally certified'} to {reference.width:.1e}"


def summarise(reference: Reference) -> str:
    """Return the printed line that gives F* and the accuracy to which it is proved."""
    value = f"{reference.value:.13g}"
    if reference.is_zero and reference.value != 0:
        value = f"{reference.value:.1e}, which is zero to rounding"
    condition = f", if {' and '.join(reference.trusts)} can be trusted" if reference.trusts else ""
    return f"reference: F* = {value}, {describe_accuracy(reference)}{condition}"


def explain_local_bound(reference: Reference, tolerance: float) -> str:
    """Return what a local bound proves, and why there is no global one."""
    factor, gain = reference.box_factor(tolerance) or 0.0, tolerance
    if factor < BOX_FACTOR:
        factor, gain = BOX_FACTOR, reference.width
    rounded_down = 10 ** math.floor(math.log10(min(factor, _GREATEST_FACTOR_SHOWN)))
    return (
        f"  No point within {rounded_down:.0e} times the size of x* is better by {gain:.1e} (relative). "
        f"Nothing as strong is proved of more distant points: {reference.why_not_global}."
    )


def accuracy_warning(reference: Reference, incumbent: Incumbent, goal: Goal) -> str | None:
    """Return a warning with its cause if there is no bound, or if the gap is too wide for the runs' tolerance."""
    time_limit = f"The search for F* used up reference.max_seconds={incumbent.seconds_allowed:g}"
    if reference.kind == "none":
        warning = (
            "F* is not certified, so curves are measured against the best value found, and no run counts as "
            f"converged: {reference.why_not_global}."
        )
        return f"{warning} {time_limit}, so a larger value may help." if reference.out_of_time else warning
    if reference.width <= (goal.sufficient if reference.out_of_time else max(goal.tolerance, _WARNING_GAP)):
        return None
    accuracy = (
        f"F* is {'certified' if reference.certified else 'locally certified'} only to a relative duality gap of "
        f"{reference.width:.1e}, so no smaller error is drawn"
    )
    if reference.out_of_time:
        return f"{time_limit}. {accuracy}. Raise reference.max_seconds to let the search finish."
    return f"{accuracy}: {_cause_of_wide_gap(reference, incumbent, goal)}."


def _cause_of_wide_gap(reference: Reference, incumbent: Incumbent, goal: Goal) -> str:
    """Return the reason, as far as it was measured, why a search that had enough time left this gap."""
    if reference.width <= _ROUNDING_MARGIN * reference.resolution:
        return (
            f"rounding errors allow no better, as F changes by {reference.noise / reference.scale:.1e} of its size "
            "when the last bits of x* change"
        )
    if reference.width <= goal.target:
        return f"the search stops at reference.tol={goal.target:g}. Lower that key for a narrower gap"
    stalled = "the search ended when none of its methods narrowed the gap any further"
    if incumbent.relaxation is None:
        return stalled
    try:
        with proof_budget(_DIAGNOSIS_SECONDS):
            dependence = dependent_equations(incumbent.problem.form())
    except Unprovable:
        dependence = None
    infeasibility = incumbent.relaxation.at(reference.x).infeasibility
    return dependence or f"{stalled}, at a point that misses the constraints by {infeasibility:.1e} of their size"


def x_star_warning(reference: Reference, incumbent: Incumbent, goal: Goal) -> str | None:
    """Return a warning if the user gave a point `x_star`, and it is not optimal to the runs' tolerance."""
    x_star = incumbent.problem.x_star
    if x_star is None:
        return None
    excess = excess_of(x_star, incumbent, reference)
    if excess <= max(goal.tolerance, _WARNING_GAP, reference.floor):
        return None
    fault = f"its relative error is {excess:.1e}" if math.isfinite(excess) else "F is not finite there"
    return f"x_star is not a minimiser: {fault}. Runs are measured against the better point that the search found."
