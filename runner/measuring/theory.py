"""Holds each iterate to the solver's guarantee."""

import math

from optrun.problems.core import Array, norm
from optrun.runner.measuring.reference import Reference
from optrun.solvers import Guarantee, Iterate


class TheoryCheck:
    def __init__(self, guarantee: Guarantee | None, reference: Reference, x0: Array) -> None:
        self.guarantee, self.optimum = guarantee or Guarantee("", None), reference.evidence.x
        self.radius = norm(x0 - self.optimum)
        self.allowance = reference.rounding + reference.width * reference.scale
        phase = self.guarantee.quadratic
        self.columns = ["local_distance", "local_distance_bound"] if phase and phase.norm else []
        self.best, self.last_distance, self.last_inner = math.inf, math.inf, 0.0
        self.broken_at: int | None = None

    def row(self, k: int, iterate: Iterate, x: Array, excess: float, inner: float) -> list[float | None]:
        """The bounds on F − F* and on the distance, and then the values of `columns`."""
        guarantee, self.best = self.guarantee, min(self.best, excess)
        bound = guarantee.bound(k, iterate) if guarantee.bound and k else None
        if not guarantee.in_expectation:
            self._require(k, self.best if guarantee.on_best else excess, bound, self.allowance)
        if not (phase := guarantee.quadratic):
            return [bound, None if guarantee.contraction is None or not k else self.radius * guarantee.contraction**k]

        distance, before = (phase.norm or norm)(x - self.optimum), self.last_distance
        is_covered = k and inner - self.last_inner < phase.most_inner and phase.covers(iterate, before)
        limit = phase.factor * before * before if is_covered else None
        # x* is known only as well as F* shows it, and "exact" subproblems are solved to a share of the step.
        self._require(k, distance, limit, 3 * math.sqrt(2 * self.allowance / phase.least_curvature) + 1e-6 * before)
        self.last_distance, self.last_inner = distance, inner
        return [bound, None, distance, limit] if phase.norm else [bound, limit]

    def _require(self, k: int, value: float, bound: float | None, allowance: float) -> None:
        if self.broken_at is None and bound is not None and not value <= bound * (1 + 1e-9) + allowance:
            self.broken_at = k
