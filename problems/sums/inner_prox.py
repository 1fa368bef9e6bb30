"""The prox of a sum g(z) + h(Lz) that has no closed form, computed by an inner iteration.

The prox at v with step t minimises g(z) + h(Lz) + ‖z − v‖²/(2t). A dual variable y gives the primal point
z(y) = prox_{tg}(v − tLᵀy). FISTA solves the dual problem with the step σ = 1/(t‖L‖²):

    y⁺ = prox_{σh*}(w + σLz(w)),    w⁺ = y⁺ + k/(k + 3)·(y⁺ − y),

where w is the extrapolated point, h* is the convex conjugate of h, and k counts the steps since the last restart. The
momentum is restarted whenever (w − y⁺)ᵀ(y⁺ − y) > 0, as in O'Donoghue and Candès, "Adaptive restart for accelerated
gradient schemes" (2015).
"""

from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.maps.linear import IDENTITY
from optrun.problems.meter import Meter
from optrun.problems.sums.form import CompositeForm
from optrun.problems.sums.split import split_of

_MAX_STEPS = 20_000
_MIN_STEPS_BETWEEN_CHECKS = 2  # a check of the duality gap costs about as much as a step
_STEPS_PER_EXTRA_INTERVAL = 4  # after k steps, the next check comes k/4 steps later
_GAP_ROUNDING = 16 * EPSILON  # the relative rounding error of the duality gap


def missing_projection(form: CompositeForm) -> str:
    """Return the words that follow "This solver needs …" when no prox can enforce the constraints of an objective.

    The inner iteration is no substitute, because it satisfies a constraint among the hᵢ only in the limit.
    """
    if any(constraint.map is not IDENTITY for constraint in form.constraints):
        reason = "a constraint applies to Lx, for a linear operator L, and not to x itself"
    else:
        reason = "a constraint is added to another constraint or penalty, and their sum has no closed-form prox"
    return (
        f"a prox that satisfies every constraint exactly. This problem has none, because {reason}. "
        "Use a solver that handles each term separately, such as solver=pdhg or solver=auto"
    )


class InnerProx:
    """This object computes proxes of one sum, and starts each from the dual solution of the one before.

    Args:
        form: The sum, which must have at least one term hᵢ(Lᵢx).
        meter: The meter that counts the inner steps and the proxes of g and h* that they take.
    """

    def __init__(self, form: CompositeForm, meter: Meter) -> None:
        self.g, self.h, self.L = split_of(form, meter)
        self.meter = meter
        self.y = self.h.initial_dual()

    def solve(self, v: Array, t: float, reference_point: Array | None, relative_gap: float) -> Array:
        """Return an approximate prox z of t times the sum, at v.

        The iteration stops when t times the duality gap is at most relative_gap·‖z − reference_point‖². Without a
        reference point it continues until the gap is as small as rounding allows. It takes at most `_MAX_STEPS` steps.
        """
        g, h, L = self.g, self.h, self.L
        sigma = 1 / (t * L.norm() ** 2)
        extrapolated = self.y
        steps_since_restart = 0
        next_check = _MIN_STEPS_BETWEEN_CHECKS
        for steps in range(1, _MAX_STEPS + 1):
            before_prox = extrapolated + sigma * (L @ g.prox(v - t * (L.T @ extrapolated), t))
            y = h.conjugate_prox(before_prox, sigma)
            change = y - self.y
            steps_since_restart = 0 if dot(extrapolated - y, change) > 0 else steps_since_restart + 1
            extrapolated = y + steps_since_restart / (steps_since_restart + 3) * change
            self.y = y
            self.meter.charge(inner=1)
            if steps < min(next_check, _MAX_STEPS):
                continue

            next_check += max(_MIN_STEPS_BETWEEN_CHECKS, steps // _STEPS_PER_EXTRA_INTERVAL)
            z = g.prox(v - t * (L.T @ y), t)
            tolerance = _GAP_ROUNDING * t * L.norm() * norm(y) * norm(v)
            if reference_point is not None:
                tolerance = max(relative_gap * dot(z - reference_point, z - reference_point), tolerance)
            gap = self._duality_gap(L @ z, (before_prox - y) / sigma)
            if not t * gap > tolerance:  # written so that a gap of NaN also stops the iteration
                break
        return z

    def _duality_gap(self, Lz: Array, u: Array) -> float:
        """Return h(Lz) + h*(y) − yᵀLz, given a point u at which y is a subgradient of h, so h*(y) = yᵀu − h(u)."""
        return self.h.value(Lz) - self.h.value(u) - dot(self.y, Lz - u)
