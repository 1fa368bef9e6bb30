"""FISTA's momentum and its adaptive restart, which all accelerated methods written in Python share.

An accelerated method takes each step from an extrapolated point y, and not from its last iterate x:

    x⁺ = step(y),    y⁺ = x⁺ + β(x⁺ − x).

With step(y) = prox_{tg}(y − t∇f(y)) this is FISTA. A momentum rule is the infinite sequence of the coefficients β.

Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems" (2009).
O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes" (2015).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Literal

from optrun.problems.capabilities import is_finite_everywhere
from optrun.problems.core import Array, Loss, dot

Momentum = Literal["none", "nesterov", "simple"]
MomentumRule = Callable[[], Iterator[float]]


def nesterov() -> Iterator[float]:
    """Yield βₖ = (sₖ − 1)/sₖ₊₁, where s₀ = 1 and sₖ₊₁ = (1 + √(1 + 4sₖ²))/2."""
    s = 1.0
    while True:
        next_s = (1 + math.sqrt(1 + 4 * s * s)) / 2
        yield (s - 1) / next_s
        s = next_s


def simple() -> Iterator[float]:
    """Yield βₖ = k/(k + 3) for k = 0, 1, 2, …"""
    return (k / (k + 3) for k in itertools.count())


MOMENTUM_RULES: dict[Momentum, MomentumRule] = {
    "none": lambda: itertools.repeat(0.0),
    "nesterov": nesterov,
    "simple": simple,
}


class Acceleration:
    """The state of FISTA between its steps: the last iterate x, the extrapolated point y and the last β.

    The caller steps from `y`, and passes the result to `extrapolate`. A restart goes back to the first β of the rule.

    Args:
        x0: The starting point, which is also the first y.
        rule: The momentum rule.
        restart: Whether to restart when (y − x⁺)ᵀ(x⁺ − x) > 0. As y − x⁺ is a multiple of the gradient mapping, this
            means that the momentum points uphill.
        domain: A loss that must be finite at y. Where it is not, y is put back to x and the rule starts again.
        skip_first: Whether to skip the rule's first β, which is zero, at the start and after y has left the domain.
            Other restarts never skip it.
    """

    def __init__(
        self,
        x0: Array,
        rule: MomentumRule = nesterov,
        *,
        restart: bool = True,
        domain: Loss | None = None,
        skip_first: bool = False,
    ) -> None:
        self._rule, self._restarts, self._skips_first = rule, restart, skip_first
        self._domain = None if domain is None or is_finite_everywhere(domain) else domain
        self._start_at(x0)

    def _start_at(self, x: Array) -> None:
        self.x = self.y = x
        self.beta = 0.0
        self.restart()
        if self._skips_first:
            next(self._betas)

    def restart(self) -> None:
        """Make the next extrapolation use the first β of the rule."""
        self._betas = self._rule()

    def extrapolate(self, x: Array) -> None:
        """Take the new iterate x, which was stepped to from `y`, and set `y` to the point for the next step."""
        previous, self.x = self.x, x
        if self._restarts and dot(self.y - x, x - previous) > 0:
            self.restart()
        self.beta = next(self._betas)
        if self.beta == 0:
            self.y = x
            return
        self.y = x + self.beta * (x - previous)
        if self._domain is not None and self._domain.value(self.y) == math.inf:
            self._start_at(x)
