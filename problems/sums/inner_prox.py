"""The prox of a sum whose terms do not merge, by iterating on its dual."""

from optrun.problems.core import EPSILON, Array, dot, norm
from optrun.problems.meter import Meter
from optrun.problems.sums.form import Form
from optrun.problems.sums.split import split_of

_MOST_STEPS = 20_000


class InnerProx:
    """The prox of t(g + h∘L) at v is prox_{tg}(v − tLᵀy) for the best y. Restarted FISTA finds it, from the last."""

    def __init__(self, form: Form, meter: Meter) -> None:
        self.g, self.h, self.L = split_of(form, Meter())  # the caller has counted one prox for the whole
        self.y, self.meter = self.h.least_slope(), meter

    def solve(self, v: Array, t: float, anchor: Array | None, relative_gap: float) -> Array:
        """Until the gap is at most relative_gap·‖z − anchor‖²; with no anchor, to rounding."""
        g, h, L = self.g, self.h, self.L
        step = 1 / (t * L.norm() ** 2)
        ahead, age, next_check = self.y, 0, 2
        for steps in range(1, _MOST_STEPS + 1):
            pushed = ahead + step * (L @ g.prox(v - t * (L.T @ ahead), t))
            previous, y = self.y, h.conjugate_prox(pushed, step)
            age = 0 if dot(ahead - y, y - previous) > 0 else age + 1
            self.y, ahead = y, y + age / (age + 3) * (y - previous)
            self.meter.charge(inner=1)
            if steps == min(next_check, _MOST_STEPS):
                next_check += max(2, steps // 4)
                z = g.prox(v - t * (L.T @ y), t)
                allowed = 0.0 if anchor is None else relative_gap * dot(z - anchor, z - anchor)
                rounding = 16 * EPSILON * t * L.norm() * norm(y) * norm(v)
                if not t * self._above_tangent(L @ z, (pushed - y) / step) > max(allowed, rounding):
                    break
        return z

    def _above_tangent(self, image: Array, touching: Array) -> float:
        """By Moreau's identity y is a slope of h at `touching`. The gap is how far h lies above that tangent."""
        return self.h.value(image) - self.h.value(touching) - dot(self.y, image - touching)
