"""The calculus of proximal operators: new regularisers from old."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from optrun.problems.capabilities import HasConjugate
from optrun.problems.core import Array, InputError, Regulariser, norm
from optrun.problems.duality import Dual, dual_of, length_of
from optrun.problems.intervals import enclose, upper
from optrun.problems.regularisers.total_variation import ChainVariation
from optrun.problems.terms import Term, check_shape, require_broadcast

_SLACK = 1e-10  # Moreau's identity lands on the edge of the conjugate's domain only to rounding


@dataclass(frozen=True, eq=False)
class SeparableSum(Term):
    """g(x) = Σ gᵢ(xᵢ), where the xᵢ are consecutive pieces of x with the given sizes."""

    parts: tuple[Regulariser, ...]
    sizes: tuple[int, ...]

    def _pieces(self, x: Array) -> list[tuple[Regulariser, Array]]:
        if len(self.parts) != len(self.sizes) or sum(self.sizes) != len(x):
            raise InputError(f"SeparableSum needs one size for each part, adding up to the {len(x)} entries of x.")
        return list(zip(self.parts, np.split(x, np.cumsum(self.sizes)[:-1]), strict=True))

    def value(self, x: Array) -> float:
        return sum(part.value(piece) for part, piece in self._pieces(x))

    def prox(self, v: Array, t: float) -> Array:
        return np.concatenate([part.prox(piece, t) for part, piece in self._pieces(v)])

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        self._pieces(np.empty(length_of(shape, self)))
        duals = [dual_of(part, (length,)) for part, length in zip(self.parts, self.sizes, strict=True)]
        places = [slice(*ends) for ends in itertools.pairwise(np.cumsum([0, *self.sizes]))]
        pairs = list(zip(duals, places, strict=True))
        return Dual(
            lambda u: float(np.max([dual.gauge(u[place]) for dual, place in pairs])),
            lambda u: upper(enclose(np.array([dual.conjugate(u[place]) for dual, place in pairs])).sum()),
            scipy.sparse.block_diag([dual.free for dual in duals], format="csc"),
            scipy.sparse.block_diag([dual.rays for dual in duals], format="csc"),
            tuple(name for dual in duals for name in dual.trusts),
        )


@dataclass(frozen=True, eq=False)
class Scaled(Term):
    """factor·g(x), for a factor above zero."""

    g: Regulariser
    factor: float

    def check_parameters(self) -> None:
        if not self.factor > 0:
            raise InputError(f"Scaled needs a positive factor, not {self.factor}.")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        check_shape(self.g, shape)

    def value(self, x: Array) -> float:
        return self.factor * self.g.value(x)

    def prox(self, v: Array, t: float) -> Array:
        return self.g.prox(v, self.factor * t)

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        dual, factor = dual_of(self.g, shape), enclose(self.factor)
        return replace(
            dual, gauge=lambda u: dual.gauge(u / factor), conjugate=lambda u: upper(factor * dual.conjugate(u / factor))
        )


@dataclass(frozen=True, eq=False)
class Precomposed(Term):
    """g(αx + y), for a number α other than zero."""

    g: Regulariser
    alpha: float
    y: Array | float = 0.0

    def check_parameters(self) -> None:
        if self.alpha == 0:
            raise InputError("Precomposed needs an alpha other than zero.")

    def check_shape(self, shape: tuple[int, ...]) -> None:
        require_broadcast(self, shape, "y")
        check_shape(self.g, shape)

    def value(self, x: Array) -> float:
        inner = self.alpha * x + self.y
        value = self.g.value(inner)
        if value == math.inf and hasattr(self.g, "project"):  # undoing the map may have rounded x out of the set
            nearest = self.g.project(inner)
            if norm(nearest - inner) <= 1e-14 * norm(np.abs(self.alpha * x) + np.abs(self.y)):
                return self.g.value(nearest)
        return value

    def prox(self, v: Array, t: float) -> Array:
        return (self.g.prox(self.alpha * v + self.y, self.alpha**2 * t) - self.y) / self.alpha

    def dual_form(self, shape: tuple[int, ...]) -> Dual:
        dual, alpha = dual_of(self.g, shape), self.alpha
        return replace(
            dual,
            gauge=lambda u: dual.gauge(u / alpha),
            conjugate=lambda u: upper(
                dual.conjugate(u / alpha) - (u / alpha * np.broadcast_to(self.y, shape).ravel()).sum()
            ),
            rays=np.sign(alpha) * dual.rays,
        )


@dataclass(frozen=True, eq=False)
class Conjugate(Term):
    """g*(u) = sup uᵀx − g(x). Its prox is Moreau's identity: v − t·prox_{g/t}(v/t)."""

    g: HasConjugate

    def check_parameters(self) -> None:
        if not isinstance(self.g, HasConjugate) or (isinstance(self.g, ChainVariation) and self.g.constraint):
            raise InputError(f"The value of the conjugate of {type(self.g).__name__} is not known.")

    def value(self, u: Array) -> float:
        free = self.g.free_directions(u.size) if hasattr(self.g, "free_directions") else np.empty((u.size, 0))
        if self.g.gauge(u) > 1 + _SLACK or norm(u.ravel() @ free) > _SLACK * norm(u):
            return math.inf
        return self.g.conjugate(u)

    def prox(self, v: Array, t: float) -> Array:
        scaled = v / t  # subtracting before scaling back keeps exact zeros where g leaves v alone
        return t * (scaled - self.g.prox(scaled, 1 / t))
