"""The interface between the interior-point iteration and one function in the sum that it minimises.

Each function φ acts on some rows of z = (x, Lx), and is a maximum over a dual variable y that lies in a convex set. Its
barrier holds y, the slacks s of the inequalities that define that set, and their multipliers λ. The barrier keeps s
and λ strictly inside their cones, and eliminates both from the Newton equations, which leaves dy = W·dz + r. Here W is
a positive definite matrix, and r is called the offset. μ is the barrier parameter, the target of each product s·λ.
"""

from abc import ABC, abstractmethod

from optrun.problems.core import Array

# An inequality is taken to be inactive once the ratio λ/s is below this fraction of its typical value at the start.
INACTIVE_RATIO = 1e-3


class Barrier(ABC):
    """The dual variable, slacks and multipliers of one function φ. Every argument z or dz holds only φ's own rows.

    An iteration calls `linearise`, then `newton_offset` and `set_direction` for the predictor and again for the
    corrector, and finally `advance`.

    Attributes:
        rows: The rows of z on which φ acts.
        centre: The value of z at the kink of φ, with one entry for each row.
        y: The dual variable, with one entry for each row.
        weights: The diagonal part of W, as set by `linearise`.
    """

    rows: Array | slice
    centre: Array
    y: Array
    weights: Array

    @property
    @abstractmethod
    def n_pairs(self) -> int:
        """The number of complementary pairs (s, λ)."""

    @abstractmethod
    def dual_scales(self, z: Array) -> Array:
        """Return the typical size of each entry of y, or NaN where φ is a constraint and so gives no such size."""

    @abstractmethod
    def displacement(self, z: Array) -> Array:
        """Return z minus an approximate minimiser of φ."""

    @abstractmethod
    def start(self, z: Array, dual_scales: Array, mu: float) -> None:
        """Set y, s and λ to a strictly interior point at which each product s·λ is of the order of μ."""

    @abstractmethod
    def gap(self, step_size: float | None = None) -> float:
        """Return the complementarity gap sᵀλ, either at the current point or after a step along the direction."""

    @abstractmethod
    def linearise(self, z: Array, regularisation: float) -> None:
        """Compute W and the residual of the optimality conditions at z. Equality constraints use `regularisation`."""

    @abstractmethod
    def newton_offset(self, mu: float | None) -> Array:
        """Return r in dy = W·dz + r: for the predictor if `mu` is None, and otherwise for the corrector towards μ."""

    @abstractmethod
    def set_direction(self, dz: Array) -> None:
        """Compute and store the direction (dy, ds, dλ) that belongs to dz and to the latest offset r."""

    @abstractmethod
    def inverse_max_step(self) -> float:
        """Return 1/α for the step size α at which s or λ reaches the boundary, or at most 0 if neither ever does."""

    @abstractmethod
    def advance(self, step_size: float) -> None:
        """Move y, s and λ along the stored direction."""

    @abstractmethod
    def is_at_kink(self) -> Array:
        """Return a mask of the rows where y is well inside its set, so that the solution has z = centre."""
