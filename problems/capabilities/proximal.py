"""The capabilities of a regulariser g: proximal operators, conjugates, constraints and special structure.

A user's subclass loses a capability if it overrides a method in `depends_on` but not the capability's own methods. Only
optrun's classes can define an `internal` capability. See `query.capability`.
"""

from typing import Literal, NamedTuple, Protocol, get_args

from optrun.problems.capabilities.query import FUNCTION_AND_PROX, FUNCTION_DEFINITION, capability, supports
from optrun.problems.core import Array, Function, Regulariser, Shape

Constraint = Literal["orthant", "box", "simplex", "semidefinite", "other"]
"""The kind of set outside which a term is +∞. The orthant is x ≥ 0."""


class CoordinateForm(NamedTuple):
    """The coefficients of g(x) = Σⱼ (l1ⱼ|xⱼ| + ½ l2ⱼxⱼ²) over lowerⱼ ≤ xⱼ ≤ upperⱼ, as four flat arrays."""

    l1: Array
    l2: Array
    lower: Array
    upper: Array


@capability(depends_on=())
class HasProx(Function, Protocol):
    def prox(self, v: Array, t: float) -> Array:
        """Return the minimiser of g(z) + ‖z − v‖²/(2t)."""


@capability(depends_on=("prox",))
class IterativeProx(Regulariser, Protocol):
    """The prox has no closed form and is computed by an inner iterative method."""

    @property
    def relative_gap(self) -> float:
        """The factor in the bound on the duality gap that `prox_near` meets."""

    def prox_near(self, v: Array, t: float, reference_point: Array) -> Array:
        """Return a z whose duality gap in min ½‖z − v‖² + t g(z) is at most relative_gap · ‖z − reference_point‖²."""


@capability(internal=True)
class HasSlowProx(Function, Protocol):
    @property
    def has_slow_prox(self) -> bool:
        """True if the prox is exact but needs a root search for each entry."""


@capability(depends_on=FUNCTION_AND_PROX)
class HasConjugateProx(Function, Protocol):
    def conjugate_prox(self, v: Array, sigma: float) -> Array:
        """Return the prox of σg* at v, faster or more accurately than Moreau's identity would."""


@capability(depends_on=FUNCTION_AND_PROX)
class HasProxDerivative(Regulariser, Protocol):
    def prox_derivative(self, v: Array, t: float) -> Array:
        """Return a generalised Jacobian of the prox at a vector v, as a dense matrix."""


@capability(depends_on=FUNCTION_AND_PROX, internal=True)
class AcceptsDiagonalStep(Regulariser, Protocol):
    @property
    def accepts_diagonal_step(self) -> bool:
        """True if `prox(v, t)` also takes an array t, and then minimises g(z) + Σⱼ (zⱼ − vⱼ)²/(2tⱼ)."""


@capability()
class HasSubgradient(Regulariser, Protocol):
    def subgradient(self, x: Array) -> Array:
        """Return a subgradient at x of g without its constraint."""


@capability()
class HasConjugate(Regulariser, Protocol):
    def conjugate(self, u: Array) -> float:
        """Return the convex conjugate g*(u) = sup over x of uᵀx − g(x)."""


@capability(depends_on=(*FUNCTION_DEFINITION, "conjugate"))
class HasGauge(HasConjugate, Protocol):
    """The domain of g* is described separately, so `conjugate` need only be right inside that domain."""

    def gauge(self, u: Array) -> float:
        """Return the least s ≥ 0 for which u/s is in the domain of g*. For a norm this is the dual norm of u."""


@capability()
class IsNorm(Regulariser, Protocol):
    @property
    def is_norm(self) -> bool:
        """True if g is a norm."""


@capability(internal=True)
class HasTiltedMinimiser(Regulariser, Protocol):
    """The term is strongly convex, so its conjugate is differentiable."""

    def strong_convexity(self) -> float:
        """Return a constant μ > 0 such that g − (μ/2)‖x‖² is convex."""

    def tilted_minimiser(self, c: Array) -> Array:
        """Return the minimiser of g(x) + cᵀx, which is ∇g*(−c)."""


@capability()
class Coordinatewise(Regulariser, Protocol):
    """The term is a weighted elastic net over a box."""

    def coordinate_form(self, shape: Shape) -> CoordinateForm:
        """Return its coefficients for an x of this shape."""


@capability(depends_on=FUNCTION_AND_PROX)
class HasCoordinatewiseProx(Coordinatewise, Protocol):
    """A solver may compute the prox from the coordinate form, and not call `prox`."""

    def coordinate_form(self, shape: Shape) -> CoordinateForm: ...


@capability(internal=True)
class IsSymmetricL1(Regulariser, Protocol):
    """The term is Σᵢⱼ wᵢⱼ|Θᵢⱼ| over symmetric matrices Θ."""

    def entry_weights(self) -> Array:
        """Return the matrix of weights w."""


@capability(internal=True)
class IsLinearOnOrthant(Regulariser, Protocol):
    """The term is Σⱼ wⱼxⱼ over x ≥ 0."""

    def linear_weights(self) -> Array:
        """Return the weights w."""


@capability(depends_on=FUNCTION_AND_PROX, internal=True)
class CanRestrict(Regulariser, Protocol):
    def restricted_to(self, rows: Array) -> Regulariser:
        """Return g as a function of the rows of x that the boolean mask selects, with the other rows fixed at zero."""


@capability(depends_on=FUNCTION_AND_PROX, internal=True)
class CanRescale(Regulariser, Protocol):
    def rescaled(self, scales: Array) -> tuple[Regulariser, Array] | None:
        """Return the term u ↦ g(d∘u) and the factors d, as close to `scales` as an exact prox allows; or None."""


@capability(depends_on=FUNCTION_AND_PROX, internal=True)
class CanMerge(Regulariser, Protocol):
    def merged_with(self, other: Function, shape: Shape) -> Regulariser | None:
        """Return the sum of the two terms if it has an exact prox, and otherwise None."""


@capability(internal=True)
class IsZero(Function, Protocol):
    @property
    def is_zero(self) -> bool:
        """True if the term is zero everywhere."""


@capability()
class IsIndicator(Function, Protocol):
    @property
    def is_indicator(self) -> bool:
        """True if the term is zero wherever it is finite."""


@capability(depends_on=())
class HasProjection(Function, Protocol):
    def project(self, v: Array) -> Array:
        """Return the point nearest to v at which the term is finite."""


@capability()
class Constrained(HasProjection, Protocol):
    @property
    def constraint(self) -> Constraint:
        """The kind of set outside which the term is +∞."""


@capability()
class HasVertex(Function, Protocol):
    """The term is the indicator of a convex set that has a linear minimisation oracle."""

    def vertex(self, direction: Array) -> Array:
        """Return a point s of the set that minimises directionᵀs."""


@capability()
class BoundedSet(HasVertex, Protocol):
    """The set also knows its diameter, which is infinite if the set is not bounded after all."""

    def diameter(self, size: int) -> float:
        """Return the Euclidean diameter of the set, for an x with `size` entries."""


@capability(internal=True)
class HasDataScale(Function, Protocol):
    def data_scale(self, shape: Shape) -> float:
        """Return the size of the data of the constraint, such as a radius. Infeasibility is relative to it."""


@capability(internal=True)
class HasDomainTest(Function, Protocol):
    def is_in_domain(self, z: Array) -> bool:
        """Return whether the term is finite at z, at less cost than its value."""


@capability(internal=True)
class HasInitialDualPoint(Function, Protocol):
    def initial_dual_point(self) -> Array:
        """Return the point nearest to zero in the domain of the conjugate."""


def constraint_of(term: object) -> Constraint | None:
    """Return the kind of set outside which the term is +∞, or None if it declares no constraint."""
    if not supports(term, Constrained) or not isinstance(term.constraint, str):
        return None
    return term.constraint if term.constraint in get_args(Constraint) else "other"


def project_onto_constraint(term: object, v: Array) -> Array:
    """Return the projection of v onto the term's constraint, or v itself if the term declares none."""
    return term.project(v) if supports(term, Constrained) and constraint_of(term) else v


def is_zero(term: object) -> bool:
    """Return whether the term is known to be zero everywhere."""
    return supports(term, IsZero)


def is_indicator(term: object) -> bool:
    """Return whether the term is known to be zero wherever it is finite."""
    return supports(term, IsIndicator)
