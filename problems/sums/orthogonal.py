"""A term after a change of variables that keeps its prox exact: a shift, a scalar or an orthogonal transform."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, TypeGuard

import numpy as np

from optrun.problems.capabilities import (
    Constraint,
    HasDataScale,
    HasGradient,
    HasLeastValue,
    HasProjection,
    HasProx,
    constraint_of,
    is_indicator,
    require,
    supports,
)
from optrun.problems.composite_terms import CompositeTerm
from optrun.problems.conic import Conic, conic_form_of, shifted_by
from optrun.problems.core import Array, Function, Shape, norm
from optrun.problems.maps.linear import IDENTITY, LinearMap, Multiple, Selection, norm_upper_bound
from optrun.problems.proofs.conjugates import (
    Dual,
    HasDisplayName,
    HasDualForm,
    Unprovable,
    dual_of,
    has_conjugate,
    name_of,
    scaled_box,
)
from optrun.problems.proofs.intervals import Interval, around, upper
from optrun.problems.proofs.verified import gamma
from optrun.problems.sums.wrapper import Wrapper

_RELATIVE_ROUNDING_ERROR = 1e-14  # Lx + y counts as inside a set within this times ‖|Lx| + |y|‖ of it


class OrthogonalMap(Protocol):
    """A multiple of an orthogonal operator Q, whose inverse is therefore as cheap as its adjoint."""

    @property
    def T(self) -> LinearMap: ...

    def __matmul__(self, x: Array) -> Array: ...

    def apply(self, x: Array) -> Array: ...

    def norm(self) -> float: ...

    def inverse(self, y: Array) -> Array: ...

    def error_of(self, x: Array) -> float:
        """Return a bound on the norm of the rounding error in Qx."""


def is_orthogonal(L: LinearMap) -> TypeGuard[OrthogonalMap]:
    """Return whether the operator is a multiple of an orthogonal one. Only those define `inverse`."""
    return hasattr(L, "inverse")


def value_within_rounding(h: Function, image: Array, y: Array | float) -> float:
    """Return h(Lx + y), given image = Lx. A point outside the domain of h by rounding alone is projected first."""
    point = image + y
    value = h.value(point)
    if value == math.inf and supports(h, HasProjection):
        nearest = h.project(point)
        if norm(nearest - point) <= _RELATIVE_ROUNDING_ERROR * norm(np.abs(image) + np.abs(y)):
            return h.value(nearest)
    return value


@dataclass(frozen=True, eq=False)
class OrthogonalComposition(Wrapper):
    """The function x ↦ h(Qx + y), where Q is a multiple of an orthogonal operator.

    Its prox at v with step t is Q⁻¹(prox_{sh}(Qv + y) − y), where s = ‖Q‖²t.
    If y was itself computed, `error` bounds the norm of its rounding error, for use in proved bounds.
    """

    h: Function
    Q: OrthogonalMap | Multiple
    y: Array | float
    error: float = 0.0
    unconditional_capabilities: ClassVar[tuple[type, ...]] = (*Wrapper.unconditional_capabilities, HasDisplayName)

    @property
    def wrapped_terms(self) -> tuple[Function, ...]:
        return (self.h,)

    @property
    def display_name(self) -> str:
        return name_of(self.h)

    def can_provide(self, capability: type) -> bool:
        return has_conjugate(self.h) if capability is HasDualForm else super().can_provide(capability)

    @property
    def least_value(self) -> float:
        return require(self.h, HasLeastValue).least_value

    @property
    def is_indicator(self) -> bool:
        return is_indicator(self.h)

    @property
    def constraint(self) -> Constraint | None:
        return "other" if constraint_of(self.h) else None

    def data_scale(self, shape: Shape) -> float:
        scale_of_set = self.h.data_scale(shape) if supports(self.h, HasDataScale) else 0.0
        return (scale_of_set + norm(np.broadcast_to(self.y, shape))) / self.Q.norm()

    def value(self, x: Array) -> float:
        return value_within_rounding(self.h, self.Q @ x, self.y)

    def gradient(self, x: Array) -> Array:
        return self.Q.T @ require(self.h, HasGradient).gradient(self.Q @ x + self.y)

    def project(self, v: Array) -> Array:
        nearest = require(self.h, HasProjection).project(self.Q @ v + self.y)
        return self.Q.inverse(nearest - self.y)

    def prox(self, v: Array, t: float) -> Array:
        minimiser = require(self.h, HasProx).prox(self.Q @ v + self.y, self.Q.norm() ** 2 * t)
        return self.Q.inverse(minimiser - self.y)

    def conic_form(self, shape: Shape) -> list[Conic] | None:
        if not isinstance(self.Q, Multiple):
            return None
        parts = conic_form_of(self.h, shape)
        if parts is None:
            return None
        parts = [shifted_by(part, np.broadcast_to(self.y, shape).ravel()) for part in parts]
        if self.Q is IDENTITY:
            return parts
        Q = self.Q.matrix(shape)
        return [replace(part, matrix=Q if part.matrix is None else part.matrix @ Q) for part in parts]

    def dual_form(self, shape: Shape) -> Dual:
        """Return the conjugate u ↦ h*(w) − wᵀy, where w = Q⁻ᵀu."""
        dual = dual_of(self.h, shape)
        y = np.broadcast_to(self.y, shape).ravel()

        def value(u: Interval) -> float:
            w = self._inverse_adjoint(u, shape)
            effect_of_error_in_y = self.error * norm_upper_bound(abs(w).high) if self.error else 0.0
            return upper(dual.value(w) - (w * y).sum() + effect_of_error_in_y)

        if not isinstance(self.Q, Multiple):
            # Equations and sign conditions on w cannot be expressed as conditions of the same kind on u.
            if dual.equality_directions(y.size).shape[1] or dual.inequality_directions(y.size).shape[1]:
                raise Unprovable(f"{self.display_name}, composed with an orthogonal operator, must be coercive")
            return Dual(value, lambda u: dual.scaling_needed(self._inverse_adjoint(u, shape)), trusts=dual.trusts)
        if dual.level and self.Q.factor != 1:  # the equation freeᵀu = level, as of log-sum-exp, is not rescaled below
            raise Unprovable(
                f"{self.display_name} has no certificate when its L is a number. Give L as a multiple of the "
                "identity matrix"
            )
        low, high = scaled_box(dual, self.Q.factor)
        return replace(
            dual,
            value=value,
            gauge=lambda u: dual.gauge(self._inverse_adjoint(u, shape)),
            rays=None if dual.rays is None else np.sign(self.Q.factor) * dual.rays,
            low=low,
            high=high,
        )

    def _inverse_adjoint(self, u: Interval, shape: Shape) -> Interval:
        """Enclose Q⁻ᵀu. A Q that is not a scalar is an orthogonal transform, for which Q⁻ᵀ = Q."""
        if isinstance(self.Q, Multiple):
            return u if self.Q.factor == 1 else u / self.Q.factor
        centre = self.Q.apply(u.middle.reshape(shape)).ravel()
        return around(centre, self.Q.error_of(u.middle) + norm_upper_bound(u.radius))


def shifted_function(term: CompositeTerm, y: Array) -> Function:
    """For the composite term h(Lx), return the function z ↦ h(z + Ly), whose value at Lx is the term's at x + y."""
    if not y.any():
        return term.function
    L = term.map
    if L is IDENTITY or isinstance(L, Selection):
        error = 0.0  # Ly only copies entries of y, so it is exact
    else:
        n_roundings = y.size + (L.roundings(y.size) or 0)
        error = float(gamma(n_roundings)) * L.proved_norm() * norm_upper_bound(y)
    return OrthogonalComposition(term.function, IDENTITY, L.apply(y), error)
