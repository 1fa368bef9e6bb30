"""The capabilities of the loss of a linear model, f(x) = (1/n) Σᵢ φ(aᵢᵀx, bᵢ) + ½ Σⱼ wⱼxⱼ².

Here aᵢᵀ is row i of the data matrix A, bᵢ is its target, and zᵢ = aᵢᵀx is its score. `SampleLoss` implements this form.
As a finite sum, f is the mean of the n functions fᵢ(x) = φ(aᵢᵀx, bᵢ) + ½ Σⱼ wⱼxⱼ². If `divisor` is 1, f has no factor
1/n, and φ is multiplied by n in each fᵢ.
A method that works on A directly gets a typed view of the loss from `require(problem.loss, LinearModel)`.
"""

from typing import Protocol, Self

from optrun.problems.capabilities.query import capability
from optrun.problems.core import Array, Indices, Loss, Matrix, Shape


class LinearModelParts(Loss, Protocol):
    """These are the parts that every `SampleLoss` has. They serve type checking, and `supports` ignores them."""

    @property
    def A(self) -> Matrix:
        """The data matrix, with one sample in each row."""

    @property
    def b(self) -> Array:
        """The targets: a vector, or a matrix with one column for each target."""

    @property
    def ridge_weights(self) -> Array | float:
        """The weights wⱼ of the ridge term ½ Σⱼ wⱼxⱼ², or one number for all j."""

    @property
    def divisor(self) -> int:
        """The number that the sum over samples is divided by: the number of samples, or 1."""

    @property
    def classifies(self) -> bool:
        """Whether the targets are the labels ±1."""

    @property
    def n_samples(self) -> int:
        """The number of rows of A."""

    @property
    def by_rows(self) -> Matrix:
        """The matrix A, stored by rows."""

    def scores(self, x: Array) -> Array:
        """Return Ax."""

    def losses(self, z: Array, b: Array) -> Array:
        """Return φ(zᵢ, bᵢ) for each sample."""

    def slopes(self, z: Array, b: Array) -> Array:
        """Return the derivative of φ in z for each sample."""

    def slope_range(self, b: Array) -> tuple[Array | float, Array | float]:
        """Return the two ends of the interval on which the conjugate φ*(·, b) is finite."""

    def sample_slopes(self, x: Array, rows: Indices) -> Array:
        """Return for each of the rows the number sᵢ such that ∇fᵢ(x) = sᵢaᵢ + w∘x, where f is the mean of the fᵢ."""

    def sample_gradient(self, x: Array, rows: Indices | int | slice) -> Array:
        """Return the mean of ∇fᵢ(x) over the rows."""

    def strong_convexity(self) -> float:
        """Return a constant μ ≥ 0 such that f − (μ/2)‖x‖² is convex."""

    def adjoint_product(self, y: Array, shape: Shape) -> Array:
        """Return Aᵀy, for an x of this shape."""

    def with_matrix(self, A: Matrix) -> Self:
        """Return the same loss with another data matrix, which has the same samples."""

    def with_ridge(self, weights: Array | float) -> Self:
        """Return the same loss with other ridge weights w."""


@capability(internal=True)
class LinearModel(LinearModelParts, Protocol):
    """The loss is determined by A, b, φ and w, so a method may use those in place of `value` and `gradient`."""

    @property
    def has_row_access(self) -> bool:
        """True if f is a sum over the rows of A, and A is a stored matrix and not an operator."""


@capability()
class HasCurvatures(LinearModelParts, Protocol):
    def curvatures(self, z: Array, b: Array) -> Array:
        """Return the second derivative of φ in z for each sample."""


@capability()
class HasGreatestCurvature(LinearModelParts, Protocol):
    @property
    def greatest_curvature(self) -> float:
        """An upper bound on the second derivative of φ in z."""


@capability()
class HasSampleLipschitz(LinearModelParts, Protocol):
    def sample_lipschitz(self) -> Array:
        """Return the Lipschitz constant of each ∇fᵢ."""

    def max_lipschitz(self) -> float:
        """Return the greatest of the Lipschitz constants of the ∇fᵢ."""


@capability()
class HasSampleProxes(LinearModelParts, Protocol):
    def sample_proxes(self, v: Array, b: Array, t: float) -> Array:
        """Return the minimiser of φ(z, bᵢ) + (z − vᵢ)²/(2t) for each sample."""


@capability()
class HasSampleConjugates(LinearModelParts, Protocol):
    def conjugates(self, y: Array, b: Array) -> Array:
        """Return the conjugate φ*(yᵢ, bᵢ) for each sample, where yᵢ is within `slope_range`."""


@capability(internal=True)
class HasRecessionSigns(LinearModelParts, Protocol):
    def recession_signs(self) -> Array:
        """Return for each score +1 or −1 if φ keeps decreasing as the score tends to +∞ or −∞, and otherwise 0."""


@capability(depends_on=())
class HasConstantModel(Loss, Protocol):
    def constant_model_loss(self) -> float:
        """Return the least loss of a model that gives every sample the same score."""
