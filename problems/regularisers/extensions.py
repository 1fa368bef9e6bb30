"""A regulariser with an intercept beside it, or with x ≥ 0. A coordinatewise one stays coordinatewise."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from optrun.problems.capabilities import Constraint, constraint_of
from optrun.problems.core import Array, Regulariser
from optrun.problems.duality import Dual, dual_of, is_packaged
from optrun.problems.regularisers.rules import SeparableSum
from optrun.problems.regularisers.separable import L1, Separable, Zero
from optrun.problems.regularisers.sets import Box
from optrun.problems.regularisers.total_variation import ChainVariation


def _has_form(g: Any) -> bool:
    return hasattr(g, "coordinate_form") and is_packaged(type(g))


def with_intercept(g: Any, size: int, least: float = -math.inf) -> Regulariser:
    """g of the first `size` entries, with one more that is free above `least`."""
    if type(g) is Zero and least == -math.inf:
        return g
    if type(g) is L1 and least == -math.inf:
        return L1(np.append(np.full(size, g.weights, dtype=float), 0.0))
    if _has_form(g):
        return Separable(*map(np.append, g.coordinate_form(size), (0.0, 0.0, least, math.inf)))
    return (_WithInterceptAndSubgradient if hasattr(g, "subgradient") else WithIntercept)(g, least)


def nonnegative(g: Any, size: int) -> Regulariser:
    if _has_form(g):
        form = g.coordinate_form(size)
        return Separable(*form._replace(lower=np.maximum(form.lower, 0)))
    if isinstance(g, ChainVariation):
        return replace(g, box=Box(max(g.box.lower, 0.0), g.box.upper))
    return g if constraint_of(g) == "simplex" else NonNegative(g)


@dataclass(frozen=True, eq=False)
class WithIntercept:
    g: Any
    least: float = -math.inf

    @property
    def constraint(self) -> Constraint | None:
        return "other" if constraint_of(self.g) or self.least > -math.inf else None

    def value(self, x: Array) -> float:
        return self.g.value(x[:-1]) + Box(self.least).value(x[-1:])

    def prox(self, v: Array, t: float) -> Array:
        return np.append(self.g.prox(v[:-1], t), max(v[-1], self.least))

    def project(self, v: Array) -> Array:
        return np.append(self.g.project(v[:-1]) if constraint_of(self.g) else v[:-1], max(v[-1], self.least))

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        return SeparableSum((self.g, Box(self.least)), (shape[0] - 1, 1)).dual_form(shape)


@dataclass(frozen=True, eq=False)
class _WithInterceptAndSubgradient(WithIntercept):
    def subgradient(self, x: Array) -> Array:
        return np.append(self.g.subgradient(x[:-1]), 0.0)


@dataclass(frozen=True, eq=False)
class NonNegative:
    """g over x ≥ 0, for a g that depends on the sizes of the entries alone and grows with each."""

    g: Any

    @property
    def constraint(self) -> Constraint:
        return "other" if constraint_of(self.g) else "orthant"

    def value(self, x: Array) -> float:
        return self.g.value(x) + Box(0.0).value(x)

    def prox(self, v: Array, t: float) -> Array:
        return self.g.prox(np.maximum(v, 0), t)

    def project(self, v: Array) -> Array:
        return self.g.project(np.maximum(v, 0)) if constraint_of(self.g) else np.maximum(v, 0)

    def subgradient(self, x: Array) -> Array:
        return self.g.subgradient(x)

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        dual: Any = dual_of(self.g, shape)
        return replace(
            dual, gauge=lambda u: dual.gauge(np.maximum(u, 0)), conjugate=lambda u: dual.conjugate(np.maximum(u, 0))
        )
