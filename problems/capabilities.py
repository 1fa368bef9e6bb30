"""What a loss or a regulariser may offer beyond the basics. Solvers ask for these, never for a problem."""

from typing import Literal, NamedTuple, Protocol, runtime_checkable

from optrun.problems.core import Array, Loss, Regulariser


class Operator(Protocol):
    """A symmetric linear map, such as a Hessian."""

    def __matmul__(self, direction: Array, /) -> Array: ...


@runtime_checkable
class HasLipschitz(Loss, Protocol):
    def lipschitz(self) -> float:
        """An upper bound L on the Lipschitz constant of ∇f."""


@runtime_checkable
class HasStrongConvexity(Loss, Protocol):
    def strong_convexity(self) -> float:
        """A lower bound μ ≥ 0 on the curvature of f."""


@runtime_checkable
class HasHessian(Loss, Protocol):
    def hessian(self, x: Array) -> Operator: ...


@runtime_checkable
class HasSmoothHessian(HasHessian, HasStrongConvexity, Protocol):
    def hessian_lipschitz(self) -> float:
        """An upper bound M on the Lipschitz constant of ∇²f."""


@runtime_checkable
class HasJacobian(Loss, Protocol):
    """f = ½‖r(x)‖², for as many equations r(x) = 0 as there are unknowns."""

    def residual(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array: ...


@runtime_checkable
class HasProx(Loss, Protocol):
    def prox(self, v: Array, t: float) -> Array:
        """The minimiser of f(z) + ‖z − v‖²/(2t)."""


@runtime_checkable
class SelfConcordant(HasHessian, Protocol):
    def self_concordance(self) -> float:
        """The M of |φ‴| ≤ M φ″^(3/2), for f along any line."""


class CoordinateForm(NamedTuple):
    """g(x) = Σ l1ⱼ|xⱼ| + ½ l2ⱼ xⱼ² over lowerⱼ ≤ xⱼ ≤ upperⱼ: the form that compiled sweeps take."""

    l1: Array
    l2: Array
    lower: Array
    upper: Array


@runtime_checkable
class Coordinatewise(Regulariser, Protocol):
    def coordinate_form(self, size: int) -> CoordinateForm: ...


@runtime_checkable
class HasSubgradient(Regulariser, Protocol):
    def subgradient(self, x: Array) -> Array:
        """A subgradient of g with its constraint left out."""


@runtime_checkable
class BoundedSet(Regulariser, Protocol):
    def vertex(self, slope: Array) -> Array:
        """The point s of the set with the least slopeᵀs."""

    def diameter(self, size: int) -> float: ...


@runtime_checkable
class HasConjugate(Regulariser, Protocol):
    def gauge(self, u: Array) -> float:
        """The least s ≥ 0 for which u/s is in the domain of the conjugate g*."""

    def conjugate(self, u: Array) -> float:
        """g*(u), for u in that domain."""


@runtime_checkable
class IterativeProx(Regulariser, Protocol):
    """A regulariser whose prox is itself solved by iteration."""

    @property
    def relative_gap(self) -> float: ...

    def prox_near(self, v: Array, t: float, anchor: Array) -> Array:
        """A z whose gap in min ½‖z − v‖² + t g(z) is at most relative_gap · ‖z − anchor‖²."""


Constraint = Literal["orthant", "box", "simplex", "semidefinite", "other"]


def is_smooth(loss: Loss) -> bool:
    return getattr(loss, "smooth", True)


def is_convex(loss: Loss) -> bool:
    return getattr(loss, "convex", True)


def is_finite_everywhere(loss: Loss) -> bool:
    return getattr(loss, "finite_everywhere", True)


def constraint_of(regulariser: Regulariser) -> Constraint | None:
    """The set outside which g is +∞. A regulariser that names one also has ``project(v)``."""
    return getattr(regulariser, "constraint", None)
