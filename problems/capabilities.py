"""What a loss or a regulariser may offer beyond the basics. Solvers ask for these, and never for a class."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol, TypeGuard, TypeVar

from optrun.problems.core import Array, Loss, Regulariser, Shape

Capability = TypeVar("Capability")

_DEFINING = ("value", "losses", "scores", "residual")  # the methods that say which function a term is


def offers(term: Any, claim: str, *also_defining: str) -> bool:
    """Whether the term has this method or flag, and it can be believed.

    A subclass that changes the function, as by its own ``value``, loses all that it inherited about the old one.
    A term that is made of others says what they do not allow it to offer, through ``lacks(claim)``.
    """
    if (member := getattr(term, claim, None)) is None or member is False:
        return False
    if hasattr(term, "lacks") and term.lacks(claim):
        return False
    if is_packaged(type(term)):
        return True
    source = owner(term, claim)
    return not any(_is_redefined(term, source, name) for name in (*_DEFINING, *also_defining))


def has(term: Any, capability: type[Capability]) -> TypeGuard[Capability]:
    """Whether the term offers all the methods of one of the protocols below."""
    return all(offers(term, name) for name in _members(capability))  # type: ignore[arg-type]


def has_method(function: Any, name: str) -> bool:
    """For the methods that define a term, which a subclass answers for even if it only inherits them."""
    return hasattr(function, name) and not (hasattr(function, "lacks") and function.lacks(name))


def owner(term: Any, name: str) -> type:
    """The class from which the term has this attribute."""
    return next((kind for kind in type(term).__mro__ if name in vars(kind)), type(term))


def is_packaged(kind: type) -> bool:
    return kind.__module__.startswith("optrun.")


def placeholder(method: Any) -> Any:
    """Marks a method that every subclass must supply, and in doing so changes nothing."""
    method.is_placeholder = True
    return method


def _is_redefined(term: Any, source: type, name: str) -> bool:
    inherited, definer = getattr(source, name, None), owner(term, name)
    if inherited is None or inherited is getattr(definer, name, None) or getattr(inherited, "is_placeholder", False):
        return False
    return not (is_packaged(definer) or issubclass(source, definer))


@functools.cache
def _members(capability: type) -> list[str]:
    own = [kind for kind in capability.__mro__ if kind.__module__ == __name__]
    return [name for kind in own for name in vars(kind) if not name.startswith("_")]


class Operator(Protocol):
    """A symmetric linear map, such as a Hessian."""

    def __matmul__(self, direction: Array, /) -> Array: ...


class HasLipschitz(Loss, Protocol):
    def lipschitz(self) -> float:
        """An upper bound L on the Lipschitz constant of ∇f."""


class HasStrongConvexity(Loss, Protocol):
    def strong_convexity(self) -> float:
        """A lower bound μ ≥ 0 on the curvature of f."""


class HasHessian(Loss, Protocol):
    def hessian(self, x: Array) -> Operator: ...


class HasSmoothHessian(HasHessian, HasStrongConvexity, Protocol):
    def hessian_lipschitz(self) -> float:
        """An upper bound M on the Lipschitz constant of ∇²f."""


class HasJacobian(Loss, Protocol):
    """f = ½‖r(x)‖², for as many equations r(x) = 0 as there are unknowns."""

    def residual(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array: ...


class HasProx(Loss, Protocol):
    def prox(self, v: Array, t: float) -> Array:
        """The minimiser of f(z) + ‖z − v‖²/(2t)."""


class SelfConcordant(HasHessian, Protocol):
    def self_concordance(self) -> float:
        """The M of |φ‴| ≤ M φ″^(3/2), for f along any line."""


class OwnBound(NamedTuple):
    """What a loss's ``own_bound(regulariser, form)`` gives, where it knows a sharper bound than Fenchel's."""

    prove: Callable[[Array], float]
    takes_dual: bool = False
    """Whether it needs a solver's dual point in place of x."""


class IsGaussian(Loss, Protocol):
    """f(Θ) = tr(SΘ) − log det Θ."""

    def covariance(self) -> Array:
        """S."""


class IsFactorisation(Loss, Protocol):
    """f = ½‖M − WH‖²."""

    def factors(self, x: Array) -> tuple[Array, Array]:
        """W and Hᵀ, as views of x."""

    def product(self) -> Array:
        """M."""


class CoordinateForm(NamedTuple):
    """g(x) = Σ l1ⱼ|xⱼ| + ½ l2ⱼ xⱼ² over lowerⱼ ≤ xⱼ ≤ upperⱼ: the form that compiled sweeps take."""

    l1: Array
    l2: Array
    lower: Array
    upper: Array


class Coordinatewise(Regulariser, Protocol):
    def coordinate_form(self, shape: Shape) -> CoordinateForm: ...


class IsSymmetricL1(Regulariser, Protocol):
    def entry_weights(self) -> Array:
        """The w of g(Θ) = Σ wᵢⱼ|Θᵢⱼ| over symmetric matrices."""


class IsLinearOnOrthant(Regulariser, Protocol):
    def linear_weights(self) -> Array:
        """The w of g(x) = Σ wⱼxⱼ over x ≥ 0."""


class HasTiltedMinimiser(Regulariser, Protocol):
    """A strongly convex term, whose conjugate is therefore smooth."""

    def strong_convexity(self) -> float: ...

    def tilted_minimiser(self, slope: Array) -> Array:
        """The x with the least g(x) + slopeᵀx."""


class HasSubgradient(Regulariser, Protocol):
    def subgradient(self, x: Array) -> Array:
        """A subgradient of g with its constraint left out."""


class BoundedSet(Regulariser, Protocol):
    def vertex(self, slope: Array) -> Array:
        """The point s of the set with the least slopeᵀs."""

    def diameter(self, size: int) -> float: ...


class HasConjugate(Regulariser, Protocol):
    def gauge(self, u: Array) -> float:
        """The least s ≥ 0 for which u/s is in the domain of the conjugate g*."""

    def conjugate(self, u: Array) -> float:
        """g*(u), for u in that domain."""


class IterativeProx(Regulariser, Protocol):
    """A regulariser whose prox is itself solved by iteration."""

    @property
    def relative_gap(self) -> float: ...

    def prox_near(self, v: Array, t: float, anchor: Array) -> Array:
        """A z whose gap in min ½‖z − v‖² + t g(z) is at most relative_gap · ‖z − anchor‖²."""


Constraint = Literal["orthant", "box", "simplex", "semidefinite", "other"]


def is_smooth(loss: Loss) -> bool:
    return getattr(loss, "smooth", True)


def is_convex(term: Any) -> bool:
    return getattr(term, "convex", True)


def is_finite_everywhere(loss: Loss) -> bool:
    return getattr(loss, "finite_everywhere", True)


def constraint_of(regulariser: Regulariser) -> Constraint | None:
    """The set outside which g is +∞. A regulariser that names one also has ``project(v)``."""
    return regulariser.constraint if offers(regulariser, "constraint") else None  # type: ignore[attr-defined]


def is_zero(term: Any) -> bool:
    return offers(term, "is_zero")


def is_indicator(term: Any) -> bool:
    """Whether it is 0 wherever it is finite."""
    return offers(term, "is_indicator")
