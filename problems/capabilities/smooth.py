"""The capabilities of a loss f: derivatives, constants that bound them, and special structure.

A user's subclass that overrides `value` loses an inherited capability, unless that is declared with `depends_on=()`. A
capability with `internal=True` can be provided only by optrun's own classes.
"""

from typing import Protocol

from optrun.problems.capabilities.query import capability
from optrun.problems.core import Array, Function, Loss


class Operator(Protocol):
    """A symmetric linear map, such as a Hessian, which is applied with `@`."""

    def __matmul__(self, direction: Array, /) -> Array: ...


@capability(depends_on=())
class HasGradient(Function, Protocol):
    def gradient(self, x: Array) -> Array:
        """Return ∇f(x), or a subgradient if the term sets `smooth = False`."""


@capability()
class HasLipschitz(Loss, Protocol):
    def lipschitz(self) -> float:
        """Return an upper bound L on the Lipschitz constant of ∇f."""


@capability()
class HasStrongConvexity(Loss, Protocol):
    def strong_convexity(self) -> float:
        """Return a constant μ ≥ 0 such that f − (μ/2)‖x‖² is convex."""


@capability()
class HasHessian(Loss, Protocol):
    def hessian(self, x: Array) -> Operator:
        """Return ∇²f(x)."""


@capability()
class HasSmoothHessian(HasHessian, HasStrongConvexity, Protocol):
    """The loss has both constants of Newton's local convergence theorem: M and the strong convexity constant μ."""

    def hessian_lipschitz(self) -> float:
        """Return an upper bound M on the Lipschitz constant of ∇²f."""


@capability()
class SelfConcordant(HasHessian, Protocol):
    def self_concordance(self) -> float:
        """Return a constant M such that |φ‴| ≤ M (φ″)^(3/2) for the restriction φ of f to any line."""


@capability()
class HasLossProx(Loss, Protocol):
    """The loss has a prox. A subclass that overrides `value` must also override `prox` to keep this capability."""

    def prox(self, v: Array, t: float) -> Array:
        """Return the minimiser of f(z) + ‖z − v‖²/(2t)."""


@capability()
class HasLeastValue(Function, Protocol):
    @property
    def least_value(self) -> float:
        """A lower bound on the function, which need not be attained."""


@capability(internal=True)
class HasTypicalCurvature(Function, Protocol):
    def typical_curvature(self) -> float:
        """Return the order of magnitude of the second derivative, from which primal-dual methods choose steps."""


@capability(internal=True)
class HasAccurateFormulas(Loss, Protocol):
    @property
    def is_accurate(self) -> bool:
        """True if the rounding errors of the value and gradient are within the allowance that bounds on F* make."""


@capability(depends_on=(), internal=True)
class HasDomainDescription(Loss, Protocol):
    @property
    def domain(self) -> str:
        """The condition for the loss to be finite, in words, for error messages."""


@capability(depends_on=(), internal=True)
class TakesSymmetricMatrices(Loss, Protocol):
    @property
    def takes_symmetric_matrices(self) -> bool:
        """True if x has to be a symmetric matrix."""


@capability()
class HasJacobian(Loss, Protocol):
    """The loss is ½‖r(x)‖² for a square system of equations r(x) = 0."""

    def residual(self, x: Array) -> Array:
        """Return r(x)."""

    def jacobian(self, x: Array) -> Array:
        """Return the matrix of the partial derivatives ∂rᵢ/∂xⱼ."""


@capability(internal=True)
class IsGaussian(Loss, Protocol):
    """The loss is tr(SΘ) − log det Θ, the negative log-likelihood of a Gaussian precision matrix Θ."""

    def covariance(self) -> Array:
        """Return the sample covariance matrix S."""


@capability(internal=True)
class IsFactorisation(Loss, Protocol):
    """The loss is ½‖M − WH‖², where x holds both factors."""

    def factors(self, x: Array) -> tuple[Array, Array]:
        """Return W and Hᵀ, as views of x."""

    def product(self) -> Array:
        """Return the matrix M that WH approximates."""


# The next three properties hold unless the term, or one of its base classes, sets the attribute to False.


def is_smooth(term: object) -> bool:
    """Return False if the term declares that its `gradient` is only a subgradient."""
    return bool(getattr(term, "smooth", True))


def is_convex(term: object) -> bool:
    """Return False if the term declares that it is not convex."""
    return bool(getattr(term, "convex", True))


def is_finite_everywhere(term: object) -> bool:
    """Return False if the term declares that its value can be +∞."""
    return bool(getattr(term, "finite_everywhere", True))
